"""Latin hypercube sampling and partial rank correlations, as in Marino et al. (2008)."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from scipy import stats

from bayescov.core.context import NumericContext
from bayescov.core.priors import Prior, as_prior, quantile
from bayescov.errors import InputError, SolverError, unknown_name, whole_number
from bayescov.posterior.ensemble import Ensemble, Paths
from bayescov.scenarios.baseline import Baseline
from bayescov.scenarios.outcomes import END, Outcomes, Series, check_level

Vary: TypeAlias = Sequence[str] | Mapping[str, Any] | None

_FEWEST_VALUES = 10


@dataclass(frozen=True, eq=False)
class Correlations:
    """``prcc`` and ``p_values`` have a column a parameter, and a row an outcome or, over time, a date."""

    baseline: Baseline
    outcomes: Outcomes
    prcc: pd.DataFrame
    p_values: pd.DataFrame
    samples: pd.DataFrame
    values: pd.DataFrame
    notes: tuple[str, ...]

    @property
    def over_time(self) -> bool:
        return isinstance(self.prcc.index, pd.DatetimeIndex)


def partial_rank_correlations(samples: np.ndarray, outcomes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The PRCC and its two-sided p-value, by outcome and parameter. Runs lie on the last axis of both arguments.

    A partial correlation follows from the t statistic of a regression coefficient, so one solve gives them all.
    """
    x, y = (stats.rankdata(each, axis=-1) - (each.shape[-1] + 1) / 2 for each in (samples, outcomes))
    freedom = x.shape[1] - len(x) - 1
    inverse = np.linalg.pinv(x @ x.T, hermitian=True)
    slopes = y @ x.T @ inverse
    # The floor keeps rounding error from passing for a correlation where one parameter explains everything.
    variance = np.maximum(np.sum((y - slopes @ x) ** 2, axis=-1), 1e-12) / freedom
    t = slopes / np.sqrt(variance[:, None] * np.diag(inverse))
    t[np.isclose(outcomes, outcomes[:, :1], rtol=1e-12, atol=0).all(axis=-1)] = np.nan
    return t / np.sqrt(t**2 + freedom), 2 * stats.t.sf(np.abs(t), freedom)


def analyse(
    baseline: Baseline, outcomes: Outcomes, dates: pd.DatetimeIndex, vary: Vary, spread: float, runs: int, seed: int
) -> Correlations:
    series = [str(each) for each in outcomes.wanted.values() if outcomes.is_series(each)]
    if series and len(outcomes.wanted) > 1:
        raise InputError(f"{series[0]} has a value for each day. Analyse it in a call of its own.")
    if baseline.model.outline.is_seeded:
        raise InputError("Each draw of this fit is one simulated outbreak, with its own luck. Analyse a NUTS fit.")
    medians = {name: np.median(each, axis=-1, keepdims=True) for name, each in baseline.ensemble.values.items()}
    ranges = _ranges(baseline, vary, check_level("spread", spread))
    runs = whole_number("runs", runs, len(ranges) + 3, 10**6)
    cube = stats.qmc.LatinHypercube(len(ranges), rng=seed).random(runs).T
    samples = {name: inverse(levels) for (name, (_, inverse)), levels in zip(ranges.items(), cube, strict=True)}
    held = {name: np.broadcast_to(value, (*value.shape[:-1], runs)) for name, value in medians.items()}
    sampled = replace(
        baseline,
        ensemble=Ensemble(replace(baseline.model, **baseline.usual_accuracy), baseline.ensemble.data, held | samples),
    )

    def whole_series(context: NumericContext, paths: Paths) -> dict[str, np.ndarray]:
        return {"path": Series(context, paths)[series[0]]}

    # Latent states were fitted under other values of the parameters, so they are not kept.
    results = sampled.run(whole_series if series else outcomes.compute, dates, conditioned=1, failures_as_nan=True)
    index = dates if series else pd.Index(list(outcomes.wanted), name="outcome")
    values = results["path"] if series else np.array([results[label] for label in index])
    undefined = np.isnan(values).all(axis=-1)
    solved = ~np.isnan(values[~undefined]).any(axis=0) & ~undefined.all()
    if solved.sum() < max(len(ranges) + 3, runs / 2):
        raise SolverError(f"Only {solved.sum()} of {runs} runs gave a result. Narrow the ranges in `vary`.")
    prcc, p_values = partial_rank_correlations(np.array(list(samples.values()))[:, solved], values[:, solved])

    notes = [f"Latin hypercube of {runs:,} runs to {dates[-1].date()}.", _described(ranges)]
    if not solved.all():
        notes.append(f"{np.sum(~solved)} runs gave no result and are left out, which may bias the correlations.")
    if outcomes.need_an_end and (unfinished := int(np.sum(np.isinf(results[END][solved])))):
        notes.append(
            f"The epidemic is not over in {unfinished} runs. Their sizes are those so far, and later days rank last."
        )
    columns = pd.Index(list(ranges), name="parameter")
    return Correlations(
        baseline,
        outcomes,
        pd.DataFrame(prcc, index, columns),
        pd.DataFrame(p_values, index, columns),
        pd.DataFrame(samples, columns=columns).rename_axis("run"),
        pd.DataFrame(values.T, columns=index).rename_axis("run"),
        tuple(filter(None, [*notes, outcomes.definitions, *baseline.model.outline.notes])),
    )


Range: TypeAlias = tuple[str, Callable[[np.ndarray], np.ndarray]]


def _ranges(baseline: Baseline, vary: Vary, spread: float) -> dict[str, Range]:
    """For each parameter to vary, where its values come from, and their quantile function."""
    model, drawn = baseline.model, baseline.ensemble.values
    scalars = {name: each for name, each in model.outline.parameters.items() if each.size is None}
    if vary is None:
        noise = {each.name for observation in model.observations.values() for each in observation.parameters()}
        estimated = (
            baseline.posterior.estimated
            if baseline.posterior
            else [n for n in drawn if not model.outline.parameters[n].is_fixed]
        )
        vary = [name for name in scalars if name in estimated and model.outline.split(name)[0] not in noise]
    given = dict(vary) if isinstance(vary, Mapping) else dict.fromkeys([vary] if isinstance(vary, str) else vary)
    if not given:
        raise InputError(f"There is nothing to vary. In `vary`, choose from: {', '.join(scalars)}.")
    ranges: dict[str, Range] = {}
    for name, law in given.items():
        if name not in scalars:
            raise unknown_name("parameter", name, scalars)
        low, high = scalars[name].bounds
        if law is not None:
            prior = _stated_range(name, law, low, high)
            ranges[name] = (f"{prior:.4g}", partial(quantile, as_prior(scalars[name].set_to(prior).setting)))
        elif name in drawn and baseline.posterior:
            if len(np.unique(drawn[name])) < _FEWEST_VALUES:
                raise InputError(
                    f"{name} takes too few values in the posterior. Fit longer, or give it a range in `vary`."
                )
            ranges[name] = ("the marginal posterior", partial(np.quantile, drawn[name]))
        elif value := _value_of(baseline, name):
            around = Prior("Uniform", *np.clip(sorted([value * (1 - spread), value * (1 + spread)]), low, high))
            ranges[name] = (f"uniform within {100 * spread:g}% of the value", partial(quantile, around))
        else:
            raise InputError(f"{name} is 0, so it has no relative spread. Give a range: vary={{{name!r}: (0, 1)}}.")
    return ranges


def _stated_range(name: str, law: Any, low: float, high: float) -> Prior:
    if not isinstance(law, tuple | list):
        return as_prior(law)
    prior = Prior("Uniform", *law)
    if prior.lower < low or prior.upper > high:
        raise InputError(f"The range {tuple(law)} is too wide: {name} lies between {low:g} and {high:g}.")
    return prior


def _value_of(baseline: Baseline, name: str) -> float:
    one = baseline.ensemble.thinned(1)
    return float(NumericContext(one.model.outline, one.data, baseline.known, 1, one.values, 1, [0]).constant(name)[0])


def _described(ranges: Mapping[str, Range]) -> str:
    names_by_text: dict[str, list[str]] = {}
    for name, (text, _) in ranges.items():
        names_by_text.setdefault(text, []).append(name)
    parts = (f"{', '.join(names)}: {text}" for text, names in names_by_text.items())
    return f"Varied independently. {'; '.join(parts)}."
