"""Feng et al. (2022) under both closures: Table 3, R, the two cities compared, PRCCs and reopening."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from bayescov.api.whatif_results import Sensitivity, correlations_of
from bayescov.core.changes import Change
from bayescov.core.encoding import encode
from bayescov.dynamics.households import household_network
from bayescov.report import style
from bayescov.reproduce.figures import Picture, against_reports, lines, panels
from bayescov.reproduce.findings import CORRELATION, DAYS, EFFECT, VALUE, Claim, Finding
from bayescov.reproduce.subject import Course, Subject, percent_change
from bayescov.scenarios.outcomes import Outcome
from bayescov.studies import study

REFIT_CAUSE = (
    "The priors are ours, the counts have been revised, and they determine only three to six combinations of the ten "
    "estimated quantities. Judge a refit by its curve."
)

# Thousands of households of 1 to 7 or more people in 2019: the US Census Bureau's shares (table HH-4) times its total.
_HOUSEHOLDS = (36479, 44373, 19374, 16413, 7429, 2909, 1602)
_ESTIMATED = ("beta1", "beta2", "k", "alpha", "E_init", "A_init", "SS_init", "SE_init", "SA_init", "SI_init")
_VARIED = ("beta1", "beta2", "q", "phi", "p", "epsilon", "gamma1", "gamma2", "gamma4")
_DAYS, _SHOWN = 6000, 1460
_SHORT_RUNS, _LONG_RUNS, _PRCC_DAYS = 1000, 300, 3000
_R_DAYS = range(0, 116, 5)
_INPUTS, _FIT, _CITIES = "The network and the first day (Table 3)", "The fit and R", "The two cities compared"
_PRCC, _REOPENING = "Partial rank correlations", "Reopening"
_SWAPS = {"other_rates": "the other city's rates", "other_density": "the other city's density"}
_OPENINGS = {
    "never": "never reopens",
    "other_alpha": "the other city's alpha",
    "earlier": "reopens a week earlier",
    "later": "reopens two weeks later",
}

_PRINTED = (
    "Table 3's [SRA] gives each recovered person over a thousand neighbours. The printed closure destroys those links "
    "within two days, so the mean degree and transmission fall far below what the paper's results need."
)
_RECONSTRUCTED = (
    "Reconstruction, not in the paper: three triples lose their clustering term. It was chosen among about twenty "
    "alternatives for its closeness to these same numbers, so agreement does not show what the authors ran."
)
_TIMING = (
    "No reading that we tried gives the published effects of timing. A solver that steps across the one-day pulse "
    "delivers a different share of it on each date, which might."
)
_SPREADS = "The paper gives the spreads of beta1 and beta2 only. The others here have a standard deviation of 5%."


def subjects(paper: str) -> list[Subject]:
    cities = {"New York": study(f"{paper}/new-york"), "San Francisco": study(f"{paper}/san-francisco")}
    return [
        *(Subject(f"{name}, as printed", city, draws=100) for name, city in cities.items()),
        *(
            Subject(f"{name}, reconstruction", city.set(closure="reconstructed"), draws=100)
            for name, city in cities.items()
        ),
    ]


def _is_printed(city: Subject) -> bool:
    return encode(city.study.model)["closure"] == "printed"


def audit(cities: Sequence[Subject]) -> Iterator[Finding | Picture]:
    if not cities[0].fit:
        yield from _inputs(cities[:2])
    runs: dict[Subject, dict[str, Course]] = {}
    correlations = {city: _sensitivity(city) for city in cities}
    for pair in (cities[:2], cities[2:]):
        found = []
        for city, other in (pair, pair[::-1]):
            runs[city] = {
                name: city.run(["I", "C", "R_t"], _DAYS, changes) for name, changes in _scenarios(city, other).items()
            }
            found += [*_fit(city, runs[city]["baseline"]), *_effects(city, runs[city])]
            found += _correlations(city, correlations[city])
        found += _comparison(pair[1], *(runs[city]["baseline"] for city in pair))
        for each in found:
            if _is_printed(pair[0]):
                yield replace(each, cause=each.cause or _PRINTED)
            else:
                yield replace(each, note=f"{_RECONSTRUCTED} {each.note}".strip())
    yield from _figures(runs, correlations)


def _inputs(cities: Sequence[Subject]) -> Iterator[Finding]:
    network = household_network(dict(enumerate(_HOUSEHOLDS, 1)), outside_links=3)
    note = "From the US Census Bureau's households of 2019, with the outside links summed over all sizes."
    yield Finding(_INPUTS, "Mean degree, n0", cities[0].claim("n0"), network.degree, VALUE, note=note)
    yield Finding(_INPUTS, "Clustering, phi", cities[0].claim("phi"), network.clustering, VALUE, note=note)
    for city in cities:
        label, table = city.label.partition(",")[0], city.study.published["initial"]
        by_formula = replace(city.study, published={"values": city.study.published["values"]}).simulate(1).iloc[0]
        for state, published in table.items():
            found = Finding(_INPUTS, f"{label}: initial [{state}]", Claim(published), by_formula[state], VALUE)
            if state == "SRA":
                cause = "Equation 37 counts a mixed pair twice. The table has the remainder before it is halved."
                yield replace(found, quantity=f"{found.quantity} by equation 37", draws=found.draws / 2, cause=cause)
                found = replace(found, quantity=f"{found.quantity} without halving")
            yield found


def _scenarios(city: Subject, other: Subject) -> dict[str, list[Change]]:
    def density(each: Subject) -> float:
        return each.median("N") / each.results["area_km2"]

    factor = density(other) / density(city)
    # At the published values S and [SRA] are given, so they must be scaled too. In a fit the paper's formulas compute
    # them from N and the estimated links.
    scaled = ("N", "SS_init", "SE_init", "SA_init") if city.fit else ("N", "SS", "SE", "SA", "SRA")
    people = [] if city.fit else [Change("S", to=f"S + ({factor} - 1) * N")]
    return {
        "baseline": [],
        "other_rates": [Change(name, to=other.median(name)) for name in ("beta1", "beta2")],
        "other_density": [*(Change(name, scale=factor) for name in scaled), *people],
        "never": [Change("alpha", to=0)],
        "other_alpha": [Change("alpha", to=other.median("alpha"))],
        "earlier": [Change("t_i", to="t_i - 7")],
        "later": [Change("t_i", to="t_i + 14")],
    }


def _fit(city: Subject, baseline: Course) -> Iterator[Finding]:
    if city.fit or _is_printed(city):
        yield from city.estimates(_FIT, _ESTIMATED)
    yield Finding(_FIT, f"{city.label}: R0", city.claim("R0"), city.values("R0"), VALUE)
    fitted, reopened = baseline["R_t"][: _R_DAYS[-1] + 1], round(city.median("t_i")) + 1
    extremes = {
        "highest_Re": fitted.max(axis=0),
        "lowest_Re": fitted.min(axis=0),
        "Re_after_reopening": fitted[reopened:].max(axis=0),
    }
    for key, values in extremes.items():
        if published := city.claim(key):
            yield Finding(_FIT, f"{city.label}: {key.replace('_', ' ')}, to 20 July", published, values, VALUE)


def _longer(course: Course, baseline: Course, draws: int | None = None) -> np.ndarray:
    with np.errstate(invalid="ignore"):
        return course.duration(1)[:draws] - baseline.duration(1)[:draws]


def _comparison(san_francisco: Subject, east: Course, west: Course) -> Iterator[Finding]:
    label, claim = san_francisco.label, san_francisco.claim
    # The two posteriors are independent, so any pairing of their draws will do.
    draws = min(len(east.final_size), len(west.final_size))
    ratio = west.final_size[:draws] / east.final_size[:draws]
    yield Finding(_CITIES, f"{label}: final size over New York's", claim("size_over_new_york"), ratio, EFFECT)
    note = "The paper does not define duration. Here it ends when I stays below 1."
    longer = _longer(west, east, draws)
    yield Finding(_CITIES, f"{label}: days longer than New York", claim("days_past_new_york"), longer, DAYS, note=note)


def _effects(city: Subject, runs: Mapping[str, Course]) -> Iterator[Finding]:
    baseline = runs["baseline"]
    for key, label in (_SWAPS | _OPENINGS).items():
        course, cause = runs[key], _TIMING if key in ("earlier", "later") else ""
        effects = {
            "size_percent": ("change of final size, %", percent_change(course.final_size, baseline.final_size), EFFECT),
            "size_ratio": ("factor on final size", course.final_size / baseline.final_size, EFFECT),
            "days": ("change of duration, days", _longer(course, baseline), DAYS),
        }
        note = "The area is kept, so the population and its links scale with the density." * (key == "other_density")
        for effect, (name, draws, kind) in effects.items():
            if published := city.claim(f"{key}_{effect}"):
                section, quantity = _CITIES if key in _SWAPS else _REOPENING, f"{city.label}: {label}, {name}"
                yield Finding(section, quantity, published, draws, kind, note=note, cause=cause)


def _r_on(day: int, series: Mapping[str, np.ndarray]) -> np.ndarray:
    return series["R_t"][day]


def _sensitivity(city: Subject) -> Sensitivity:
    """The PRCCs of R0, the final size and Re over time. The last two need long runs, so they use fewer of them."""
    centres = {name: city.median(name) for name in _VARIED}
    vary = {name: f"Normal({value}, {city.results.get(f'{name}_sd', 0.05 * value)})" for name, value in centres.items()}
    outcomes: dict[str, Outcome] = {
        "final_size": "final_size",
        **{f"day {day}": partial(_r_on, day) for day in _R_DAYS},
    }
    long = correlations_of(city.what_if.sensitivity(outcomes, vary, runs=_LONG_RUNS, days=_PRCC_DAYS, random_seed=0))
    short = correlations_of(city.what_if.sensitivity("R0", vary, runs=_SHORT_RUNS, days=1, random_seed=0))
    both = replace(long.outcomes, wanted={**short.outcomes.wanted, **outcomes})
    return Sensitivity(replace(long, prcc=pd.concat([short.prcc, long.prcc]), outcomes=both))


def _correlations(city: Subject, found: Sensitivity) -> Iterator[Finding]:
    solved = found.values["final_size"].count()
    size = f"From {solved} runs of {_PRCC_DAYS:,} days, so the standard error is up to {solved**-0.5:.2f}."
    notes = {"final_size": size + f" {_LONG_RUNS - solved} more failed and are left out." * int(solved < _LONG_RUNS)}
    if city.fit or _is_printed(city):
        notes = {"R0": ""} | notes
    for outcome, note in notes.items():
        for name in _VARIED:
            if published := city.claim(f"prcc_{outcome}_{name}"):
                quantity = f"{city.label}: |PRCC| of {outcome.replace('_', ' ')} with {name}"
                value = abs(found.prcc[name][outcome])
                yield Finding(
                    _PRCC, quantity, published, value, CORRELATION, note=note, cause=_SPREADS, refit_cause=_SPREADS
                )


def _figures(runs: Mapping[Subject, Mapping[str, Course]], found: Mapping[Subject, Sensitivity]) -> Iterator[Picture]:
    def scenarios(labels: Mapping[str, str], name: str, days: int, ax: Axes, city: Subject) -> None:
        courses = {label: runs[city][key] for key, label in {"baseline": "baseline", **labels}.items()}
        unit = "cumulative confirmed cases" if name == "C" else "effective reproduction number"
        lines(ax, city.label, unit, name, courses, days)
        if name == "R_t":
            ax.axhline(1, color="0.4", linewidth=0.8)

    def bars(ax: Axes, city: Subject) -> None:
        correlations = correlations_of(found[city])
        Sensitivity(replace(correlations, prcc=correlations.prcc.iloc[:2])).plot(ax=ax)
        ax.set_title(city.label, loc="left", fontsize="medium")

    def over_time(ax: Axes, city: Subject) -> None:
        for position, name in enumerate(_VARIED):
            ax.plot(_R_DAYS, found[city].prcc[name].iloc[2:], label=style.symbol(name), **style.line_style(position))
        ax.set(xlabel="days from 27 March", ylim=(-1.02, 1.02))
        ax.legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False, fontsize="small")
        style.finish(ax, city.label, "PRCC with Re")

    cities, window = list(runs), _R_DAYS[-1] + 1
    yield panels(_FIT, "Figure 2. Cumulative confirmed cases.", cities, against_reports)
    yield panels(_FIT, "Figure 3. The effective reproduction number.", cities, partial(scenarios, {}, "R_t", window))
    yield panels(_CITIES, "Figure 4. Rates and densities swapped.", cities, partial(scenarios, _SWAPS, "C", _SHOWN))
    yield panels(_PRCC, f"Figure 5, a to d. PRCCs with R0 and the final size. {_SPREADS}", cities, bars)
    yield panels(_PRCC, "Figure 5, e and f. PRCCs with Re over time.", cities, over_time)
    yield panels(_REOPENING, "Figure 6, a and b. Cases.", cities, partial(scenarios, _OPENINGS, "C", _SHOWN))
    yield panels(_REOPENING, "Figure 6, c and d. Re.", cities, partial(scenarios, _OPENINGS, "R_t", window))
