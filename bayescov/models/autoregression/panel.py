"""Weekly counts of many regions on one calendar, and how their past releases were revised."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayescov.cases import Cases, are_counts, ceiling_of, history_of, ratio_of
from bayescov.errors import InputError, some
from bayescov.models.autoregression.units import counts_per_unit
from bayescov.posterior.forecasts.hubverse import WEEK, by_week, weekly_counts

FEWEST_WEEKS = 4
# A region with no count in so many of the last weeks is not forecast.
STALE_WEEKS = 8
# A count this many times above or below the last, beyond what all regions did, is taken for a fault of reporting.
_FAULT_RATIO, _FAULT_COUNT, _LONGEST_FAULT = 10, 30, 4
REVISED_WEEKS, _RELEASES = 3, 10
# Added to counts in a revision's ratio, so that one from 0 to 3 is not taken for a fourfold rise.
_REVISION_OFFSET = 10
# A larger revision mended a fault, and is not expected again.
_LARGEST_REVISION = 5
# The other regions' revisions weigh as much as this many of a region's own.
_BORROWED = 4


@dataclass(frozen=True, eq=False)
class Panel:
    """The data of a joint fit.

    Attributes
    ----------
    counts
        By week and region. NaN where none was reported, or the report was set aside.
    scales
        If the data are no counts, what each region's were multiplied by to make ``counts``. Otherwise None.
    ceilings
        The most that each region can have, in the data's units.
    sizes
        Each region's share of the population.
    revisions
        By past release, week and region: the ratio of today's count to that release's, for its last weeks.
    left_out
        Why each region that is not in ``counts`` cannot be forecast.
    notes
        By region, what was set aside or is missing.
    """

    counts: pd.DataFrame
    scales: np.ndarray | None
    ceilings: np.ndarray
    sizes: np.ndarray
    revisions: np.ndarray
    left_out: Mapping[str, str]
    notes: Mapping[str, tuple[str, ...]]

    @classmethod
    def of(cls, regions: Mapping[str, Cases], weeks: int) -> "Panel":
        """The last ``weeks`` of each region that can be used."""
        calendar = _calendar(regions, weeks)
        columns, left_out = {}, {}
        for name, cases in regions.items():
            try:
                columns[name] = _checked_counts(cases, calendar)
            except InputError as error:
                left_out[name] = str(error)
        if not columns:
            raise InputError("No region can be forecast. {}: {}".format(*next(iter(left_out.items()))))
        reported = pd.DataFrame(columns)
        reported = reported.loc[reported.first_valid_index() : reported.last_valid_index()]
        if len(reported) < FEWEST_WEEKS:
            raise InputError(f"The model needs {FEWEST_WEEKS} weeks of counts, and there are {len(reported)}.")
        series = [regions[name] for name in columns]
        populations = np.array([each.population or np.nan for each in series])
        ceilings, scales = np.array([ceiling_of(each) for each in series]), None
        counts = reported.mask((reported < 0) | (reported > ceilings))
        if not are_counts(series):
            # Only rates are known to be comparable between regions whose populations differ.
            if not (all(map(ratio_of, series)) and np.isfinite(populations).all()):
                populations = np.full(len(series), np.nan)
            scales = counts_per_unit(counts, populations)
            counts = counts * scales
        counts = counts.mask(_faults(counts.to_numpy()))
        notes = {name: _notes(reported[name], counts[name]) for name in columns}
        sizes = _sizes(populations, counts.mean().to_numpy() + 1)
        return cls(counts, scales, ceilings, sizes, _revisions(series, counts, scales), left_out, notes)

    def as_reported(self, counts: np.ndarray) -> np.ndarray:
        """Counts with the regions on their last axis, in the data's own units and within their limits."""
        if self.scales is None:
            return np.minimum(counts.round(), np.floor(self.ceilings))
        return np.minimum(counts / self.scales, self.ceilings)

    def all_notes(self) -> tuple[str, ...]:
        """What a reader of the whole fit should know."""
        noted, revised = [name for name, notes in self.notes.items() if notes], len(self.revisions)
        notes = {
            **{f"{name} is left out. {reason}": True for name, reason in self.left_out.items()},
            f"Some counts of {some(noted, 12)} are missing or were set aside: see their notes.": noted,
            f"The last {REVISED_WEEKS} weeks are expected to be revised as in the past {revised} releases.": revised,
            "The data have no past releases, so the last counts are taken as final.": not revised,
            "The values are no counts, so their noise is judged from their changes, and nothing is rounded.": (
                self.scales is not None
            ),
            "The data cover less than a year, so the season and the holidays rest partly on their priors.": (
                len(self.counts) < 52
            ),
        }
        return tuple(note for note, applies in notes.items() if applies)

    def final_counts(self, rng: np.random.Generator, draws: int) -> np.ndarray:
        """Draws, by week and region, of what the last `REVISED_WEEKS` will be revised to.

        Each region repeats the revision of a past release: its own, or at times another region's. That is the
        posterior predictive under a Dirichlet process. A draw takes one release for all, as holidays delay all.
        """
        latest, regions = self.counts.to_numpy()[-REVISED_WEEKS:], np.arange(len(self.sizes))
        if not len(self.revisions):
            return np.broadcast_to(latest, (draws, *latest.shape))
        known = np.isfinite(self.revisions[:, -1])
        release = rng.integers(len(known), size=(draws, 1))
        others = np.argsort(~known, axis=1, kind="stable")
        other = others[release, rng.integers(known.sum(axis=1)[release], size=(draws, len(regions)))]
        own = known[release, regions] & (rng.random(other.shape) < len(known) / (len(known) + _BORROWED))
        ratios = np.nan_to_num(self.revisions[release, :, np.where(own, regions, other)], nan=1).transpose(0, 2, 1)
        return np.maximum((latest + _REVISION_OFFSET) * ratios - _REVISION_OFFSET, 0)

    def expected_counts(self) -> np.ndarray:
        """``counts``, with the last weeks at the median of their revisions."""
        counts = self.counts.to_numpy(copy=True)
        counts[-REVISED_WEEKS:] = np.median(self.final_counts(np.random.default_rng(0), 2000), axis=0)
        return counts


def _calendar(regions: Mapping[str, Cases], weeks: int) -> pd.DatetimeIndex:
    """Weeks that end on the weekday on which most series do. A stray date far beyond the others sets no end."""
    ends = pd.Series([cases.dates[-1] for cases in regions.values()])
    ends = ends[ends.dt.day_of_week == ends.dt.day_of_week.mode()[0]].sort_values()
    ends = ends[ends <= ends.iloc[len(ends) // 2] + pd.Timedelta(weeks=FEWEST_WEEKS)]
    return pd.date_range(end=ends.iloc[-1], periods=weeks, freq=f"{WEEK}D", name="date")


def _checked_counts(cases: Cases, calendar: pd.DatetimeIndex) -> pd.Series:
    if cases.kind == "prevalence":
        remedy = " Read a week's share or rate with kind='daily'." * bool(ratio_of(cases))
        raise InputError(f"The model needs new cases, and this series is a prevalence.{remedy}")
    if ratio_of(cases) and cases.spacing != WEEK:
        raise InputError("Shares and rates of single days do not add up to those of a week. Give weekly ones.")
    counts = weekly_counts(cases, calendar)
    possible = counts.between(0, ceiling_of(cases))
    if not possible.iloc[-STALE_WEEKS:].any():
        raise InputError(
            f"None of the {STALE_WEEKS} weeks to {calendar[-1]:%A %Y-%m-%d} has a count from 0 to the population. "
            f"The last report is of {cases.dates[-1]:%A %Y-%m-%d}."
        )
    return counts


def _sizes(populations: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """A region whose population is unknown is taken to have the others' average rate."""
    known = np.isfinite(populations)
    sizes = np.where(
        known, populations, counts * (populations[known].sum() / counts[known].sum() if known.any() else 1)
    )
    return sizes / sizes.sum()


def _faults(counts: np.ndarray) -> np.ndarray:
    """Counts far from the last good one, such as a 0 for no report. One that lasts is a new level."""
    faults = np.zeros(counts.shape, bool)
    expected, run = np.full(counts.shape[1], np.nan), np.zeros(counts.shape[1])
    for week, count in enumerate(counts + 1):
        growth = np.log(count / expected)
        if np.isfinite(growth).any():
            expected = expected * np.exp(np.nanmedian(growth))
        far = (np.abs(np.log(count / expected)) > np.log(_FAULT_RATIO)) & (np.maximum(count, expected) > _FAULT_COUNT)
        faults[week] = far & (run < _LONGEST_FAULT)
        run = np.where(faults[week], run + 1, 0)
        expected = np.where(faults[week] | np.isnan(count), expected, count)
    return faults


def _notes(reported: pd.Series, counts: pd.Series) -> tuple[str, ...]:
    aside = reported[reported.notna() & counts.isna()][::-1]
    listed = some((f"{count:,.15g} on {day:%Y-%m-%d}" for day, count in aside.items()), 2)
    notes = []
    if len(aside):
        notes.append(f"Set aside as impossible, or as a lone {_FAULT_RATIO}-fold jump: {listed}.")
    if np.isnan(counts.iloc[-1]):
        notes.append(f"No count is used after {counts.last_valid_index():%Y-%m-%d}, so the later weeks are simulated.")
    return tuple(notes)


def _revisions(series: list[Cases], counts: pd.DataFrame, scales: np.ndarray | None) -> np.ndarray:
    weeks = pd.DatetimeIndex(counts.index)
    tables = {
        at: by_week(history, cases.spacing, weeks)
        for at, cases in enumerate(series)
        if (history := history_of(cases)) is not None
    }
    releases = sorted({release for table in tables.values() for release in table})
    then = np.full((len(releases), *counts.shape), np.nan)
    for at, table in tables.items():
        then[:, :, at] = table.reindex(columns=releases, method="ffill").to_numpy().T
    then *= 1 if scales is None else scales
    with np.errstate(all="ignore"):
        ratios = (counts.to_numpy() + _REVISION_OFFSET) / (then + _REVISION_OFFSET)
    ratios[(then < 0) | (ratios > _LARGEST_REVISION) | (ratios < 1 / _LARGEST_REVISION)] = np.nan
    # Of the releases that end with the same week, the last stands for it, as it does today.
    ending = {int(np.flatnonzero(has)[-1]): at for at, has in enumerate(np.isfinite(then).sum(axis=2)) if has.any()}
    past = [
        ratios[at, week + 1 - REVISED_WEEKS : week + 1]
        for week, at in sorted(ending.items())
        if REVISED_WEEKS - 1 <= week < len(weeks) - 1 and np.isfinite(ratios[at, week]).any()
    ]
    return np.reshape(past[-_RELEASES:], (-1, REVISED_WEEKS, len(series)))
