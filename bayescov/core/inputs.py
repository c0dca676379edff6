"""Series that a model is given and does not explain, such as daily doses, as a value for each day of its timeline."""

from collections.abc import Sequence
from typing import cast

import numpy as np
import pandas as pd

from bayescov.cases import Cases, only_looks_cumulative, periods_of
from bayescov.core.context import Context
from bayescov.core.data import Data
from bayescov.dynamics.arrays import Array
from bayescov.errors import InputError, some
from bayescov.names import in_group, quantity_of

# Beyond its ends a count goes on at the mean of so many days, which evens out the days of the week.
_HELD_DAYS = 7


def spread_over_days(cases: Cases) -> pd.Series:
    """Each total spread evenly over its period."""
    periods = periods_of(cases)
    lengths = periods.through - periods.after
    days = [day for after, through in zip(periods.after, periods.through, strict=True) for day in range(after, through)]
    dates = cases.dates[0] + pd.to_timedelta(np.array(days, int) + 1, "D")
    return pd.Series(np.repeat(periods.total / lengths, lengths), dates)


def _as_rate(cases: Cases) -> pd.Series:
    """By the date from which it acts. What is counted on a date has happened since the count of the day before."""
    if cases.kind == "prevalence":
        return pd.Series(cases.level, cases.dates).ffill()
    return spread_over_days(cases).shift(-1, freq="D")


def _on(cases: Cases, dates: pd.DatetimeIndex) -> np.ndarray:
    given, held = _as_rate(cases), 1 if cases.kind == "prevalence" else _HELD_DAYS
    beyond = np.where(dates < given.index[0], given.iloc[:held].mean(), given.iloc[-held:].mean())
    # A gap lies outside the fitted days, and there the value before it goes on.
    within = given.asfreq("D").ffill().reindex(dates)
    return cast(np.ndarray, np.where(within.isna(), beyond, within))


def defined(context: Context, keys: Sequence[str]) -> dict[str, Array]:
    """Each input as a rate that scenarios can change. With groups, each has its own or its share of a total count."""
    found, mixing = {}, context.outline.mixing
    groups: list[str | None] = [*context.outline.ages] or [None]
    for stem in dict.fromkeys(map(quantity_of, keys)):
        for group in groups:
            name = in_group(stem, group)
            cases = context.data.inputs[name if name in keys else stem]
            share = mixing.shares[group] if mixing and group and name not in keys and cases.kind != "prevalence" else 1
            found[name] = context.define(name, context.known(f"{name}_input", share * _on(cases, context.dates)))
    return found


def check_inputs(data: Data, keys: Sequence[str]) -> None:
    begins = min(each.dates[0] for each in data.series.values())
    for key in keys:
        cases = data.inputs[key]
        if cases.kind == "prevalence":
            if cases.dates[0] > begins:
                raise InputError(f"{key!r} begins after the reports do. Give its level from {begins.date()} on.")
            continue
        # A campaign's daily doses often only rise, and no likelihood would show that they were misread.
        if only_looks_cumulative(cases):
            raise InputError(
                f"{key!r} seldom or never falls, so it may be each day's count or a running total. Say which, as in "
                "read_cases(..., kind='daily') or kind='cumulative'."
            )
        given = spread_over_days(cases)
        if (given < 0).any():
            raise InputError(f"{key!r} is negative on {given.index[given < 0][0].date()}. Use repair_falls() on it.")
        if len(missing := data.dates[data.dates > begins].difference(given.index)):
            raise InputError(
                f"{key!r} has no count for {some(missing.date, 3)}, which the fit covers. Read it for the same dates "
                "as the reports, with fill_zeros=True if days without any have no row."
            )


def assumptions(keys: Sequence[str], has_groups: bool) -> tuple[str, ...]:
    stems = list(dict.fromkeys(map(quantity_of, keys)))
    totals = [stem for stem in stems if stem in keys and has_groups]
    notes = {
        f"Forecasts and scenarios take {some(stems)} as given for as long as there are data. After that a count goes "
        f"on at the mean of its last {_HELD_DAYS} days, and a level at its last value.": stems,
        f"Any count among {some(totals)} is shared out among the groups by their population.": totals,
    }
    return tuple(note for note, applies in notes.items() if applies)
