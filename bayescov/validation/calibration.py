"""One replicate of simulation-based calibration (Talts, Betancourt, Simpson, Vehtari and Gelman 2018)."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from bayescov.core.binding.part import Part
from bayescov.core.binding.problem import Problem
from bayescov.core.context import NumericContext
from bayescov.core.data import Data, Reports
from bayescov.core.parameters import FromData, fixed_value
from bayescov.core.spec import ModelSpec, derived_constants
from bayescov.errors import InputError, SolverError
from bayescov.posterior.assembly.fitting import sample_posterior
from bayescov.posterior.checks.diagnostics import diagnose
from bayescov.posterior.ensemble import Ensemble, Paths
from bayescov.posterior.groups import draws_last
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


def frozen(problem: Problem) -> Problem:
    """With all that its models set from data set from this template, so that the prior is one and the same.

    What regions share gets its prior from the hyperparameters, so theirs are stated instead.
    """
    assert problem.model is not None
    parts = [replace(part, model=_frozen(part)) for part in problem.parts]
    priors = {name: each.prior for name, each in problem.sharing.unknowns.items()}
    return problem.model.stated({part.title: part.model for part in parts}, priors).restored(parts, {})


def _frozen(part: Part) -> ModelSpec:
    model, template = part.model, part.data
    if any(each.settings.replicates for each in model.observations.values()):
        raise InputError("Calibration simulates one value for each sample. Leave out `replicates`.")
    priors, fixed = dict(model.priors), dict(model.fixed)
    for name, parameter in model.outline.parameters.items():
        # The count so far is not simulated again, and one that is stated would not be divided by the fraction.
        if name in part.given or name in model.outline.fractions_reported:
            continue
        if isinstance(parameter.setting, FromData) and parameter.is_fixed:
            fixed[name] = fixed_value(parameter, template)
        elif isinstance(parameter.setting, FromData):
            priors[name] = parameter.setting.compute(template)
    return replace(model, priors=priors, fixed=fixed)


def simulate(problem: Problem, seed: int) -> tuple[dict[str, float], Problem]:
    """True values from the prior, named as in a summary, and the problem of reports that they could have given."""
    assert problem.model is not None
    values = problem.draw_prior(1, np.random.default_rng([seed, 2]))
    truth = {name: float(values[name][0]) for name in problem.sharing.unknowns if values[name].ndim == 1}
    parts, log_likelihood = [], 0.0
    for part in problem.parts:
        drawn = Ensemble(part.model, part.data, problem.parameters_of(part, values), part.region)
        own, data = _reported(drawn, part.data, seed)
        log_likelihood += own.pop(LOG_LIKELIHOOD)
        truth |= {problem.names[part.prefix + name].label(): value for name, value in own.items()}
        parts.append(replace(part, data=data))
    return truth | {LOG_LIKELIHOOD: log_likelihood}, problem.model.restored(parts, {})


def _reported(drawn: Ensemble, template: Data, seed: int) -> tuple[dict[str, float], Data]:
    model = drawn.model

    def compute(context: NumericContext, paths: Paths) -> dict[str, Any]:
        results: dict[str, Any] = {
            name: np.atleast_1d(value) for name, value in derived_constants(model, context, paths).items()
        }
        reports, values = template.every_report, {}
        for name, observation in model.observations.items():
            values[name] = observation.draw(context, paths, reports[name])[:, 0]
            is_cumulative = observation.kind == "cumulative"
            counts = np.diff(values[name], prepend=reports[name].before) if is_cumulative else values[name]
            results[name], reports[name] = counts[:, None], replace(reports[name], counts=counts)
        scored = model.distributions(context, paths, reports).items()
        results[LOG_LIKELIHOOD] = sum(each.log_density(values[name]).sum(axis=0) for name, each in scored)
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


def replicate(template: Problem, sampling: Sampling, cores: int | None) -> dict[str, Any]:
    """The truths, their ranks in the refitted posterior and that fit's diagnostics, as plain data."""
    truth, problem = simulate(template, sampling.random_seed)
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
