"""Tian et al. (2021): Tables 1 and 2, the shares and errors in the text, and reopening on each Monday of June."""

import datetime
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from matplotlib.axes import Axes
from scipy import optimize

from bayescov.core.changes import Change
from bayescov.reproduce.figures import Picture, against_reports, lines, panels
from bayescov.reproduce.findings import DATE, EFFECT, ESTIMATE, NEEDS_POSTERIOR, SHARE, Claim, Finding
from bayescov.reproduce.subject import Course, Subject, percent_change
from bayescov.studies import study

REFIT_CAUSE = (
    "Our posterior of the paper's own model has a somewhat longer infectious period than Table 2 implies, and more "
    "unidentified infectious. Why the two posteriors differ is not known."
)

_STATES = ("New York", "New Jersey", "Connecticut", "California")
_MONDAYS = [datetime.date(2020, 6, day) for day in (1, 8, 15, 22, 29)]
_LAST, _CALIFORNIA_REOPENS = datetime.date(2020, 7, 20), datetime.date(2020, 5, 8)
_SERIES = ("C", "I_per_100k", "never_confirmed", "infections")
_FIT, _RISK, _REOPENING = "The fit (Table 1)", "The unidentified infectious (Table 2)", "Reopening"

_READING = (
    "Table 1's row D_C appears to hold the infectious period, D_C D_H / (D_C + D_H). That reading is an inference."
)
_NEAR_ONE = (
    "R after the intervention is near 1, so a few percent in the infectious period decide the trend. Table 1's "
    "rounded medians do not fix it that closely."
)
_ANCHORED = (
    "The paper prints no latent state, so the first I and D_C are set to give Table 2 on 1 and 29 June, with Table 1's "
    "other values. These rows test whether the paper's numbers follow from each other."
)
_NO_DATA = "This run follows the equations from 13 March, where the paper's chain is tied to each day's count."


def subjects(paper: str) -> list[Subject]:
    return [Subject(state, study(f"{paper}/{state.lower().replace(' ', '-')}")) for state in _STATES]


def audit(states: Sequence[Subject]) -> Iterator[Finding | Picture]:
    for state in states:
        yield from _estimates(state)
        yield from () if state.fit else _from_table_1(state)
    states = [state if state.fit else _anchored(state) for state in states]
    courses = {state: state.run(_SERIES, _LAST) for state in states}
    reopened = {state: _reopened(state) for state in states if state.claim("benchmark_date")}
    benchmark = np.median(courses[states[-1]].on("I_per_100k", _CALIFORNIA_REOPENS))
    for state, course in courses.items():
        found = list(_risk(state, course))
        if state in reopened:
            found += _reopening(state, course, reopened[state], benchmark)
        yield from (each if state.fit else replace(each, note=f"{_ANCHORED} {each.note}".strip()) for each in found)

    def gap(ax: Axes, state: Subject) -> None:
        course = courses[state]
        daily = {"infected": course["infections"][:-1], "confirmed": np.diff(course["C"], axis=0)}
        both = {label: Course(course.dates[1:], {"new": values}) for label, values in daily.items()}
        lines(ax, state.label, "people per day", "new", both)

    def infectious(ax: Axes, state: Subject) -> None:
        lines(ax, state.label, "unidentified infectious per 100,000", "I_per_100k", {"": courses[state]})
        ax.axhline(benchmark, color="0.4", linewidth=0.8, linestyle=":")

    def second_wave(ax: Axes, state: Subject) -> None:
        weeks = {f"{monday.day} June": each for monday, each in reopened[state].items()}
        lines(ax, state.label, "cumulative confirmed cases", "C", {"stays closed": courses[state], **weeks})

    caption = "Figure 6. Cumulative confirmed cases." + ("" if states[0].fit else " The run is set by Table 2 alone.")
    yield panels(_FIT, caption, states, against_reports)
    noise = " The chain's noise is on cumulative counts, so new ones can be negative." if states[0].fit else ""
    yield panels(_RISK, f"Figure 7. New infections lead new confirmations.{noise}", states, gap)
    caption = "Figure 8. The unidentified infectious. The dotted line is California's level on 8 May."
    yield panels(_RISK, caption, states, infectious)
    yield panels(_REOPENING, "Figure 9. A week of reopening from each Monday of June.", list(reopened), second_wave)


def _reopened(state: Subject) -> dict[datetime.date, Course]:
    return {day: state.run(["C"], _LAST, [Change("alpha", to="alpha0", start=day, days=7)]) for day in _MONDAYS}


def _estimates(state: Subject) -> Iterator[Finding]:
    yield from state.estimates(_FIT, ["alpha0", "eta", "m"])
    literal = next(state.estimates(_FIT, ["D_C"]))
    yield replace(literal, refit_cause=_READING)
    name, published = "forecast error", state.claim("forecast_error_percent")
    if state.fit:
        quantity = f"{state.label}: D_C read as the infectious period"
        yield replace(literal, quantity=quantity, draws=state.values("infectious_period"), note=_READING)
        yield state.validation(_FIT, name, published)
    else:
        yield Finding(_FIT, f"{state.label}: {name}, %", published, None, SHARE, note=NEEDS_POSTERIOR)


def _anchored(state: Subject) -> Subject:
    """The study with the first I and D_C, which Table 1 leaves in doubt, solved from Table 2's first and last day."""
    ends = {monday: _table_2(state, monday).number for monday in (_MONDAYS[0], _MONDAYS[-1])}
    values, names = state.study.published["values"], ("I0", "D_C")

    def at(logs: np.ndarray) -> Subject:
        published = {**state.study.published, "values": {**values, **dict(zip(names, np.exp(logs), strict=True))}}
        return replace(state, study=replace(state.study, published=published))

    def misses(logs: np.ndarray) -> list[float]:
        course = at(logs).run(["I_per_100k"], _MONDAYS[-1])
        return [np.log(course.on("I_per_100k", monday)[0] / level) for monday, level in ends.items()]

    return at(optimize.least_squares(misses, np.log([values[name] for name in names]), diff_step=1e-4).x)


def _table_2(state: Subject, monday: datetime.date) -> Claim:
    return Claim.of(state.results[f"I_per_100k_june_{monday.day}"])


def _trend(state: Subject, course: Course, reading: str = "", cause: str = "") -> Finding:
    first, last = _MONDAYS[0], _MONDAYS[-1]
    published = Claim(round(_table_2(state, last).number / _table_2(state, first).number, 3))
    ratio = course.on("I_per_100k", last) / course.on("I_per_100k", first)
    return Finding(_RISK, f"{state.label}: I on 29 June over 1 June{reading}", published, ratio, EFFECT, cause=cause)


def _from_table_1(state: Subject) -> Iterator[Finding]:
    """Test the trend of I under both readings of Table 1's row D_C. The unknown first I hardly affects that trend."""
    literal = state.run(_SERIES, _LAST, [Change("D_C", to=state.results["D_C"][0])])
    yield _trend(state, literal, ", D_C as printed", _READING)
    yield _trend(state, state.run(_SERIES, _LAST), ", D_C read as the infectious period", _NEAR_ONE)


def _risk(state: Subject, course: Course) -> Iterator[Finding]:
    if state.fit:
        yield _trend(state, course)
    else:
        for name, label in (("D_C", "D_C"), ("infectious_period", "infectious period")):
            quantity, cause = f"{state.label}: {label} that Table 2 implies, against the row D_C", _READING
            yield Finding(_RISK, quantity, state.claim("D_C"), state.values(name), ESTIMATE, cause=cause)
    for monday in _MONDAYS:
        circular = not state.fit and monday in (_MONDAYS[0], _MONDAYS[-1])
        quantity = f"{state.label}: I per 100,000 on {monday.day} June{', an input' * circular}"
        level = course.on("I_per_100k", monday)
        yield Finding(_RISK, quantity, _table_2(state, monday), level, ESTIMATE, circular=circular)
    share = 100 * course.on("never_confirmed", state.last_fitted)
    quantity = f"{state.label}: infected and not confirmed on 24 May, %"
    yield Finding(_RISK, quantity, state.claim("never_confirmed_percent"), share, SHARE, cause=_NO_DATA)


def _reopening(
    state: Subject, closed: Course, reopened: dict[datetime.date, Course], benchmark: float
) -> Iterator[Finding]:
    for monday, course in reopened.items():
        quantity = f"{state.label}: extra cases by 20 July after reopening on {monday.day} June, %"
        published = state.claim(f"excess_percent_reopening_june_{monday.day}")
        excess = percent_change(course.final_size, closed.final_size)
        yield Finding(_REOPENING, quantity, published, excess, EFFECT, cause=_NO_DATA)
    nearest = np.argmin([abs(closed.on("I_per_100k", monday) - benchmark) for monday in _MONDAYS], axis=0)
    yield Finding(
        _REOPENING,
        f"{state.label}: Monday on which I per 100,000 is nearest California's on 8 May",
        state.claim("benchmark_date"),
        _MONDAYS[0].toordinal() + 7 * nearest,
        DATE,
        note="The paper asks only for a value close to California's. The nearest Monday of June is our reading.",
        cause="California's level lies between those of two Mondays, and the paper takes the other.",
    )
