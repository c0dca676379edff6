"""Worden et al. (2020): the effects of tracing and masks, R around shelter in place, and the counterfactuals."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import cast

import numpy as np
from matplotlib.axes import Axes

from bayescov.models.papers.worden.model import Worden
from bayescov.report import style
from bayescov.reproduce.figures import Picture, lines, panels
from bayescov.reproduce.findings import EFFECT, ESTIMATE, NEEDS_POSTERIOR, SHARE, VALUE, Claim, Finding
from bayescov.reproduce.subject import Subject
from bayescov.studies import study

REFIT_CAUSE = (
    "NUTS fits the expected course to raw counts, where the paper resamples simulated outbreaks, and the authors' own "
    "release of the counts is not at hand."
)

_INPUTS, _FIT, _WITHOUT = "The effects of tracing and masks", "Shelter in place", "The counterfactuals"
_EARLY_GROWTH = (
    "The counts before 17 March grow faster than the published R allows, by the paper's own method too. Several "
    "index cases, with R counted from simulated transmissions, would come close, but the paper states one."
)
_UNKNOWN_P = (
    "The effect of tracing grows with the detection probability p, which the counts do not identify and the paper "
    "does not report. Its ratio is what p near 0.05 gives."
)
_UNEVEN_MASKS = (
    "The paper's own medians conflict: removing masks multiplies cases by 1.14 with tracing and by 1.29 without. "
    "It reports no number of runs, so this may be simulation noise."
)
_CAUSES = {"no tracing": _UNKNOWN_P, "no masks": _UNEVEN_MASKS, "neither": _UNKNOWN_P}


def subjects(paper: str) -> list[Subject]:
    return [Subject("San Francisco", study(f"{paper}/san-francisco"), draws=4000)]


def audit(cities: Sequence[Subject]) -> Iterator[Finding | Picture]:
    (city,) = cities
    model = cast(Worden, city.study.model)
    if not city.fit:
        yield from _inputs(city, model)
    yield from _reproduction(city)

    scenarios = {"fitted": [], **model.without_interventions()}
    courses = {name: city.run(["reports", "R_t"], city.last_fitted, changes) for name, changes in scenarios.items()}
    last_week = {name: course["reports"][-7:].mean(axis=0) for name, course in courses.items()}
    yield from _counterfactuals(city, last_week)

    def course_of(ax: Axes, name: str) -> None:
        if name == "reports" and city.reported is not None:
            ax.plot(city.reported.dates, city.reported.new, "o", ms=2.5, color="0.3", label="reported")
        lines(ax, city.label, model.outline.labels[name], name, courses)

    def spread(ax: Axes, _: None) -> None:
        edges = np.linspace(0, max(np.quantile(each, 0.975) for each in last_week.values()), 50)
        for position, (name, values) in enumerate(last_week.items()):
            ax.stairs(np.histogram(values, edges)[0] / len(values), edges, label=name, **style.line_style(position))
            ax.axvline(np.median(values), linewidth=0.7, **style.line_style(position))
        ax.set_xlabel("expected reports per day")
        style.finish(ax, city.label, "share of draws", "")

    caption = "Figure 2. R and daily reports, with and without tracing and masks."
    yield panels(_WITHOUT, caption, ["R_t", "reports"], course_of)
    if city.fit:
        yield panels(_WITHOUT, "Figure 3. Daily reports over 13 to 19 May, with their medians.", [None], spread)


def _inputs(city: Subject, model: Worden) -> Iterator[Finding]:
    cause = "The paper leaves open how it rounds delays and treats early onsets. The readings differ by up to 4 points."
    for delay, key in ((None, ""), (5, "_delay_5"), (13, "_delay_13")):
        quantity = f"Transmission that tracing can prevent, mean delay {delay or model.reporting.mean:g} days, %"
        share = 100 * model.tracing_share(delay)
        yield Finding(_INPUTS, quantity, city.claim(f"tracing_percent{key}"), share, SHARE, cause=cause)
    contact, overall = Worden.mask_effect(settings=1), Worden.mask_effect()
    yield Finding(_INPUTS, "Mask effect on a contact, %", city.claim("mask_percent_per_contact"), 100 * contact, SHARE)
    yield Finding(_INPUTS, "Mask effect on R, %", city.claim("mask_percent"), 100 * overall, SHARE)
    yield Finding(_INPUTS, "Factor on R without masks", city.claim("inflation_without_masks"), 1 / (1 - overall), VALUE)
    for setting in ("household", "neighbourhood", "workplace"):
        note = "The paper does not print the inputs. The mask effect on R takes these shares as given."
        published = city.claim(f"{setting}_percent")
        yield Finding(_INPUTS, f"Share of transmission in the {setting}, %", published, None, SHARE, note=note)


def _reproduction(city: Subject) -> Iterator[Finding]:
    before, after = (replace(each, centre="mean") for each in city.estimates(_FIT, ["R1", "R2"]))
    yield replace(before, quantity="R before 17 March (R1)", refit_cause=_EARLY_GROWTH)
    yield replace(after, quantity="R from 17 March to 7 April (R2)")
    yield replace(
        before,
        quantity="Reduction of R, %",
        published=city.claim("reduction_percent"),
        draws=100 * city.values("reduction") if city.fit else None,
        refit_cause=_EARLY_GROWTH,
    )


def _counterfactuals(city: Subject, last_week: dict[str, np.ndarray]) -> Iterator[Finding]:
    published = {name: city.results[f"daily_cases_{name.replace(' ', '_')}"] for name in last_week}
    for name, values in last_week.items():
        draws, note = (values, "") if city.fit else (None, NEEDS_POSTERIOR)
        quantity, cause = f"Daily cases, 13 to 19 May: {name}", _CAUSES.get(name, "")
        yield Finding(_WITHOUT, quantity, Claim(published[name]), draws, ESTIMATE, note=note, refit_cause=cause)
    note = "The published value is from the paper's two medians."
    note += "" if city.fit else f" The run assumes p = {city.median('p'):g}, and R3 and R4 as the study's notes say."
    for name, cause in _CAUSES.items():
        rise = Claim(round(100 * (published[name] / published["fitted"] - 1), 1))
        draws = 100 * (last_week[name] / last_week["fitted"] - 1)
        quantity = f"Rise in daily cases, 13 to 19 May: {name}, %"
        yield Finding(_WITHOUT, quantity, rise, draws, EFFECT, note=note, cause=cause, refit_cause=cause)
