"""One published result against its recomputed value, and the tolerances that decide between them."""

import datetime
import math
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayescov.posterior.summary import describe, effective_sizes
from bayescov.report.typeset import rounding

NEEDS_POSTERIOR = "Needs a posterior: run with --refit."
_PROB = 0.95


@dataclass(frozen=True)
class Tolerance:
    """A kind of quantity. Values agree if they differ by no more than the larger of the two margins."""

    name: str
    covers: str
    rule: str
    relative: float = 0
    absolute: float = 0


# These follow from the kind of quantity alone. Never move one to change a verdict.
VALUE = Tolerance("value", "a formula's result, or a size from a solved model", "1%", relative=0.01)
SHARE = Tolerance("share", "a share or an error, in percent", "1 percentage point", absolute=1)
DATE = Tolerance("date", "a date", "1 day", absolute=1)
DAYS = Tolerance("days", "a duration, or a change in one", "2 days, or 5% if that is more", 0.05, 2)
EFFECT = Tolerance("effect", "a difference, percent change or ratio between runs", "10% of the effect", relative=0.1)
ESTIMATE = Tolerance("estimate", "an estimate from data, or a prediction from it", "10%", relative=0.1)
CORRELATION = Tolerance("correlation", "a partial rank correlation's magnitude", "0.1", absolute=0.1)
SMALL = Tolerance("small", "a percent change that the paper calls small", "within 5 points of none", absolute=5)
BOUND = Tolerance("bound", "a claim of more or less than a number", "the claim holds")
TOLERANCES = (VALUE, SHARE, DATE, DAYS, EFFECT, ESTIMATE, CORRELATION, SMALL, BOUND)


@dataclass(frozen=True)
class Claim:
    """What a paper says: a ``value``, a bound on it (``>`` or ``<``), or that it is ``small``."""

    value: float | datetime.date
    relation: str = "="
    interval: tuple[float, ...] = ()

    @classmethod
    def of(cls, entry: Any) -> "Claim":
        """Read an entry of a study's published results: a value, or a list of the value and its interval's ends."""
        return cls(entry[0], interval=tuple(entry[1:])) if isinstance(entry, list) else cls(entry)

    @property
    def number(self) -> float:
        return self.value.toordinal() if isinstance(self.value, datetime.date) else self.value

    def text(self, grouping: str = "") -> str:
        if self.relation == "small":
            return "small"
        value = str(self.value) if isinstance(self.value, datetime.date) else f"{self.value:{grouping}.12g}"
        return value if self.relation == "=" else f"{self.relation} {value}"


@dataclass(frozen=True, eq=False)
class Finding:
    """``draws`` are one value or a posterior's, dates as ordinals, or None with a ``note`` on what is missing.

    ``cause`` explains a disagreement at the published values, and ``refit_cause`` one of the posterior.
    An input is ``circular``: it was set to give the published value, so it gets no verdict.
    """

    section: str
    quantity: str
    published: Claim | None
    draws: Any
    kind: Tolerance
    _: KW_ONLY
    warning: str = ""
    note: str = ""
    cause: str = ""
    refit_cause: str = ""
    centre: str = "median"
    circular: bool = False

    @cached_property
    def _values(self) -> np.ndarray:
        return np.ravel(np.nan if self.draws is None else self.draws).astype(float)

    @cached_property
    def _summary(self) -> pd.Series:
        return describe(self._values[None], pd.RangeIndex(1), _PROB).iloc[0]

    @property
    def value(self) -> float:
        """Infinite for an epidemic that outlasts the run, and NaN if unknown."""
        return float(self._summary[self.centre])

    @property
    def tolerance(self) -> Tolerance:
        relation = self.published.relation if self.published else "="
        return {"=": self.kind, "small": SMALL}.get(relation, BOUND)

    @property
    def agrees(self) -> bool | None:
        if self.published is None or self.circular or math.isnan(self.value):
            return None
        published, tolerance = self.published.number, self.tolerance
        if tolerance is BOUND:
            return self.value > published if self.published.relation == ">" else self.value < published
        return abs(self.value - published) <= max(tolerance.absolute, tolerance.relative * abs(published))

    @property
    def verdict(self) -> str:
        return {True: "yes", False: "no", None: ""}[self.agrees]

    @property
    def remarks(self) -> list[str]:
        remarks = [self.warning, self.note]
        if self.agrees is False:
            remarks.append(self.cause or "The cause is not known.")
        if self.draws is not None and not math.isfinite(self.value):
            remarks.append("Runs failed, or their epidemic outlasts the last day.")
        return [each for each in remarks if each]

    def _text(self, value: float) -> str:
        if not math.isfinite(value):
            return "" if math.isnan(value) else str(value)
        if self.kind is DATE:
            return str(datetime.date.fromordinal(round(value)))
        return f"{value:.0f}" if abs(value) >= 1e4 else f"{value:.5g}"

    def record(self) -> dict[str, str]:
        """A row of ``comparison.csv``. Intervals go to the note, so that the other columns stay easy to parse."""
        intervals = []
        if self.published and self.published.interval:
            intervals.append("Published 95% interval: {:.12g} to {:.12g}.".format(*self.published.interval))
        if len(self._values) > 1 and not math.isnan(self.value):
            lower, upper = (self._text(self._summary[end]) for end in ("lower", "upper"))
            intervals.append(f"Posterior {self.centre}; central 95% interval: {lower} to {upper}.")
        rule = [] if self.agrees is None else [f"Tolerance: {self.tolerance.rule}."]
        return {
            "quantity": self.quantity,
            "published": self.published.text() if self.published else "",
            "recomputed": self._text(self.value),
            "agrees": self.verdict,
            "note": " ".join([*intervals, *self.remarks, *rule]),
        }

    def cells(self) -> tuple[str, str]:
        """The published and the recomputed value for a reader, each with its interval."""
        published = self.published.text(",") if self.published else ""
        if self.published and self.published.interval:
            published += " ({:,.12g}, {:,.12g})".format(*self.published.interval)
        return published.replace("-", "-" if self.kind is DATE else rounding.MINUS), self._recomputed_cell()

    def _recomputed_cell(self) -> str:
        if math.isnan(self.value):
            return ""
        ends = [self._summary["lower"], self._summary["upper"]] if len(self._values) > 1 else []
        if self.kind is not DATE and self.centre == "median":
            return rounding.estimate(self._values, _PROB, "central", *effective_sizes(self._values), "not over")
        shown = [self._text(each) if self.kind is DATE else f"{each:.3g}" for each in (self.value, *ends)]
        return "{} ({}, {})".format(*shown) if ends else shown[0]
