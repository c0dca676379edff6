"""The groups and notes of a pooled fit."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import xarray as xr

from bayescov.core.display import prior_text
from bayescov.core.pooling.hierarchy import Pool
from bayescov.errors import some
from bayescov.posterior.groups import Groups, Values, labelled, posterior_groups, prior_groups
from bayescov.posterior.posterior import Additions, Posterior
from bayescov.posterior.views.regions import side_by_side, with_prefix


def pooled_groups(pool: Pool, values: Values, chains: int, seed: int, from_prior: bool) -> Groups:
    """From draws of the free variables: what is common, and then each region under its prefix."""
    parts: list[Groups] = []
    for region, problem in pool.problems.items():
        drawn = pool.parameters_of(region, values)
        if from_prior:
            groups = prior_groups(problem, drawn, seed, region)
        else:
            groups = posterior_groups(problem, drawn, chains, seed, region)
        if not parts:
            latent = "prior" if from_prior else "posterior"
            common = {latent: {name: values[name] for name in pool.unknowns}}
            common |= {} if from_prior else {"log_prior": pool.log_priors(values)}
            parts.append({name: _with_axes(each, groups[latent], chains) for name, each in common.items()})
        parts.append(with_prefix(groups, pool.prefixes[region]))
    return side_by_side(parts)


def _with_axes(common: Mapping[str, np.ndarray], regional: xr.Dataset, chains: int) -> xr.Dataset:
    """A vector has the axes of the regional parameter that it stands for."""

    def axes(name: str) -> dict[str, xr.DataArray]:
        like = regional[name if name in regional else name.removesuffix("_typical")]
        return {str(dim): like[dim] for dim in like.dims[2:]}

    return xr.Dataset(
        {name: labelled(each, chains, axes(name) if each.ndim > 1 else {}) for name, each in common.items()}
    )


def additions_of(pool: Pool) -> Additions:
    spec = pool.spec
    kinds = [
        f"{what}: {some(names, 20)}"
        for what, names in (("Shared", spec.shared), ("Partially pooled", spec.partial))
        if names
    ]
    note = f"{'. '.join(kinds)}. All else is each region's own." if kinds else "No parameter is pooled."
    return Additions({name: prior_text(each.prior) for name, each in pool.unknowns.items()}, (note,))


def as_pooled(posterior: Posterior, pool: Pool) -> Posterior:
    """The fit of a user's PyMC model that holds a pool, unless its regions or its hierarchy were changed."""
    own, linked = posterior.additions, set(pool.linked_names.values())
    if list(posterior.parts.items()) != list(pool.parts.items()) or not {*pool.unknowns, *linked} <= set(own.priors):
        return posterior
    ours = additions_of(pool)
    priors = {name: text for name, text in {**own.priors, **ours.priors}.items() if name not in linked}
    # The regional values are there already, on their natural scale.
    groups = {name: group.drop_vars(linked, errors="ignore") for name, group in posterior.groups.items()}
    additions = replace(own, priors=priors, notes=(*ours.notes, "It was sampled as part of a PyMC model.", *own.notes))
    return replace(posterior, groups=groups, additions=additions, pool=pool)
