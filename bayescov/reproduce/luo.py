"""Luo et al. (2020 and 2021): R, the peak and size, Tables 4 and 5, and changes of phi and q at a date."""

import datetime
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from matplotlib.axes import Axes

from bayescov.core.changes import Change
from bayescov.dynamics.households import household_network
from bayescov.reproduce.figures import Picture, against_reports, lines, panels
from bayescov.reproduce.findings import CORRELATION, DATE, DAYS, EFFECT, ESTIMATE, SHARE, VALUE, Claim, Finding
from bayescov.reproduce.subject import Course, Subject, percent_change
from bayescov.studies import study
from bayescov.studies.catalogue import bundled_studies

REFIT_CAUSE = (
    "The priors are ours, and the counts determine only one to three combinations of the eight estimated quantities. "
    "Judge a refit by its curve."
)

# Households of 1 to 10 people in the 2010 census (National Bureau of Statistics of China).
_HOUSEHOLDS = (58396327, 97947686, 107978654, 70598493, 40332512, 16887554, 5753970, 2235271, 942511, 861218)
_ESTIMATED = ("beta1", "beta2", "p", "E_init", "A_init", "SS_init", "SE_init", "SA_init")
_DAYS, _SHOWN, _MARCH = 365, 90, datetime.date(2020, 3, 1)
_FIGURES = {"luo2020": (6, 7, 8, 9), "luo2021": (7, 8, 9, 10)}
_NETWORK, _FIT, _COURSE = "The network", "The fit (Tables 2 and 3)", "R, peak and size"
_SWEEPS, _CHANGES = "Sweeps of q and phi (Tables 4 and 5)", "Changes at a date"

_OFFSET = (
    "Every published size for Hubei is about 8,650 above what its stated first count of 13,522 gives, as if the count "
    "began near 22,170. The paper gives no such number."
)
_THRESHOLD = (
    "The paper does not define duration. Here it ends when I stays below a level, which is set so that the row marked "
    "as an input comes out as published."
)
_HALVED = (
    "The paper does not say what else changes with [S]. Here N and the links are kept; halving N too gives less than "
    "the published rise."
)


def subjects(paper: str) -> list[Subject]:
    """The two regions, and then any provinces, for which the paper gives no values."""
    regions = {"Outside Hubei": f"{paper}/outside-hubei", "Hubei": f"{paper}/hubei"}
    provinces = [name for name in bundled_studies() if name.startswith(paper) and name not in regions.values()]
    regions |= {name.partition("/")[2].capitalize(): name for name in provinces}
    return [Subject(label, study(name), draws=200) for label, name in regions.items()]


@dataclass(frozen=True, eq=False)
class _Region:
    """A region's runs, which its findings and figures share."""

    subject: Subject

    def run(self, *changes: Change) -> Course:
        return self.subject.run(["I", "C", "high_risk_links"], _DAYS, changes)

    @cached_property
    def baseline(self) -> Course:
        return self.run()

    @cached_property
    def table(self) -> dict[str, Course]:
        results = self.subject.results
        rows = {f"q = 1/{days}": Change("q", to=1 / days) for days in results["table_incubation_days"]}
        rows |= {f"phi = {phi}": Change("phi", to=phi) for phi in results["table_phi"]}
        return {label: self.run(change) for label, change in rows.items()}

    @cached_property
    def threshold(self) -> np.ndarray:
        return _level_for(next(iter(self.table.values())), self.subject.results["table_duration"][0])

    @cached_property
    def isolation(self) -> dict[float, dict[str, Course]]:
        """The scenarios of isolation, for each share of the population that is exposed."""
        peak, runs = self.subject.results["peak_date"], {}
        for share, changes in ((1.0, [(0.5, peak), (0.1, peak)]), (0.5, [(0.1, peak), (0.1, _MARCH)])):
            exposed = Change("S", scale=share)
            runs[share] = {"no change": self.run(exposed)} | {
                f"phi to {phi} on {_day(date)}": self.run(exposed, Change("phi", to=phi, start=date))
                for phi, date in changes
            }
        return runs

    @cached_property
    def detection(self) -> dict[str, Course]:
        fast, _, slow = self.subject.results["table_incubation_days"]
        return {
            f"q to 1/{days} on {_day(date)}": self.run(Change("q", to=1 / days, start=date))
            for date in (self.subject.results["peak_date"], _MARCH)
            for days in (slow, fast)
        }

    @property
    def size_cause(self) -> str:
        return _OFFSET if self.subject.label == "Hubei" else ""

    def name(self, quantity: str) -> str:
        return f"{self.subject.label}: {quantity}"


def _day(date: datetime.date) -> str:
    return f"{date.day} {date:%B}"


def _level_for(course: Course, duration: int) -> np.ndarray:
    """The threshold on I that gives the published ``duration``: the median I half a day before that."""
    return np.sqrt(np.nanmedian(course["I"][duration - 1 : duration + 1], axis=-1).prod())


def audit(everywhere: Sequence[Subject]) -> Iterator[Finding | Picture]:
    regions = [_Region(each) for each in everywhere if each.results]
    refitted = everywhere[0].fit is not None
    if not refitted:
        yield from _network(*everywhere[:2])
    for subject in everywhere:
        yield from subject.estimates(_FIT, _ESTIMATED if subject.results else ())
        if subject.last_validated > subject.last_fitted and (subject.results or refitted):
            yield subject.validation(_FIT, "validation error")
    for region in regions:
        for part in (_course, _tables, _peak_correlation, _isolation, _detection):
            yield from part(region)
    shown = [each for each in everywhere if each.results or refitted]
    yield panels(_FIT, f"Figure{'s 4 and 11' if shown[2:] else ' 4'}. Cumulative cases.", shown, against_reports)
    yield from _figures(regions, refitted)


def _network(outside: Subject, hubei: Subject) -> Iterator[Finding]:
    households = dict(enumerate(_HOUSEHOLDS, 1))
    linked, isolated = household_network(households), household_network(households, outside_links=0)
    census = "The 2010 census stands in for the paper's table of 2018, which it does not print."
    yield Finding(
        _NETWORK, "Clustering, households isolated", outside.claim("phi_isolated"), isolated.clustering, VALUE
    )
    yield Finding(_NETWORK, "Clustering, phi", outside.claim("phi"), linked.clustering, VALUE, cause=census)
    note = "The paper gives no formula for seven outside contacts a person."
    yield Finding(_NETWORK, "Clustering, back at work", outside.claim("phi_at_work"), None, VALUE, note=note)
    yield Finding(_NETWORK, "Outside Hubei: mean degree", outside.claim("n"), linked.degree, VALUE, cause=census)
    note = "Needs Hubei's households by size, which the paper does not print."
    yield Finding(_NETWORK, "Hubei: mean degree", hubei.claim("n"), None, VALUE, note=note)


def _course(region: _Region) -> Iterator[Finding]:
    subject, baseline, name = region.subject, region.baseline, region.name
    claim = subject.claim
    cause = "The published R leaves out the factor (1 - phi) of the paper's own formula."
    printed = subject.values("R_printed")
    yield Finding(_COURSE, name("R by the printed formula"), claim("R"), printed, VALUE, cause=cause, refit_cause=cause)
    yield Finding(_COURSE, name("R without (1 - phi)"), claim("R"), subject.values("R_published"), VALUE)
    yield Finding(_COURSE, name("peak date"), claim("peak_date"), baseline.peak_date, DATE)
    if claim("peak_size"):
        yield Finding(_COURSE, name("peak size"), claim("peak_size"), baseline["I"].max(axis=0), VALUE)
    yield Finding(_COURSE, name("final size"), claim("final_size"), baseline.final_size, VALUE, cause=region.size_cause)
    if end := subject.results.get("end_date"):
        cause = "The text's end is earlier than the duration that the paper's own tables imply."
        ends = baseline.date_of(baseline.duration(region.threshold))
        yield Finding(_COURSE, name("end of the outbreak"), Claim(end), ends, DATE, note=_THRESHOLD, cause=cause)
        size, cause = baseline.on("C", end), region.size_cause
        yield Finding(_COURSE, name(f"size on {_day(end)}"), claim("size_at_end"), size, VALUE, cause=cause)
        error = abs(percent_change(size, subject.results["reported_size_at_end"]))
        quantity = name("error of that size against the count that the paper quotes, %")
        yield Finding(_COURSE, quantity, claim("size_error_percent"), error, SHARE, cause=cause)
        rise = np.diff(baseline["high_risk_links"][:_SHOWN], axis=0).max(axis=0)
        yield Finding(_COURSE, name("largest daily change of [SE] + [SA]"), claim("links_change"), rise, VALUE)


def _tables(region: _Region) -> Iterator[Finding]:
    results = region.subject.results
    reversed_trend = "Outside Hubei a larger q delays the peak of I, where the paper has it come sooner."
    late = "Most published peaks are a day later than ours, as if the first day were counted as 1."
    slip = "The size at the lowest q is out of line with the table's other rows, and is probably a slip."
    for row, (label, course) in enumerate(region.table.items()):
        peak_cause = reversed_trend if label.startswith("q") and not region.size_cause else late
        columns = {
            "peak_size": (course["I"].max(axis=0), VALUE, ""),
            "peak_date": (course.peak_date, DATE, peak_cause),
            "final_size": (course.final_size, VALUE, region.size_cause or slip * (row == 2)),
            "duration": (course.duration(region.threshold), DAYS, ""),
        }
        for column, (draws, kind, cause) in columns.items():
            if published := results.get(f"table_{column}"):
                circular = kind is DAYS and not row
                quantity = region.name(f"{label}, {column.replace('_', ' ')}{', an input' * circular}")
                note, claim = _THRESHOLD * (kind is DAYS), Claim(published[row])
                yield Finding(_SWEEPS, quantity, claim, draws, kind, note=note, cause=cause, circular=circular)
    labels, sizes = list(region.table), results["table_final_size"]
    for first, last in ((0, 2), (3, 5)):
        change = region.table[labels[last]].final_size - region.table[labels[first]].final_size
        quantity = region.name(f"change of final size from {labels[first]} to {labels[last]}")
        cause = slip if labels[first].startswith("q") else ""
        yield Finding(_SWEEPS, quantity, Claim(sizes[last] - sizes[first]), change, EFFECT, cause=cause)


def _peak_time(series: Mapping[str, np.ndarray]) -> np.ndarray:
    """The time of the peak, from a parabola through the highest three days. Whole days would give tied ranks."""
    day = np.clip(series["I"].argmax(axis=0), 1, len(series["I"]) - 2)
    before, top, after = np.take_along_axis(series["I"], day + np.array([[-1], [0], [1]]), axis=0)
    return day + (before - after) / (2 * (before - 2 * top + after))


def _peak_correlation(region: _Region) -> Iterator[Finding]:
    subject = region.subject
    if not (published := subject.claim("peak_prcc_p_value")):
        return
    fast, _, slow = subject.results["table_incubation_days"]
    vary: dict[str, object] = {"q": (1 / slow, 1 / fast)}
    for name in ("beta1", "beta2", "p"):
        _, lower, upper = subject.results[name]
        vary[name] = f"Normal({subject.median(name)}, {(upper - lower) / 3.92})"
    found = subject.what_if.sensitivity({"peak": _peak_time}, vary, days=30, random_seed=0)
    note = "1,000 runs with q uniform over the table's range, and beta1, beta2 and p normal with Table 2's spread."
    if subject.claim("peak_prcc"):
        quantity = region.name("PRCC of peak time with the incubation period")
        yield Finding(_SWEEPS, quantity, subject.claim("peak_prcc"), -found.prcc["q"].iloc[0], CORRELATION, note=note)
    cause = "Over 1,000 runs even a correlation of 0.1 has p below 0.002. The paper does not describe its test."
    quantity, p_value = region.name("p-value of the PRCC of peak time with q"), found.p_values["q"].iloc[0]
    yield Finding(_SWEEPS, quantity, published, p_value, ESTIMATE, note=note, cause=cause, refit_cause=cause)


def _isolation(region: _Region) -> Iterator[Finding]:
    subject, baseline, name = region.subject, region.baseline, region.name
    for label, course in list(region.isolation[1.0].items())[1:]:
        change = percent_change(course.final_size, baseline.final_size)
        yield Finding(_CHANGES, name(f"{label}, change of size, %"), subject.claim("phi_change"), change, EFFECT)
    low, high = (region.run(Change("S", scale=share)).final_size for share in (0.35, 0.55))
    cause = "With the links kept, fewer susceptibles each have more of them, so the epidemic is larger."
    quantity = name("[S](0) / N from 0.35 to 0.55, change of size, %")
    change = percent_change(high, low)
    yield Finding(_SWEEPS, quantity, subject.claim("exposed_change"), change, EFFECT, cause=cause, refit_cause=cause)
    (_, halved), (label, relaxed), (later_label, later) = region.isolation[0.5].items()
    (size_before, size), (days_before, days) = subject.results["halved_sizes"], subject.results["halved_durations"]
    label, level = f"[S] halved and {label}", _level_for(baseline, days_before)
    found = Finding(_CHANGES, name(f"{label}, final size"), Claim(size), relaxed.final_size, VALUE, cause=_HALVED)
    yield replace(found, cause=f"{region.size_cause} {_HALVED}".strip())
    note = "The rise is over the run with the whole of [S], as in the paper. Halving [S] alone causes much of it."
    rise, published = relaxed.final_size - baseline.final_size, Claim(size - size_before)
    yield Finding(_CHANGES, name(f"{label}, rise of size"), published, rise, EFFECT, note=note, cause=_HALVED)
    found = replace(found, kind=DAYS, note=_THRESHOLD)
    quantity, draws = name("duration before these changes, an input"), baseline.duration(level)
    yield replace(found, quantity=quantity, published=Claim(days_before), draws=draws, circular=True)
    yield replace(found, quantity=name(f"{label}, duration"), published=Claim(days), draws=relaxed.duration(level))
    if small := subject.claim("march_change"):
        change = percent_change(later.final_size, halved.final_size)
        yield Finding(_CHANGES, name(f"[S] halved and {later_label}, change of size, %"), small, change, EFFECT)


def _detection(region: _Region) -> Iterator[Finding]:
    subject, name = region.subject, region.name
    if "q_change_sizes" not in subject.results:
        return
    for (label, course), size in zip(region.detection.items(), subject.results["q_change_sizes"], strict=False):
        yield Finding(_CHANGES, name(f"{label}, final size"), Claim(size), course.final_size, VALUE)
    slow, fast, slow_in_march, fast_in_march = region.detection.values()
    sooner = slow.duration(region.threshold) - fast.duration(region.threshold)
    quantity = name("days by which the higher q ends it sooner")
    cause = "The paper says about a week, and the gap depends on the level that ends the epidemic."
    yield Finding(_CHANGES, quantity, subject.claim("q_change_days"), sooner, DAYS, note=_THRESHOLD, cause=cause)
    change = percent_change(fast_in_march.final_size, slow_in_march.final_size)
    quantity = name("the higher q against the lower from 1 March, change of size, %")
    yield Finding(_CHANGES, quantity, subject.claim("march_change"), change, EFFECT)


def _figures(regions: Sequence[_Region], refitted: bool) -> Iterator[Picture]:
    sweep, contour, isolation, detection = _FIGURES[regions[0].subject.study.name.partition("/")[0]]

    def draw(ax: Axes, panel: tuple[str, str, dict[str, Course]]) -> None:
        title, name, courses = panel
        lines(ax, title, regions[0].subject.study.model.outline.labels[name], name, courses, _SHOWN)

    def surface(ax: Axes, region: _Region) -> None:
        grid = {"phi": np.linspace(0.1, 0.5, 6).tolist(), "share": np.linspace(0.35, 0.55, 6).tolist()}
        runs = region.subject.study.sweep(
            grid, lambda phi, share: [Change("phi", to=phi), Change("S", scale=share)], days=2 * _DAYS
        )
        runs.plot_contour(ax=ax).set_title(region.subject.label, loc="left", fontsize="medium")
        ax.set_ylabel("exposed share, [S](0) / N")
        ax.figure.axes[-1].set_ylabel("size after two years")

    by_label = {region.subject.label: region for region in regions}
    baselines = [
        (label, name, {"": each.baseline}) for name in ("I", "high_risk_links") for label, each in by_label.items()
    ]
    yield panels(_COURSE, "Figure 5, and the links that can transmit.", baselines, draw)
    sweeps = [(label, "I", dict(list(each.table.items())[:3])) for label, each in by_label.items()]
    yield panels(_SWEEPS, f"Figure {sweep}. The incubation period.", sweeps, draw)
    if not refitted:
        yield panels(_SWEEPS, f"Figure {contour}. Final size over phi and the exposed share.", regions, surface)
    shares = [
        (f"{label}, [S](0) / N = {share:g}", "C", courses)
        for label, each in by_label.items()
        for share, courses in each.isolation.items()
    ]
    yield panels(_CHANGES, f"Figure {isolation}. Changes of phi.", shares, draw)
    changes = [(label, "I", each.detection) for label, each in by_label.items()]
    yield panels(_CHANGES, f"Figure {detection}. Changes of q.", changes, draw)
