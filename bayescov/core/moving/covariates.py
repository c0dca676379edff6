"""Known series that move a rate, such as mobility or the dates of interventions."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from bayescov.cases.covariates import plain_name, read_covariates
from bayescov.core.context import Context
from bayescov.core.data import Data
from bayescov.core.link import Link
from bayescov.core.moving.movement import Movement, columns_in
from bayescov.core.parameters import REAL, Parameter
from bayescov.core.priors import Prior
from bayescov.dynamics.arrays import Array
from bayescov.dynamics.formulas import check_name
from bayescov.errors import InputError, some


@dataclass(frozen=True, repr=False)
class Covariates(Movement):
    """A rate whose logarithm (or logit, if it has an upper limit) follows known daily series.

    For the rate ``beta`` and the column ``mobility`` it adds the coefficient ``beta_mobility``. ``beta`` itself is then
    the value where every covariate is 0. A scenario can change a covariate by its column's name.

    Parameters
    ----------
    frame
        A DataFrame or a named Series by date, or the path of a table with a column of dates. It must cover the
        reports. A forecast uses later rows if there are any, and otherwise holds the last. Where a file allows two
        readings, give a dict such as ``{"source": "mobility.csv", "dayfirst": True}``.

    Examples
    --------
    >>> with_a_walk = {"beta": [Covariates(mobility), RandomWalk()]}  # doctest: +SKIP
    """

    frame: Any

    acts_last = True

    def __post_init__(self) -> None:
        # As plain lists, which can be compared and saved.
        table = _with_plain_names(read_covariates(self.frame))
        object.__setattr__(self, "frame", {"date": list(table.index.strftime("%Y-%m-%d")), **table.to_dict("list")})

    @cached_property
    def _table(self) -> pd.DataFrame:
        return pd.DataFrame(self.frame, pd.DatetimeIndex(self.frame["date"])).drop(columns="date")

    def __repr__(self) -> str:
        return f"Covariates({', '.join(self._table)}; {self.frame['date'][0]} to {self.frame['date'][-1]})"

    def parameters(self, rate: str) -> list[Parameter]:
        # One prior sd changes the rate by a factor of e over a covariate's range, whatever its units.
        priors = {
            name: Prior("Normal", 0, float(f"{1 / (np.ptp(each) or 1):.2g}")) for name, each in self._table.items()
        }
        return [Parameter(f"{rate}_{name}", f"effect of {name} on log {rate}", priors[name], REAL) for name in priors]

    def meanings(self, rate: str, link: Link) -> dict[str, str]:
        return {f"{rate}_{name}": f"effect of {name} on {link.of(rate)}" for name in self._table}

    def columns(self) -> list[pd.Series]:
        return [column for _, column in self._table.items()]

    def known_until(self, day: pd.Timestamp) -> Self:
        """Its coefficients' priors are set by the rows that are left."""
        return type(self)(self._table[:day])

    def check(self, data: Data) -> None:
        first, last = min(each.dates[0] for each in data.series.values()), data.dates[-1]
        if self._table.index[0] > first or self._table.index[-1] < last:
            raise InputError(
                f"{self!r} does not cover the reports, {first.date()} to {last.date()}. Extend it, or fit fewer days."
            )

    def move(self, context: Context, rate: str, value: Array) -> Array:
        rows = np.clip((context.dates - self._table.index[0]).days, 0, len(self._table) - 1)
        shift = 0.0
        for name, column in self._table.items():
            daily = context.define(str(name), context.known(f"{name}_covariate", column.to_numpy()[rows]))
            shift = shift + context.constant(f"{rate}_{name}") * daily
        return context.outline.link_of(rate).shifted(value, shift)


def assumptions(movements: Iterable[Movement], dates: pd.DatetimeIndex) -> list[str]:
    """What a forecast to these dates takes the covariates to be."""
    columns, last = columns_in(movements), dates[-1] - pd.Timedelta(days=1)
    given = [name for name, each in columns.items() if each.index[-1] >= last]
    held = [
        f"{name} at {each.iloc[-1]:.4g} after {each.index[-1].date()}"
        for name, each in columns.items()
        if name not in given
    ]
    notes = {f"The future values of {some(given)} are those given.": given, f"The forecast holds {some(held)}.": held}
    return [note for note, applies in notes.items() if applies]


def _with_plain_names(table: pd.DataFrame) -> pd.DataFrame:
    names = [check_name(plain_name(name), "covariate") for name in table]
    if len({"date", *names}) <= len(names):
        raise InputError(f"Two covariates have one name among {some(names)}. Rename one.")
    return table.set_axis(names, axis="columns")
