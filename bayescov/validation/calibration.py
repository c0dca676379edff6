"""One replicate of simulation-based calibration (Talts, Betancourt, Simpson, Vehtari and Gelman 2018)."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from bayescov.core.binding.problem import Problem
from bayescov.core.context import NumericContext
from bayescov.core.data import Data, Reports
from bayescov.core.parameters import FromData, fixed_value
from bayescov.core.pooling.hierarchy import Pool
from bayescov.core.pooling.spec import PooledSpec
from bayescov.core.spec import ModelSpec, derived_constants
from bayescov.errors import SolverError
from bayescov.posterior.assembly.fitting import sample_posterior
from bayescov.posterior.checks.diagnostics import diagnose
from bayescov.posterior.ensemble import Ensemble, Paths
from bayescov.posterior.groups import draws_last
from bayescov.posterior.stacking import shown_name
from bayescov.sampling.draws import Sampling

# Each true value is ranked among this many draws, so that there are 100 possible ranks.
RANKED_AMONG = 99
# A sampler that ignored the data would still rank every parameter uniformly, but not this (Modrak et al. 2023).
LOG_LIKELIHOOD = "log_likelihood"


@dataclass(frozen=True, eq=False)
class _Simulated(Data):
    """The template's dates, with other counts. Nothing is refused or rounded, since that would select."""

    counts: Mapping[str, np.ndarray] = field(default_factory=dict)

    def reports(self, name: str | None = None) -> Reports:
        return replace(super().reports(name), counts=self.counts[name or next(iter(self.series))])

    def daily_rate(self, name: str | None = None, window: int = 7) -> np.ndarray:
        return Data(self.series, self.lead).daily_rate(name, window)


def frozen(model: ModelSpec, template: Data, but: Collection[str] = ()) -> ModelSpec:
    """The model with all that it sets from data set from the template, so that its prior is one and the same."""
    priors, fixed = dict(model.priors), dict(model.fixed)
    for name, parameter in model.outline.parameters.items():
        if name in but:
            continue
        if isinstance(parameter.setting, FromData) and parameter.is_fixed:
            fixed[name] = fixed_value(parameter, template)
        elif isinstance(parameter.setting, FromData):
            priors[name] = parameter.setting.compute(template)
    return replace(model, priors=priors, fixed=fixed)


def frozen_pool(pool: Pool) -> PooledSpec:
    """As `frozen`. What is pooled gets its prior from the hyperparameters, so theirs are stated instead."""
    models = {region: frozen(each.model, each.data, each.given) for region, each in pool.problems.items()}
    return replace(pool.spec, model=models, priors={name: each.prior for name, each in pool.unknowns.items()})


def simulate(model: ModelSpec, template: Data, seed: int) -> tuple[dict[str, float], Data]:
    """True values from the prior, with what derives from them, and reports that they could have given."""
    values = Problem(model, template).draw_prior(1, np.random.default_rng([seed, 2]))
    return _reported(Ensemble(model, template, values), template, seed)


def simulate_pool(pool: Pool, seed: int) -> tuple[dict[str, float], Pool]:
    """As `simulate`, with the truths by their full names."""
    values = pool.draw_prior(1, np.random.default_rng([seed, 2]))
    truth = {name: float(values[name][0]) for name in pool.unknowns if values[name].ndim == 1} | {LOG_LIKELIHOOD: 0.0}
    problems = {}
    for region, each in pool.problems.items():
        own, data = _reported(
            Ensemble(each.model, each.data, pool.parameters_of(region, values), region), each.data, seed
        )
        truth[LOG_LIKELIHOOD] += own.pop(LOG_LIKELIHOOD)
        truth |= {shown_name(pool.prefixes[region] + name, pool): value for name, value in own.items()}
        problems[region] = replace(each, data=data)
    return truth, replace(pool, problems=problems)


def _reported(drawn: Ensemble, template: Data, seed: int) -> tuple[dict[str, float], Data]:
    model = drawn.model

    def compute(context: NumericContext, paths: Paths) -> dict[str, Any]:
        results: dict[str, Any] = {
            name: np.atleast_1d(value) for name, value in derived_constants(model, context, paths).items()
        }
        results[LOG_LIKELIHOOD] = 0.0
        for name, observation in model.observations.items():
            reports = template.reports(name)
            values = observation.draw(context, paths, reports)[:, 0]
            counts = np.diff(values, prepend=reports.before) if observation.kind == "cumulative" else values
            results[name] = counts[:, None]
            distribution = observation.predictive(context, paths, replace(reports, counts=counts))
            results[LOG_LIKELIHOOD] += distribution.log_density(values).sum(axis=0)
        return results

    results = drawn.run(compute, template.dates, seed=seed + 1, conditioned=1)
    counts = {name: results.pop(name)[:, 0] for name in model.observations}
    if not all(np.isfinite(each).all() for each in counts.values()):
        raise SolverError("The reports cannot be simulated from this draw of the prior.")
    truth = {name: float(value[0]) for name, value in {**drawn.values, **results}.items() if value.ndim == 1}
    return truth, _Simulated(template.series, template.lead, counts, inputs=template.inputs)


def rank_among(truth: float, draws: np.ndarray, rng: np.random.Generator) -> int:
    """How many of the evenly thinned draws lie below the truth. Ties are broken at random."""
    kept = draws[np.linspace(0, len(draws) - 1, RANKED_AMONG).round().astype(int)]
    return int((kept < truth).sum() + rng.integers((kept == truth).sum() + 1))


def replicate(model: Any, template: Any, sampling: Sampling, cores: int | None) -> dict[str, Any]:
    """The truths, their ranks in the refitted posterior and that fit's diagnostics, as plain data.

    The template of a pooled model is its cases by region.
    """
    problem: Pool | Problem
    if isinstance(model, PooledSpec):
        truth, problem = simulate_pool(Pool.of(model, template), sampling.random_seed)
    else:
        truth, data = simulate(model, template, sampling.random_seed)
        problem = Problem(model, data)
    posterior = sample_posterior(problem, sampling, cores, progressbar=False)
    if posterior.sampling.interrupted:
        raise KeyboardInterrupt
    values: dict[str, Any] = {name: posterior.values_of(name) for name in posterior.quantities if name in truth}
    values[LOG_LIKELIHOOD] = sum(draws_last(each).sum(axis=0) for each in posterior.groups["log_likelihood"].values())
    rng = np.random.default_rng([sampling.random_seed, 3])
    diagnostics = diagnose(posterior)
    return {
        "truth": {name: truth[name] for name in values},
        "ranks": {name: rank_among(truth[name], each, rng) for name, each in values.items()},
        "statistics": diagnostics.statistics[["r_hat", "ess_bulk", "ess_tail", "divergences"]].to_dict(),
        "problems": " ".join(diagnostics.problems),
    }
