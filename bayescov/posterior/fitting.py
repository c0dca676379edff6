"""From draws of the free variables to a posterior, with all that derives from them."""

from collections.abc import Sequence
from importlib import metadata

import numpy as np
import pymc as pm
import xarray as xr

from bayescov.core.hints import target_of
from bayescov.core.problem import Problem
from bayescov.posterior.groups import Groups, Values, labelled, observed_data, posterior_groups, prior_groups
from bayescov.posterior.own_model import OwnModel
from bayescov.posterior.posterior import Additions, Posterior
from bayescov.posterior.regions import with_prefix
from bayescov.sampling.draws import Draws, Sampling
from bayescov.sampling.sampler import sample
from bayescov.version import __version__

_PRIOR_DRAWS = 500
_RECORDED_PACKAGES = ("pymc", "pytensor", "nutpie", "arviz", "numba", "numpy", "scipy", "sympy")


def sample_posterior(model: Problem | pm.Model, sampling: Sampling, cores: int | None, progressbar: bool) -> Posterior:
    return assemble(model, sample(target_of(model), sampling, cores, progressbar))


def assemble(model: Problem | pm.Model, draws: Draws) -> Posterior:
    sampling, seed = draws.sampling, draws.sampling.random_seed
    count, rng = min(max(sampling.chains * sampling.draws, 100), _PRIOR_DRAWS), np.random.default_rng([seed, 1])
    statistics = {name: labelled(values.ravel(), sampling.chains, {}) for name, values in draws.statistics.items()}
    if isinstance(model, Problem):
        parts, additions = {"": model}, Additions()
        groups = posterior_groups(model, draws.values, sampling.chains, seed)
        groups |= prior_groups(model, model.draw_prior(count, rng), seed)
    else:
        own = OwnModel(model, draws.values)
        parts, additions = own.parts, own.additions
        groups = _joint_groups(own, draws.values, sampling.chains, seed, from_prior=False)
        if (prior := own.draw_prior(count, rng)) is not None:
            groups |= _joint_groups(own, prior, 1, seed, from_prior=True)
    return Posterior(parts, groups | {"sample_stats": xr.Dataset(statistics)}, sampling, _versions(), additions)


def prior_alone(problem: Problem, draws: int, seed: int) -> Groups:
    groups = prior_groups(problem, problem.draw_prior(draws, np.random.default_rng([seed, 1])), seed)
    return groups | {"observed_data": observed_data(problem)}


def _joint_groups(own: OwnModel, values: Values, chains: int, seed: int, from_prior: bool) -> Groups:
    each = []
    for prefix, problem in own.parts.items():
        drawn, stream = own.parameters_of(prefix, problem, values), prefix.removesuffix("::")
        if from_prior:
            each.append(with_prefix(prior_groups(problem, drawn, seed, stream), prefix))
        else:
            each.append(with_prefix(posterior_groups(problem, drawn, chains, seed, stream), prefix))
    groups = {name: _side_by_side([part[name] for part in each]) for name in (each[0] if each else ())}
    return own.added_to(groups, values, chains, np.random.default_rng([seed, 4, from_prior]), from_prior)


def _side_by_side(parts: Sequence[xr.Dataset]) -> xr.Dataset:
    """They share only the axes chain and draw, so nothing needs aligning."""
    variables = {name: values.variable for part in parts for name, values in part.items()}
    return xr.Dataset(variables, {name: axis.variable for part in parts for name, axis in part.coords.items()})


def _versions() -> dict[str, str]:
    versions = {"bayescov": __version__}
    for package in _RECORDED_PACKAGES:
        try:
            versions[package] = metadata.version(package)
        except metadata.PackageNotFoundError:
            versions[package] = "not installed"
    return versions
