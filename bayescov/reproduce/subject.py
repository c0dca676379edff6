"""One interface to a study's published values and to its posterior, so that each audit is written once."""

import datetime
import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayescov.api.fit import Fit, posterior_of
from bayescov.api.whatif import WhatIf, baseline_of
from bayescov.cases import Cases, datasets
from bayescov.core.changes import Change
from bayescov.core.context import NumericContext
from bayescov.errors import InputError
from bayescov.posterior.ensemble import Paths
from bayescov.reproduce.findings import ESTIMATE, NEEDS_POSTERIOR, SHARE, Claim, Finding
from bayescov.scenarios.baseline import Baseline
from bayescov.scenarios.outcomes import Series, day_below
from bayescov.studies import Study
from bayescov.studies.definition import data_table

_RELATIONS = {"_above": ">", "_below": "<", "_small": "small"}


@dataclass(frozen=True, eq=False)
class Course:
    """One scenario's series, each with axes (day, draw)."""

    dates: pd.DatetimeIndex
    series: Mapping[str, np.ndarray]

    def __getitem__(self, name: str) -> np.ndarray:
        return self.series[name]

    def on(self, name: str, date: datetime.date) -> np.ndarray:
        return self[name][(date - self.dates[0].date()).days]

    def date_of(self, day: np.ndarray) -> np.ndarray:
        return self.dates[0].toordinal() + day

    @property
    def final_size(self) -> np.ndarray:
        return self["C"][-1]

    @property
    def peak_date(self) -> np.ndarray:
        return self._if_solved(self.date_of(self["I"].argmax(axis=0)))

    def duration(self, threshold: Any) -> np.ndarray:
        return self._if_solved(day_below(self["I"], threshold))

    def _if_solved(self, values: np.ndarray) -> np.ndarray:
        return np.where(np.isnan(self.final_size), np.nan, values)


def percent_change(value: np.ndarray, baseline: np.ndarray) -> np.ndarray:
    return 100 * (value / baseline - 1)


@dataclass(frozen=True, eq=False)
class Subject:
    """A study under audit. ``draws`` is how many of a posterior's draws its scenarios rerun.

    Only an audit that refits may download data.
    """

    label: str
    study: Study
    fit: Fit | None = None
    draws: int = 1000

    @property
    def what_if(self) -> WhatIf:
        return self.fit or self.study

    @cached_property
    def source(self) -> Baseline:
        return baseline_of(self.what_if).thinned(self.draws)

    @property
    def results(self) -> Mapping[str, Any]:
        return self.study.published.get("results", {})

    def claim(self, key: str) -> Claim | None:
        for suffix, relation in _RELATIONS.items():
            if key + suffix in self.results:
                return Claim(self.results[key + suffix], relation)
        return Claim.of(self.results[key]) if key in self.results else None

    def run(self, names: Sequence[str], end: int | datetime.date, changes: Sequence[Change] = ()) -> Course:
        """Run the model up to ``end``, which is a date or a number of days from the model's first."""
        first = self.source.known[0]
        dates = pd.date_range(first, first + pd.Timedelta(days=end) if isinstance(end, int) else end, name="date")

        def compute(context: NumericContext, paths: Paths) -> dict[str, np.ndarray]:
            return {name: Series(context, paths)[name] for name in names}

        return Course(dates, self.source.run(compute, dates, changes, failures_as_nan=True))

    def values(self, name: str) -> np.ndarray:
        """A parameter or a derived quantity, in every draw."""
        if self.fit and name in posterior_of(self.fit).quantities:
            return posterior_of(self.fit).values_of(name)

        def compute(context: NumericContext, paths: Paths) -> dict[str, np.ndarray]:
            own = name in context.outline.parameters
            return {name: context.constant(name) if own else self.source.model.derive(context, paths)[name]}

        return self.source.run(compute, self.source.timeline(1, None))[name]

    def median(self, name: str) -> float:
        return float(np.median(self.values(name)))

    def estimates(self, section: str, names: Sequence[str]) -> Iterator[Finding]:
        for name in names:
            published = self.claim(name) or Claim(self.study.published["values"][name])
            draws, note = (self.values(name), "") if self.fit else (None, NEEDS_POSTERIOR)
            yield Finding(section, f"{self.label}: {name}", published, draws, ESTIMATE, note=note)

    @property
    def last_fitted(self) -> datetime.date:
        return data_table(self.study)["end"]

    @property
    def last_validated(self) -> datetime.date:
        return data_table(self.study).get("validate_to", self.last_fitted)

    @cached_property
    def reported(self) -> Cases | None:
        """The counts to the end of the validation period, from the first source at hand that has them all."""
        sources = data_table(self.study)["source"]
        for source in [sources] if isinstance(sources, str) else sources:
            remote = source in datasets() and not datasets()[source].bundled
            if remote and not (self.fit or os.environ.get("BAYESCOV_DATA")):
                continue
            try:
                cases = self.study.cases(source, end=self.last_validated)
            except InputError:
                continue
            if isinstance(cases, Cases) and cases.dates[-1].date() == self.last_validated:
                return cases
        return None

    def validation(self, section: str, name: str, published: Claim | None = None) -> Finding:
        """The mean relative error of the median cumulative count, on the days after the fit."""
        first = self.last_fitted + datetime.timedelta(days=1)
        quantity = f"{self.label}: {name}, {first} to {self.last_validated}, %"
        if self.reported is None:
            note = f"Needs the counts to {self.last_validated}: put them in the folder that BAYESCOV_DATA names."
            return Finding(section, quantity, published, None, SHARE, note=note)
        course = self.run(["C"], self.last_validated)
        counts = self.reported.between(first).to_frame()["cumulative"].dropna()
        predicted = pd.Series(np.median(course["C"], axis=-1), course.dates)[counts.index]
        note = f"Mean relative error of the cumulative count, against {self.reported.source}."
        note += "" if published else " The paper gives no number for it."
        error = 100 * (predicted / counts - 1).abs().mean(skipna=False)
        return Finding(section, quantity, published, error, SHARE, note=note)
