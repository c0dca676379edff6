"""The final counts of the dates whose reports are still coming in."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, cast

import numpy as np
import pandas as pd
import xarray as xr

from bayescov.core.context import NumericContext
from bayescov.core.distributions import Distribution
from bayescov.core.observation.incomplete import final_counts, pending_in
from bayescov.errors import InputError, some, whole_number
from bayescov.posterior.ensemble import LONGEST_HORIZON, Paths
from bayescov.posterior.views.selection import Member, Selection, total
from bayescov.sampling.draws import seed_from

# Noise on running totals says nothing of one period's rate, so that is left to the period's own count.
_VAGUE = 0.5


@dataclass(frozen=True, eq=False)
class FinalCounts:
    """``draws`` are named as a forecast's. ``so_far`` has every count as it stands, the complete ones included."""

    selection: Selection
    draws: xr.Dataset
    so_far: pd.Series
    notes: tuple[str, ...]

    @property
    def reported(self) -> pd.Series:
        return self.so_far.iloc[-self.draws.sizes["date"] :]


def is_nowcast(selection: Selection) -> bool:
    return any(_pending(member).any() for member in selection.members)


def _counts(member: Member) -> pd.Series:
    data = member.posterior.data
    reports = data.reports(member.series)
    return pd.Series(reports.counts, data.dates[reports.through], name="reported")


def _pending(member: Member) -> np.ndarray:
    """Whether each report is incomplete."""
    completeness = member.observation.completeness
    return np.asarray(_counts(member).index.isin(pending_in(member.cases, completeness).dates if completeness else []))


def _final(member: Member, seed: int) -> np.ndarray:
    """For each incomplete report, a row of draws."""
    posterior, series, observation, data = member.posterior, member.series, member.observation, member.posterior.data
    assert observation.completeness is not None
    reports, rows = data.reports(series), _pending(member)
    counts, falls = reports.counts[rows], pending_in(data.series[series], observation.completeness).falls

    def compute(context: NumericContext, paths: Paths) -> dict[str, np.ndarray]:
        def own(value: np.ndarray) -> np.ndarray:
            return cast(np.ndarray, np.broadcast_to(value, (len(rows), context.draws))[rows])

        share, noise = own(observation.share_so_far(context, reports)), observation.predictive(context, paths, reports)
        if observation.kind == "cumulative":
            mean = np.maximum(np.diff(noise.mean, axis=0, prepend=reports.before), 1e-6)
            noise = Distribution("NegativeBinomial", {"mu": mean, "alpha": _VAGUE})
        noise = type(noise)(noise.family, {name: own(value) for name, value in noise.arguments.items()})
        final = final_counts(counts, share, noise, context.rng(f"{series} still to come"))
        return {"final": final if falls else np.maximum(final, counts[:, None])}

    return posterior.ensemble.run(compute, data.dates, seed=seed)["final"]


def still_to_come(member: Member, seed: int) -> np.ndarray | float:
    """Draws of what revisions will add to the cumulative count."""
    if not (rows := _pending(member)).any():
        return 0.0
    return np.asarray(_final(member, seed).sum(axis=0) - _counts(member)[rows].sum())


def nowcast(selection: Selection, days: int | None = None, random_seed: Any = None) -> FinalCounts:
    """By default back to the first count that is incomplete. In a total, a complete count stands as it is."""
    posterior, members = selection.posterior, selection.members
    if not is_nowcast(selection):
        raise InputError(
            f"This fit takes every count of {selection.series!r} as final, so it has no nowcast. Read the series with "
            "its releases up to its latest date and fit with nowcast=True, or give the shares reported so far, as in "
            "nowcast=[0.2, 0.5, 0.9]."
        )
    selection.check_adds_up()
    counts = {member: _counts(member) for member in members}
    common = _reported_by_all(selection, counts)
    if days is None:
        dates = common[
            common >= min(each.index[rows][0] for at, each in counts.items() if (rows := _pending(at)).any())
        ]
    else:
        dates = common[common > common[-1] - pd.Timedelta(days=whole_number("days", days, 1, LONGEST_HORIZON))]
    if dates.empty:
        raise selection.no_total("No date with an incomplete count has a report in all, so there is")
    seed = posterior.sampling.random_seed if random_seed is None else seed_from(random_seed)
    each = [_final_counts(member, dates, seed) for member in members]
    sums = {key: posterior.labelled(total((own[key] for own in each), len(dates)), date=dates) for key in each[0]}
    so_far = total((own.loc[common].to_numpy() for own in counts.values()), len(common))
    later = [selection.name_of(member) for member, own in counts.items() if own.index[-1] > common[-1]]
    cut = f"The total ends on {common[-1].date()}, since only {some(later)} reported after that."
    notes = (*selection.notes, *[cut] * bool(later))
    return FinalCounts(selection, xr.Dataset(sums), pd.Series(so_far, common, name="reported"), notes)


def _reported_by_all(selection: Selection, counts: Mapping[Member, pd.Series]) -> pd.DatetimeIndex:
    first, last = max(each.index[0] for each in counts.values()), min(each.index[-1] for each in counts.values())
    common, *others = (each.loc[first:last].index for each in counts.values())
    alike = {(member.cases.spacing, member.observation.kind == "prevalence") for member in counts}
    if common.empty or len(alike) > 1 or not all(each.equals(common) for each in others):
        raise selection.no_total("The reports cover different periods, so they have")
    return pd.DatetimeIndex(common)


def _final_counts(member: Member, dates: pd.DatetimeIndex, seed: int) -> dict[str, np.ndarray]:
    """Each quantity by date and draw."""
    counts, rows = _counts(member), _pending(member)
    wanted = counts.index.get_indexer(dates)
    start = min([wanted[0], *np.flatnonzero(rows)])
    final = np.repeat(counts.to_numpy(float)[start:, None], member.posterior.size, axis=1)
    if rows.any():
        final[rows[start:]] = _final(member, seed)
    if member.observation.kind == "prevalence":
        return {"level": final[wanted - start]}
    before = member.posterior.data.reports(member.series).before + counts.iloc[:start].sum()
    return {"new": final[wanted - start], "cumulative": (before + final.cumsum(axis=0))[wanted - start]}
