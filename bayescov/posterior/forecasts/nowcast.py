"""The final counts of the dates whose reports are still coming in."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayescov.cases import groups_of
from bayescov.core.context import NumericContext
from bayescov.core.distributions import Distribution
from bayescov.core.observation.incomplete import final_counts, pending_in
from bayescov.errors import InputError, whole_number
from bayescov.posterior.ensemble import LONGEST_HORIZON, Paths
from bayescov.posterior.posterior import Posterior
from bayescov.sampling.draws import seed_from

# Noise on running totals says nothing of one period's rate, so that is left to the period's own count.
_VAGUE = 0.5


@dataclass(frozen=True, eq=False)
class FinalCounts:
    """``draws`` are named as a forecast's. ``reported`` has the counts so far, and ``before`` precedes them all."""

    series: str
    draws: xr.Dataset
    reported: pd.Series
    before: float


def is_nowcast(posterior: Posterior, series: str) -> bool:
    return _pending(posterior, series).any()


def _pending(posterior: Posterior, series: str) -> Any:
    """Whether each report is incomplete."""
    data, completeness = posterior.data, posterior.model.observations[series].completeness
    dates = data.dates[data.reports(series).through]
    return dates.isin(pending_in(data.series[series], completeness).dates if completeness else [])


def _final(posterior: Posterior, series: str, seed: int) -> np.ndarray:
    """For each incomplete report, a row of draws."""
    data, observation = posterior.data, posterior.model.observations[series]
    assert observation.completeness is not None
    reports, rows = data.reports(series), _pending(posterior, series)
    counts, falls = reports.counts[rows], pending_in(data.series[series], observation.completeness).falls

    def compute(context: NumericContext, paths: Paths) -> dict[str, np.ndarray]:
        def own(value: np.ndarray) -> np.ndarray:
            return np.broadcast_to(value, (len(rows), context.draws))[rows]

        share, noise = own(observation.share_so_far(context, reports)), observation.predictive(context, paths, reports)
        if observation.kind == "cumulative":
            mean = np.maximum(np.diff(noise.mean, axis=0, prepend=reports.before), 1e-6)
            noise = Distribution("NegativeBinomial", {"mu": mean, "alpha": _VAGUE})
        noise = type(noise)(noise.family, {name: own(value) for name, value in noise.arguments.items()})
        final = final_counts(counts, share, noise, context.rng(f"{series} still to come"))
        return {"final": final if falls else np.maximum(final, counts[:, None])}

    return posterior.ensemble.run(compute, data.dates, seed=seed)["final"]


def still_to_come(posterior: Posterior, series: str, seed: int) -> np.ndarray | float:
    """Draws of what revisions will add to the cumulative count."""
    if not is_nowcast(posterior, series):
        return 0.0
    so_far = posterior.data.reports(series).counts[_pending(posterior, series)].sum()
    return _final(posterior, series, seed).sum(axis=0) - so_far


def _of_all_groups(posterior: Posterior, names: list[str], days: int | None, random_seed: Any) -> FinalCounts:
    data = posterior.data
    if days is None:
        reports = data.reports(names[0])
        since = [data.reports(name).after[_pending(posterior, name)] for name in names]
        days = int(reports.through[-1] - np.hstack(since).min(initial=reports.after[-1]))
    first, *others = parts = [nowcast(posterior, days, name, random_seed) for name in names]
    if not all(each.reported.index.equals(first.reported.index) for each in others):
        raise InputError(f"The groups' reports cover different periods. Choose one, as in series={names[0]!r}.")
    draws, reported = sum((each.draws for each in others), first.draws), sum(each.reported for each in parts)
    return FinalCounts(first.series, draws, reported, sum(each.before for each in parts))


def nowcast(
    posterior: Posterior, days: int | None = None, series: str | None = None, random_seed: Any = None
) -> FinalCounts:
    data = posterior.data
    if groups := groups_of(data.series, series):
        return _of_all_groups(posterior, list(groups.values()), days, random_seed)
    name = data.named(series)
    reports, rows = data.reports(name), _pending(posterior, name)
    if not rows.any():
        raise InputError(
            f"This fit takes every count of {name!r} as final, so it has no nowcast. Read the series with its releases "
            "up to its latest date and fit with nowcast=True, or give the shares reported so far, as in "
            "nowcast=[0.2, 0.5, 0.9]."
        )
    first = int(rows.argmax())
    if days is not None:
        since = reports.through[-1] - whole_number("days", days, 1, LONGEST_HORIZON)
        first = int(np.searchsorted(reports.through, since, side="right"))
    seed = posterior.sampling.random_seed if random_seed is None else seed_from(random_seed)
    start = min(first, int(rows.argmax()))
    final = np.repeat(reports.counts[start:, None].astype(float), posterior.size, axis=1)
    final[rows[start:]] = _final(posterior, name, seed)
    before, dates = float(reports.before + reports.counts[:start].sum()), data.dates[reports.through[first:]]
    values = {"new": final, "cumulative": before + final.cumsum(axis=0)}
    if posterior.model.observations[name].kind == "prevalence":
        values = {"level": final}
    draws = xr.Dataset({key: posterior.labelled(each[first - start :], date=dates) for key, each in values.items()})
    return FinalCounts(name, draws, pd.Series(reports.counts[first:], dates, name="reported"), before)
