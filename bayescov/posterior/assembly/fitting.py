"""From draws of the free variables to a posterior, with all that derives from them."""

from importlib import metadata

import numpy as np
import pymc as pm
import xarray as xr

from bayescov.core.binding.problem import Problem
from bayescov.core.hints.target import target_of
from bayescov.core.pooling.hierarchy import Pool, pool_in
from bayescov.posterior.assembly.own_model import OwnModel
from bayescov.posterior.checks.chain_checks import is_only_short
from bayescov.posterior.groups import Groups, Values, labelled, observed_data, posterior_groups, prior_groups
from bayescov.posterior.pooled import additions_of, as_pooled, pooled_groups
from bayescov.posterior.posterior import Additions, Posterior
from bayescov.posterior.views.regions import side_by_side, with_prefix
from bayescov.sampling.draws import Draws, Sampling
from bayescov.sampling.sampler import sample
from bayescov.version import __version__

_PRIOR_DRAWS = 500
_RECORDED_PACKAGES = ("pymc", "pytensor", "nutpie", "arviz", "numba", "numpy", "scipy", "sympy")


def sample_posterior(
    model: Problem | Pool | pm.Model, sampling: Sampling, cores: int | None, progressbar: bool
) -> Posterior:
    draws = sample(target_of(model), sampling, cores, progressbar)
    posterior = assemble(model, draws)
    while draws.draw_on and is_only_short(posterior):
        posterior = assemble(model, draws := draws.draw_on())
    return posterior


def assemble(model: Problem | Pool | pm.Model, draws: Draws) -> Posterior:
    sampling, seed = draws.sampling, draws.sampling.random_seed
    count, rng = min(max(sampling.chains * sampling.draws, 100), _PRIOR_DRAWS), np.random.default_rng([seed, 1])
    statistics = {name: labelled(values.ravel(), sampling.chains, {}) for name, values in draws.statistics.items()}
    if isinstance(model, Problem):
        parts, additions = {"": model}, Additions()
        groups = posterior_groups(model, draws.values, sampling.chains, seed)
        groups |= prior_groups(model, model.draw_prior(count, rng), seed)
    elif isinstance(model, Pool):
        parts, additions = model.parts, additions_of(model)
        groups = pooled_groups(model, draws.values, sampling.chains, seed, from_prior=False)
        groups |= pooled_groups(model, model.draw_prior(count, rng), 1, seed, from_prior=True)
    else:
        own = OwnModel(model, draws.values)
        parts, additions = own.parts, own.additions
        groups = _joint_groups(own, draws.values, sampling.chains, seed, from_prior=False)
        if (prior := own.draw_prior(count, rng)) is not None:
            groups |= _joint_groups(own, prior, 1, seed, from_prior=True)
    groups |= {"sample_stats": xr.Dataset(statistics)}
    posterior = Posterior(parts, groups, sampling, _versions(), additions, model if isinstance(model, Pool) else None)
    return as_pooled(posterior, pool) if isinstance(model, pm.Model) and (pool := pool_in(model)) else posterior


def prior_alone(model: Problem | Pool, draws: int, seed: int) -> Groups:
    values = model.draw_prior(draws, np.random.default_rng([seed, 1]))
    if isinstance(model, Problem):
        return prior_groups(model, values, seed) | {"observed_data": observed_data(model)}
    observed = [with_prefix({"observed_data": observed_data(each)}, prefix) for prefix, each in model.parts.items()]
    return pooled_groups(model, values, 1, seed, from_prior=True) | side_by_side(observed)


def _joint_groups(own: OwnModel, values: Values, chains: int, seed: int, from_prior: bool) -> Groups:
    each = []
    for prefix, problem in own.parts.items():
        drawn, stream = own.parameters_of(prefix, problem, values), prefix.removesuffix("::")
        if from_prior:
            each.append(with_prefix(prior_groups(problem, drawn, seed, stream), prefix))
        else:
            each.append(with_prefix(posterior_groups(problem, drawn, chains, seed, stream), prefix))
    return own.added_to(side_by_side(each), values, chains, np.random.default_rng([seed, 4, from_prior]), from_prior)


def _versions() -> dict[str, str]:
    versions = {"bayescov": __version__}
    for package in _RECORDED_PACKAGES:
        try:
            versions[package] = metadata.version(package)
        except metadata.PackageNotFoundError:
            versions[package] = "not installed"
    return versions
