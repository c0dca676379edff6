"""The first and last day of every count, settled once."""

from dataclasses import dataclass, replace

import numpy as np

from bayescov.cases import rhythms, words
from bayescov.cases.kinds import Kind
from bayescov.cases.periods import Rhythm, date_of, days_into_month, latest_rhythm, middle, month_of, month_start
from bayescov.cases.reader.options import SINCE_LAST, Options
from bayescov.cases.reader.timing import Timing
from bayescov.cases.words import says
from bayescov.errors import InputError, some

_MANY = 20  # cases in the median report: then the days without a row can hardly have had none


@dataclass(frozen=True)
class Dated:
    """Counts in order of date. ``date`` is as the table has it, and the count is of ``span`` days to ``last``."""

    date: np.ndarray
    last: np.ndarray
    span: np.ndarray
    count: np.ndarray

    def take(self, chosen: np.ndarray) -> "Dated":
        return Dated(*(values[chosen] for values in vars(self).values()))


def without_overlaps(first: np.ndarray, last: np.ndarray, options: Options, notes: list[str]) -> np.ndarray:
    """Of distinct periods, which to keep: those that ``period`` asks for, or else the shorter of two."""
    length = last - first + 1
    kept = np.ones(len(first), dtype=bool)
    if options.rhythm:
        kept = np.abs(length - options.rhythm.longest) <= 0.1 * options.rhythm.longest
        if not kept.any():
            raise InputError(f"No row is for one of the {options.rhythm} that period names. Leave out period.")
        if not kept.all():
            notes.append(f"Only the rows for {options.rhythm} were read (period).")
    order = np.lexsort((first, last))
    order = order[kept[order]]
    if (first[order][1:] > last[order][:-1]).all():
        return kept
    dropped = []
    for i in order[length[order] > length[order].min()]:
        shorter = kept & (1.5 * length <= length[i])
        if (shorter & (first >= first[i]) & (last <= last[i])).any():
            kept[i] = False
            dropped.append(i)
    if dropped:
        spans = some(f"{date_of(first[i])} to {date_of(last[i])}" for i in dropped)
        unit = {1: "'month'", 3: "'quarter'", 12: "'year'"}.get(round(length[dropped[0]] / 30.4), length[dropped[0]])
        notes.append(f"Left out, as they hold shorter periods that were read: {spans}. period={unit} reads them.")
    return kept


def _stated(rows: Dated, notes: list[str]) -> Dated:
    """A week that straddles the start or end of a month or year takes those days from it."""
    first, last = rows.last - rows.span + 1, rows.last.copy()
    clashes = np.flatnonzero(first[1:] <= last[:-1])
    for i in clashes:
        shared, longer = last[i] - first[i + 1] + 1, i + int(rows.span[i + 1] > rows.span[i])
        if 4 * shared > rows.span[longer]:
            raise InputError(
                f"The periods {date_of(first[i])} to {date_of(last[i])} and {date_of(first[i + 1])} to "
                f"{date_of(last[i + 1])} overlap, as rolling sums do. Keep rows that cover each day once."
            )
        if longer == i:
            last[i] -= shared
        else:
            first[i + 1] += shared
    if len(clashes):
        days = some(date_of(day) for day in rows.last[clashes])
        notes.append(f"Periods overlap by a few days, around {days}; those days were left to the shorter.")
    return replace(rows, last=last, span=last - first + 1)


def _from_first_days(rows: Dated, rhythm: Rhythm | None) -> Dated:
    """Periods that run from each date towards the next."""
    if rhythm and rhythm.months:
        months = month_of(rows.date) + rhythm.months
        last = np.minimum(month_start(months) + days_into_month(rows.date), month_start(months + 1)) - 1
        return replace(rows, last=last, span=last - rows.date + 1)
    mirrored = rhythm and replace(rhythm, weekdays=tuple(sorted(-day % 7 for day in rhythm.weekdays)))
    span = rhythms.spans_by_stretch(-rows.date[::-1], rows.count[::-1], mirrored)[::-1]
    return replace(rows, last=rows.date + span - 1, span=span)


def _asked(rows: Dated, column: str, options: Options) -> Rhythm:
    rhythm, steps = options.rhythm, np.diff(rows.date)
    assert rhythm is not None
    if len(steps) and middle(steps) < 0.8 * rhythm.longest:
        raise InputError(
            f"The dates of {column!r} are {middle(steps)} day(s) apart, so its counts cannot be of {rhythm}. "
            "Leave out period."
        )
    return rhythm


def _question(rows: Dated, column: str, options: Options, notes: list[str]) -> None:
    """Counts that keep no known rhythm are taken as of one day, unless they plainly may not be."""
    steps = np.diff(rows.date)
    if options.fill_zeros or not len(steps):
        return
    usual = middle(steps)
    steady = usual > 1 and len(steps) > 2 and (np.abs(steps - usual) <= usual / 10).mean() > 0.7
    irregular = usual > 1 and len(steps) > 3 and np.median(rows.count) >= _MANY
    if not (steady or irregular or says("weekly|monthly", column)):
        return
    if usual == 1:
        doubt = f"{column!r} has a count for each day, which may be a rolling sum."
        remedy = "Give period='day' if each covers one day; otherwise supply running totals."
    else:
        doubt = f"The dates of {column!r} are about {usual} days apart, so the days that each count covers are unclear."
        remedy = f"Give period={SINCE_LAST!r} if each covers the days since the last, or period='day' if only its own."
    if options.kind is None:
        raise InputError(f"{doubt} {remedy}")
    notes.append(f"{doubt} Each was taken as of one day. {remedy}")


def _recognised(rows: Dated, listed: np.ndarray, column: str, timing: Timing, options: Options) -> Rhythm | None:
    if options.rhythm:
        return _asked(rows, column, options)
    steps = np.diff(rows.date)
    weekly = says(words.WEEK, timing.heading) or says("weekly", column)
    if options.fill_zeros and len(steps) < 3 and not weekly:
        return None
    # Rows with an empty cell show the rhythm too, unless they fill every day.
    whole = len(listed) > len(rows.date) and np.diff(listed).min() > 1
    rhythm = rhythms.recognise(listed, np.full(len(listed), np.median(rows.count))) if whole else None
    rhythm = rhythm or rhythms.recognise(rows.date, rows.count)
    if rhythm is None and len(steps) < 2 and (rows.date.size == 1 or steps[0] >= 28):
        rhythm = Rhythm(months=1) if says(words.MONTH, f"{timing.heading} {column}") else None
    return rhythm or (Rhythm(7) if weekly and (not len(steps) or middle(steps) >= 6) else None)


def _of_new_counts(
    rows: Dated, listed: np.ndarray, column: str, timing: Timing, options: Options, notes: list[str]
) -> Dated:
    steps = np.diff(rows.date)
    if options.period == SINCE_LAST:
        usual = middle(steps) if len(steps) else 1
        notes.append(f"The count with no report beside it to tell was taken to cover the usual {usual} day(s).")
        span = np.append(steps, usual) if timing.opens else np.append(usual, steps)
        return replace(rows, last=rows.date + (span - 1) * timing.opens, span=span)
    rhythm = _recognised(rows, listed, column, timing, options)
    if rhythm == Rhythm(1) or (rhythm is None and (steps == 1).all() and not says("weekly|monthly", column)):
        return rows
    first_of_month = rhythm and rhythm.months and not days_into_month(rows.date).any() and options.dated_by != "end"
    opens = timing.opens or (first_of_month and not says(words.PERIOD_END, timing.heading))
    if opens:
        rows = _from_first_days(rows, rhythm)
    else:
        rows = replace(rows, span=rhythms.spans_by_stretch(rows.date, rows.count, rhythm))
    if rows.span.max() == 1:
        _question(rows, column, options, notes)
        return rows
    since = date_of(rows.date[np.argmax(rows.span > 1)])
    unit = rhythm or ("weeks" if middle(rows.span[rows.span > 1]) == 7 else "the days since the report before")
    mark, other = ("begin", "end") if opens else ("end", "start")
    advice = f" If the dates mark their {other}, give dated_by={other!r}." * (options.dated_by is None)
    if rhythm and rhythm.weekdays:
        notes.append(f"Each count was taken as the total {'until the next' if opens else 'since the last'} (period).")
    else:
        notes.append(f"Counts from {since} were taken as totals of {unit} that {mark} on their dates (period).{advice}")
    if rhythm and rhythm.days > 1 and len(off := rows.date[(rows.span > 1) & (np.abs(rows.span - rhythm.days) > 1)]):
        notes.append(f"The counts of {some(map(date_of, off))} cover more or fewer days. Check for a mistyped date.")
    return rows


def _padding(rows: Dated, kind: Kind, options: Options, notes: list[str]) -> np.ndarray:
    if kind == "daily":
        padded = rhythms.padding(rows.date, rows.count)
    else:
        rises = np.diff(rows.count, prepend=rows.count[0])
        padded = rhythms.padding(rows.date, rises, least=_MANY) & (rows.date > rows.date[0])
    if not padded.any():
        return padded
    what = f"{padded.sum():,} {'zeros' if kind == 'daily' else 'repeated totals'} from {date_of(rows.date[padded][0])}"
    # A running total that is repeated is still true, so it stays unless the whole series is of that form.
    if kind != "daily" and options.period is None and (padded.mean() < 0.75 or not rises[:15].any()):
        notes.append(f"{what} may only fill the days between reports. If so, give period={SINCE_LAST!r}.")
        return np.zeros_like(padded)
    advice = " If they are daily counts, give period='day'." * (options.period is None)
    notes.append(f"{what} only fill the days between reports, and were left out.{advice}")
    return padded


def settle(rows: Dated, kind: Kind, column: str, timing: Timing, options: Options, notes: list[str]) -> Dated:
    """The rows that are reports, each with its period. A count is NaN where its cell is empty."""
    listed, rows = rows.date, rows.take(np.isfinite(rows.count))
    if timing.firsts is not None and (kind != "daily" or rows.span.max() > 1):
        return _stated(rows, notes) if kind == "daily" else rows
    if kind != "prevalence" and options.rhythm != Rhythm(1) and (padded := _padding(rows, kind, options, notes)).any():
        rows = rows.take(~padded)
        listed = rows.date
    if kind == "daily":
        return _of_new_counts(rows, listed, column, timing, options, notes)
    if timing.opens and kind == "cumulative" and (rhythm := _recognised(rows, listed, column, timing, options)):
        notes.append(f"{timing.heading!r} gives the first day of {rhythm}; reports are dated by the last (dated_by).")
        return _from_first_days(rows, rhythm)
    return rows


def with_zeros(rows: Dated, empty: np.ndarray, start: int | None, end: int | None) -> Dated:
    """With a zero for each period that has no row, within the series and out to ``start`` and ``end``.

    The periods of the dates in ``empty`` have a row without a count, and stay missing.
    """
    after, last = rows.last - rows.span, rows.last
    low = int(after[0]) if start is None else min(int(after[0]), start - 1)
    high = int(last[-1]) if end is None else max(int(last[-1]), end)

    def rhythm(i: int) -> Rhythm:
        near = slice(max(i - 6, 0), i + 6) if rows.span.min() < rows.span.max() else slice(0, 3)
        found = latest_rhythm(after[near], last[near], middle(rows.span[near]))
        return Rhythm(1) if rows.span[max(i - 1, 0) : i + 1].max() == 1 else found

    if rows.span.max() == 1:
        bounds = [np.arange(low, high + 1)]
    else:
        leading = rhythm(0).ends(after[0], low - rhythm(0).longest + 1, after[0])
        bounds = [leading, rhythm(len(last)).ends(last[-1], last[-1], high)]
        for i in (np.flatnonzero(after[1:] > last[:-1]) + 1).tolist():
            bounds.append(np.union1d(rhythm(i).ends(last[i - 1], last[i - 1], after[i]), [last[i - 1], after[i]]))
    ends, spans = np.concatenate([each[1:] for each in bounds]), np.concatenate([np.diff(each) for each in bounds])
    has_row = np.searchsorted(empty, ends, side="right") > np.searchsorted(empty, ends - spans, side="right")
    absent = ~has_row & ~np.isin(ends, last) & (ends > low)
    zeros = Dated(ends[absent], ends[absent], spans[absent], np.zeros(absent.sum()))
    both = Dated(*map(np.append, vars(rows).values(), vars(zeros).values()))
    return both.take(np.argsort(both.last))
