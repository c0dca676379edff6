"""Comparison of fits to the same observations, leaving out one report or the future."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import logsumexp

from bayescov.core.observation.observation import Observation
from bayescov.errors import InputError
from bayescov.posterior import compat
from bayescov.posterior.checks.leave_future_out import check_refittable, score_future, scored_dates
from bayescov.posterior.checks.leave_one_out import leave_one_out_terms
from bayescov.posterior.posterior import Posterior

FEWEST_DRAWS = 100


def compare_loo(posteriors: Mapping[str, Posterior]) -> tuple[pd.DataFrame, list[str]]:
    """A row for each fit, the best first, and what a reader must know before relying on it."""
    _check_comparable(posteriors, "LOO")
    pointwise, rows = {}, {}
    for label, posterior in posteriors.items():
        draws = posterior.size
        group = leave_one_out_terms(posterior)
        log_likelihood = np.dstack(
            [group[name].to_numpy().reshape(*group[name].shape[:2], -1) for name in _in_order(posterior)]
        )
        if not np.isfinite(log_likelihood).all():
            raise InputError(f"Some draws of {label!r} give a report no probability, so LOO is undefined. Fit again.")
        size = posterior.sampling.effective_size
        if size is not None and size < FEWEST_DRAWS:
            raise InputError(
                f"LOO needs an effective size of {FEWEST_DRAWS}, and {label!r} has {size:.0f}. Run longer."
            )
        repeats = _repeats(posterior)
        log_likelihood = log_likelihood / repeats
        elpd, pareto_k, _ = compat.loo(log_likelihood, None if size is None else size / draws)
        p_loo = float(repeats @ (logsumexp(log_likelihood, axis=(0, 1)) - math.log(draws) - elpd))
        pointwise[label], pareto_k = np.repeat(elpd, repeats), np.repeat(pareto_k, repeats)
        high = int(np.sum(~(pareto_k <= compat.highest_pareto_k(draws))))
        rows[label] = {"elpd": pointwise[label].sum(), "se": _error(pointwise[label]), "p_loo": p_loo}
        rows[label]["high_pareto_k"] = high
    frame = _ranked(rows, pointwise)
    return frame, [*_loo_cautions(posteriors, frame), *_scale_cautions(posteriors)]


def compare_future(posteriors: Mapping[str, Posterior], start: Any) -> tuple[pd.DataFrame, list[str], pd.DatetimeIndex]:
    """As `compare_loo`, and the dates that were scored."""
    for label, posterior in posteriors.items():
        check_refittable(label, posterior)
    _check_comparable(posteriors, "Leave-future-out")
    dates = scored_dates(next(iter(posteriors.values())), start)
    scores = {label: score_future(posterior, dates) for label, posterior in posteriors.items()}
    pointwise = {label: each.elpd.to_numpy() for label, each in scores.items()}
    rows = {
        label: {"elpd": each.elpd.sum(), "se": _error(pointwise[label])}
        | {"refits": each.refits, "failed_refits": each.failed_refits, "rough": each.rough}
        for label, each in scores.items()
    }
    frame = _ranked(rows, pointwise)
    return frame, [*_future_cautions(posteriors, frame), *_scale_cautions(posteriors)], dates


def _check_comparable(posteriors: Mapping[str, Posterior], method: str) -> None:
    (first_label, first), *others = posteriors.items()
    for label, posterior in posteriors.items():
        if not _in_order(posterior):
            raise InputError(
                f"{method} leaves out observations, and {label!r} has none. Give its model `observed` data."
            )
    for label, other in others:
        if difference := _difference(first, other):
            raise InputError(
                f"{method} cannot compare {first_label!r} and {label!r}: {difference}. Fit them to the same reports "
                "with the same kind of likelihood, or score their forecasts with bayescov.backtest."
            )
    for label, posterior in posteriors.items():
        if (draws := posterior.size) < FEWEST_DRAWS:
            raise InputError(f"{method} needs at least {FEWEST_DRAWS} draws, and {label!r} has {draws}. Raise `draws`.")


def _ranked(rows: Mapping[str, Any], pointwise: Mapping[str, np.ndarray]) -> pd.DataFrame:
    frame = pd.DataFrame.from_dict(rows, orient="index").rename_axis("fit").sort_values("elpd", ascending=False)
    with np.errstate(invalid="ignore"):
        gaps = [pointwise[label] - pointwise[frame.index[0]] for label in frame.index]
    return frame.assign(elpd_diff=[gap.sum() for gap in gaps], dse=[_error(gap) for gap in gaps])


def _error(pointwise: np.ndarray) -> float:
    return math.sqrt(len(pointwise) * pointwise.var()) if np.isfinite(pointwise).all() else math.nan


def _in_order(posterior: Posterior) -> list[str]:
    return sorted(map(str, posterior.groups.get("log_likelihood", ())))


def _repeats(posterior: Posterior) -> np.ndarray:
    """How many observations each entry of the log-likelihood stands for. One of them is left out at a time."""
    group, repeats = posterior.groups["log_likelihood"], posterior.problem.repeats
    return np.hstack(
        [repeats.get(name, np.ones(group[name].size // posterior.size, int)) for name in _in_order(posterior)]
    )


def _difference(one: Posterior, other: Posterior) -> str | None:
    """How the observations of two fits differ, if they do."""
    if len(_in_order(one)) != len(_in_order(other)):
        return f"one observes {_in_order(one)} and the other {_in_order(other)}"
    for names in zip(_in_order(one), _in_order(other), strict=True):
        pairs = list(zip((one, other), names, strict=True))
        counts = [each.groups["observed_data"][name] for each, name in pairs]
        observations = [_observations(each).get(name) for each, name in pairs]
        if None in observations:
            same_values = np.array_equal(counts[0].to_numpy().ravel(), counts[1].to_numpy().ravel())
            ours, theirs = (each.problem.repeats.get(name, ()) for each, name in pairs)
            if not (same_values and np.array_equal(ours, theirs)):
                return f"their observations of {' and '.join(dict.fromkeys(names))} differ"
            continue
        kinds = [each.kind for each in observations if each]
        if kinds[0] != kinds[1]:
            return f"one scores {kinds[0]} counts and the other {kinds[1]} counts"
        dates = [each.indexes[each.dims[0]] for each in counts]
        if not dates[0].equals(dates[1]):
            spans = (f"{len(each)} reports from {each[0].date()} to {each[-1].date()}" for each in dates)
            return f"they score different dates ({', and '.join(spans)})"
        if (unequal := counts[0].to_numpy() != counts[1].to_numpy()).any():
            return f"their counts differ, first on {dates[0][unequal][0].date()}"
    return None


def _observations(posterior: Posterior) -> dict[str, Observation]:
    return posterior.problem.by_name(lambda part: part.model.observations)


def _has_latent_values(posterior: Posterior) -> bool:
    return any(each.latent for each in posterior.problem.by_name(lambda part: part.model.outline.parameters).values())


def _loo_cautions(posteriors: Mapping[str, Posterior], frame: pd.DataFrame) -> Iterator[str]:
    if unreliable := list(frame.index[frame["high_pareto_k"] > 0]):
        yield f"The estimate is unreliable for {', '.join(unreliable)}: some reports have a high Pareto k."
    if latent := [label for label, each in posteriors.items() if _has_latent_values(each)]:
        yield f"For {', '.join(latent)}, each report is scored given latent values that its neighbours inform."
    if random := [label for label, each in posteriors.items() if any(p.model.outline.by_chance for p in each.parts)]:
        yield f"For {', '.join(random)}, each report is scored given those before it. Compare by='lfo'."
    observed = [observe for each in posteriors.values() for observe in _observations(each).values()]
    if any(observe.kind == "cumulative" for observe in observed):
        yield "A cumulative count that is left out is still part of all later ones, which flatters every model."
    if observed:
        yield "LOO scores filling in a report, not forecasting."


def _future_cautions(posteriors: Mapping[str, Posterior], frame: pd.DataFrame) -> Iterator[str]:
    for label, row in frame.iterrows():
        if row["failed_refits"]:
            yield f"For {label}, {row['failed_refits']:.0f} of {row['refits']:.0f} refits FAILED their diagnostics."
        if row["rough"]:
            yield f"For {label}, hardly any draw foresaw {row['rough']:.0f} of the dates, so its elpd is rough and low."
    if any(cases.repairs for each in posteriors.values() for part in each.parts for cases in part.data.series.values()):
        yield "The series was repaired as a whole, perhaps with reports from after a date that is scored."


def _scale_cautions(posteriors: Mapping[str, Posterior]) -> Iterator[str]:
    if len({observe.noise.counts for each in posteriors.values() for observe in _observations(each).values()}) > 1:
        yield "Densities are compared with probabilities of whole counts, which is fair only for counts well above 1."
