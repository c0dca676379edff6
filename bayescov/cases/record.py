"""The saved form of a series, and the conditions that every series meets."""

from __future__ import annotations

import datetime
from collections.abc import Mapping
from dataclasses import fields
from typing import Any, get_args

import numpy as np

from bayescov.cases.history import History
from bayescov.cases.kinds import CEILINGS, Kind
from bayescov.cases.limits import MAX_DAYS
from bayescov.cases.periods import day_number
from bayescov.errors import InputError

ARRAYS = ("_totals", "_spans", "cumulative", "level")
KINDS = get_args(Kind)


def check_fields(cases: Any) -> None:
    """Raise `InputError` unless the fields describe a possible series."""

    def require(holds: object, condition: str) -> None:
        if not holds:
            raise InputError(f"Not a valid series: {condition}.")

    arrays = [getattr(cases, name) for name in ARRAYS]
    require(all(a.shape == (cases.cumulative.size,) for a in arrays), "its arrays must have one length")
    require(0 < len(cases) <= MAX_DAYS, f"it must have 1 to {MAX_DAYS:,} days")
    require(1678 < cases._first.year < 2200, "its first day is out of range")
    require(not np.isinf(arrays).any(), "counts must be finite")
    spans = cases._spans
    require(
        ((spans >= 0) & (spans < MAX_DAYS) & (spans == np.floor(spans))).all(), "spans must be whole numbers of days"
    )
    require(((spans > 0) == np.isfinite(cases._totals)).all(), "each total must have a span")
    periods = cases._periods()
    require((periods.after[1:] >= periods.through[:-1]).all(), "periods must not overlap")
    require(cases.kind in KINDS, f"kind must be one of {', '.join(KINDS)}")
    require(cases._ratio in (None, *CEILINGS), f"ratio must be one of {', '.join(CEILINGS)}")
    texts = (cases.column, cases.source, *cases._reading, *cases.repairs)
    require(all(isinstance(text, str) for text in texts), "names and notes must be text")
    require(all(isinstance(name, str | None) for name in (cases.region, cases._title)), "region and title must be text")
    require(cases.population is None or 0 < cases.population < np.inf, "population must be positive")
    if cases._history is not None:
        days = cases._history.day - day_number(cases._first)
        within = days[-1] < len(cases) and cases._reported[days[days >= 0]].all()
        require(within and len(set(days[days < 0])) <= 1, "its history must be of its own reports")


def to_record(cases: Any) -> dict[str, Any]:
    def plain(value: Any) -> Any:
        if isinstance(value, np.ndarray):
            return [None if np.isnan(number) else number for number in value.tolist()]
        if isinstance(value, datetime.date):
            return value.isoformat()
        return list(value) if isinstance(value, tuple) else value

    record = {field.name.lstrip("_"): plain(getattr(cases, field.name)) for field in fields(cases)}
    history = record.pop("history")
    if record["ratio"] is None:
        del record["ratio"]
    return record if history is None else record | {"history": history.to_record(cases._first)}


def from_record(cls: Any, record: Mapping[str, Any]) -> Any:
    try:
        record = {"title": None, "history": None, "ratio": None, **record}
        values = {field.name: record[field.name.lstrip("_")] for field in fields(cls)}
        values["_first"] = datetime.date.fromisoformat(values["_first"])
        if values["_history"] is not None:
            values["_history"] = History.from_record(values["_history"], values["_first"])
        for name in ("_reading", "repairs"):
            if not isinstance(values[name], list):
                raise TypeError(f"{name.lstrip('_')} must be a list")
            values[name] = tuple(values[name])
        return cls(**values)
    except KeyError as error:
        raise InputError(f"The saved series is damaged: it lacks {error}.") from None
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"The saved series is damaged: {error}") from None
