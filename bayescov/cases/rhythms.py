"""What dates and counts tell of the days that each count of new cases covers."""

import numpy as np

from bayescov.cases.periods import Rhythm, days_into_month, middle, month_of, usual_weekdays

_FEW = 3  # cases: rows with fewer fall into a pattern by chance
_CATCHING_UP = 1.8  # times the reports around it, for a report that includes the days without one


def _months(days: np.ndarray) -> Rhythm | None:
    if len(days) < 3 or np.diff(days).min() < 28:
        return None
    if np.ptp(days_into_month(days)) and days_into_month(days + 1).any():
        return None
    steps = np.diff(month_of(days))
    return Rhythm(months=next(size for size in (12, 6, 3, 2, 1) if not (steps % size).any()))


def _in_daily_run(steps: np.ndarray) -> np.ndarray:
    single = np.pad(steps == 1, 1)
    return single[1:-1] & (single[:-2] | single[2:])


def _weeks(days: np.ndarray, counts: np.ndarray) -> Rhythm | None:
    steps = np.diff(days)
    if len(steps) < 2:
        return Rhythm(7) if 7 in steps else None
    usual = middle(steps)
    if len(steps) > 2 and usual in (14, 28) and (np.abs(steps - usual) <= 1).mean() >= 0.6 and steps.min() > usual / 2:
        return Rhythm(usual)
    if not (steps % 7).any():
        return Rhythm(7)
    if not 6 <= usual <= 8 or (np.median(counts) < _FEW and (steps == 7).mean() < 0.6):
        return None
    regular = (np.abs(steps - 7) <= 1) | (steps % 7 == 0) | _in_daily_run(steps)
    one_weekday = np.bincount(days % 7).max() / len(days)
    return Rhythm(7) if max(regular.mean(), one_weekday) >= 0.75 else None


def _weekdays(days: np.ndarray, counts: np.ndarray) -> Rhythm | None:
    rhythm = Rhythm(weekdays=usual_weekdays(days))
    if not 2 <= len(rhythm.weekdays) <= 6 or len(days) < 2.5 * len(rhythm.weekdays):
        return None
    due = rhythm.ends(days[0], days[0], days[-1])
    if len(np.intersect1d(due, days)) < 0.8 * max(len(due), len(days)):
        return None
    if len(rhythm.weekdays) <= 3 and rhythm.longest < 8 - len(rhythm.weekdays):
        return rhythm
    # Without rows for the weekend, only Monday's size tells whether it includes the weekend's cases.
    late = np.flatnonzero(np.diff(days)[:-1] > 1) + 1
    around = (counts[late - 1] + counts[late + 1]).sum() / 2
    return rhythm if counts[late].sum() >= max(_CATCHING_UP * around, 50) else None


def recognise(days: np.ndarray, counts: np.ndarray) -> Rhythm | None:
    """The rhythm that a whole series keeps, bar a few late or absent reports, unless it is daily."""
    if len(days) < 2 or len(days) > 0.9 * (days[-1] - days[0]):
        return None
    return _months(days) or _weeks(days, counts) or _weekdays(days, counts)


def spans_in(rhythm: Rhythm, days: np.ndarray) -> np.ndarray:
    """The days that each count covers up to its date. One that is early or late runs from the one before."""
    steps = np.diff(days)
    if rhythm.months or rhythm.weekdays:
        ends = rhythm.ends(days[0], days[0] - 2 * rhythm.longest, days[-1])
        due = days - ends[np.searchsorted(ends, days) - 1]
        off = ~np.isin(days, ends)
        return np.append(due[0], np.where((off[1:] | off[:-1]) & (steps <= 7), steps, np.minimum(due[1:], steps)))
    usual = rhythm.days
    early = np.append(False, (steps[:-1] < usual) & ((steps[:-1] + steps[1:]) == 2 * usual))
    spans = np.where((steps < 1.5 * usual) | early[: len(steps)], steps, usual)
    return np.append(1 if len(steps) and steps[0] == 1 else usual, spans)


def runs(flags: np.ndarray, least: int) -> list[tuple[int, int]]:
    """The start and stop of each run of at least ``least`` true flags."""
    edges = np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2)
    return [(start, stop) for start, stop in edges[edges[:, 1] - edges[:, 0] >= least].tolist()]


def stretches(days: np.ndarray, counts: np.ndarray) -> list[tuple[int, int, Rhythm]]:
    """The start, stop and rhythm of the reports after a publisher changed to a slower rhythm."""
    steps, found = np.diff(days), []
    for start, stop in runs(steps > 1, 3):
        own, sizes = days[start : stop + 1], counts[start : stop + 1]
        rhythm = recognise(own, sizes) if stop - start >= 5 and np.median(sizes) >= _FEW else None
        if rhythm:
            found.append((start, stop + 1, rhythm))
            continue
        for low, high in runs(steps[start:stop] % 7 == 0, 3):
            weeks = (steps[start + low : start + high] == 7).sum()
            if weeks >= (3 if np.median(sizes[low : high + 1]) >= _FEW else 5):
                found.append((start + low, start + high + 1, Rhythm(7)))
    return found


def spans_by_stretch(days: np.ndarray, counts: np.ndarray, rhythm: Rhythm | None) -> np.ndarray:
    """The days that each count covers, in ``rhythm`` or else one, except where the rhythm changes."""
    steps = np.diff(days)
    spans = np.ones(len(days), dtype=int) if rhythm is None else spans_in(rhythm, days)
    for start, stop, own in stretches(days, counts) if rhythm is None else ():
        spans[start:stop] = spans_in(own, days[start:stop])
        if start:
            spans[start] = min(spans[start], steps[start - 1]) if steps[start - 1] > 1 else 1
    if (rhythm is None or not rhythm.months) and (steps >= 28).sum() >= 2:
        # Older counts are often by the month or the year, and later ones by the week.
        for months, least in ((1, 3), (12, 2)):
            ends = Rhythm(months=months).ends(-1, days[0] - 366, days[-1])
            at = np.searchsorted(ends, days)
            for start, stop in runs(np.isin(days[:-1], ends) & np.isin(days[1:], ends) & (np.diff(at) == 1), least):
                spans[start + 1 : stop + 1] = steps[start:stop]
                if not start or steps[start - 1] > 8:
                    spans[start] = days[start] - max(ends[at[start] - 1], days[start - 1] if start else ends[0])
    return spans


def padding(days: np.ndarray, counts: np.ndarray, least: float = _FEW) -> np.ndarray:
    """Which rows are zeros that only fill the days between reports, whose median is at least ``least``."""
    padded = np.zeros(len(days), dtype=bool)
    reports, sizes = days[counts != 0], counts[counts != 0]
    steps = np.diff(reports)
    if len(steps) < 2 or ((steps == 7).sum() < 3 and 2 * len(reports) > len(days)) or middle(np.diff(days)) > 1:
        return padded
    rhythm = recognise(reports, sizes) if 2 * len(reports) <= len(days) else None
    whole = rhythm is not None and len(rhythm.weekdays) <= 3
    for start, stop, own in [(0, len(reports), rhythm)] if rhythm and whole else stretches(reports, sizes):
        beyond_chance = least <= _FEW and stop - start >= 6 and not (steps[start : stop - 1] % 7).any()
        if np.median(sizes[start:stop]) < least and not beyond_chance:
            continue
        kept = reports[start:stop]
        low = reports[start - 1] if start else days[0] - 1
        high = kept[-1] if stop < len(reports) else days[-1]
        inside = (days > low) & (days <= high) & (counts == 0)
        # A zero on a day when a report was due is a report, unless that one merely came early or late.
        due = np.concatenate(
            [
                own.ends(kept[0], low + 1, kept[0]),
                *(own.ends(last, last + 1, end) for last, end in zip(kept, [*kept[1:], high], strict=True)),
            ]
        )
        near = np.abs(due[:, None] - reports[max(start - 1, 0) : stop]).min(axis=1, initial=10**6)
        padded |= inside & ~np.isin(days, due[near > (0 if own.weekdays else 0.45 * own.longest)])
    return padded
