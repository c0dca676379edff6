"""Tables of estimates, diagnostics and comparisons, for one fit or several side by side."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import partial

import pandas as pd

from bayescov.cases.dates import Day
from bayescov.core.binding.part import Part
from bayescov.core.display import prior_text, setting_text
from bayescov.core.parameters import FromData, Parameter
from bayescov.errors import InputError, unknown_name
from bayescov.notes import for_readers, in_full
from bayescov.posterior.checks import comparison
from bayescov.posterior.checks.diagnostics import diagnose
from bayescov.posterior.checks.power_scaling import scalar_sensitivity
from bayescov.posterior.checks.predictive import misfit_notes
from bayescov.posterior.posterior import Posterior
from bayescov.posterior.summary import entries_of, interval_name, summarise
from bayescov.report.typeset.rounding import estimate, exact, number
from bayescov.report.typeset.symbols import Symbol
from bayescov.report.typeset.table import Cell, Table

Posteriors = Mapping[str, Posterior]
ABSENT = "n/a"
_DISTINCTIONS: tuple[Callable[[Posterior], str], ...] = (
    lambda each: each.title,
    lambda each: each.model_title,
    lambda each: _of_parts(
        each, lambda part: name if isinstance(name := part.model.likelihood, str) else "own likelihood"
    ),
    lambda each: _of_parts(
        each, lambda part: ", ".join(f"{o.settings.noise} {o.kind}" for o in part.model.observations.values())
    ),
    lambda each: _of_parts(each, lambda part: f"to {part.data.dates[-1].date()}"),
)


def _of_parts(posterior: Posterior, text: Callable[[Part], str]) -> str:
    return ", ".join(dict.fromkeys(map(text, posterior.parts)))


def _by_settings(posteriors: Sequence[Posterior]) -> Iterator[Callable[[Posterior], str]]:
    """A distinction for each rate that moves, and for each prior or fixed value."""

    def movement(rate: str, part: Part) -> str:
        return f"{rate} {'moves' if rate in part.model.varying else 'steady'}"

    def setting(name: str, part: Part) -> str:
        if name in part.unknowns:
            return f"{name} ~ {part.unknowns[name].prior:.3g}"
        return f"{name} = {part.fixed[name]:.4g}" if name in part.fixed else f"no {name}"

    models = [part.model for each in posteriors for part in each.parts]
    for rate in dict.fromkeys(rate for model in models for rate in model.varying):
        yield partial(_of_parts, text=partial(movement, rate))
    stated = (name for model in models for name in (*model.priors, *model.fixed))
    for name in dict.fromkeys([*stated, *(name for model in models for name in model.outline.parameters)]):
        yield partial(_of_parts, text=partial(setting, name))


def by_label(posteriors: Sequence[Posterior], names: Sequence[str] | None, fallback: Sequence[str]) -> Posteriors:
    """Headed by their names or else by what tells them apart. Where nothing does, by ``fallback`` or a number."""
    labels = list(names or [""] * len(posteriors))
    if not names:
        for distinction in (*_DISTINCTIONS, *_by_settings(posteriors)):
            longer = [f"{label}, {distinction(each)}" for label, each in zip(labels, posteriors, strict=True)]
            labels = longer if len(set(longer)) > len(set(labels)) else labels
        labels = [label.removeprefix(", ") or each.title for label, each in zip(labels, posteriors, strict=True)]
    if len(set(labels)) < len(labels):
        distinct = len(set(fallback)) == len(labels)
        labels = [f"{label} ({fallback[at] if distinct else at + 1})" for at, label in enumerate(labels)]
    return dict(zip(labels, posteriors, strict=True))


def heading(posterior: Posterior) -> str:
    if not posterior.parts:
        return posterior.title
    dates = [date for part in posterior.parts for date in part.data.cases.dates[[0, -1]].date]
    return f"{posterior.model_title} fitted to {posterior.title}, {min(dates)} to {max(dates)}"


def rounding_note(prob: float, kind: str, digits: int | None = None) -> str:
    return f"Posterior median ({interval_name(prob, kind)})" + (
        ", rounded to the Monte Carlo error." if digits is None else "."
    )


def dates_note(posterior: Posterior, meanings: Iterable[str]) -> list[str]:
    """The dates of the first and the last day, if any of these meanings speaks of one."""
    said, dated = " ".join(meanings), []
    for day, end in (("first day", 0), ("last day", -1)):
        dates = sorted({str(part.data.dates[end].date()) for part in posterior.parts})
        if day in said and dates:
            dated.append(
                f"{day} is " + (dates[0] if len(dates) == 1 else f"each region's own, {dates[0]} to {dates[-1]}")
            )
    return [f"The model's {', and its '.join(dated)}."] if dated else []


def _notes(posteriors: Posteriors, of: Callable[[Posterior], Iterable[str]]) -> list[str]:
    """Each note once, headed by the fits that it concerns unless it concerns them all."""
    concerned: dict[str, list[str]] = {}
    for label, posterior in posteriors.items():
        for note in for_readers(of(posterior)):
            concerned.setdefault(note, []).append(label)
    return [
        note if len(labels) == len(posteriors) else f"{', '.join(labels)}: {note}" for note, labels in concerned.items()
    ]


def _model_notes(posteriors: Posteriors) -> list[str]:
    return _notes(posteriors, lambda each: [f"Model: {each.model_title}.", *each.notes])


def _verdicts(posteriors: Posteriors) -> list[str]:
    diagnostics = {posterior: diagnose(posterior) for posterior in posteriors.values()}
    return [
        *_notes(posteriors, lambda each: [diagnostics[each].verdict]),
        *_notes(posteriors, lambda each: diagnostics[each].notes),
    ]


def estimates_table(
    posteriors: Posteriors, prob: float, kind: str, var_names: Sequence[str] | str | None, digits: int | None = None
) -> Table:
    first, *others = posteriors.values()
    names = _row_names(posteriors, var_names)
    summaries, columns = {}, []
    for label, posterior in posteriors.items():
        present = [name for name in names if name in posterior.quantities]
        summaries[label] = summarise(posterior, prob, kind, present or None).reindex(present)
        columns.append([_cell(posterior, name, summaries[label], prob, kind, digits) for name in names])
    rows: list[Sequence[Cell]] = []
    parameters = {name for each in posteriors.values() for name in (*_estimated_rows(each), *_fixed(each))}
    for name, *cells in zip(names, *columns, strict=True):
        # One name can mean different things in different models.
        meanings = (
            each.quantities[name].meaning if name in each.quantities else each.labels.get(name)
            for each in posteriors.values()
        )
        meaning = " / ".join(dict.fromkeys(filter(None, meanings)))
        rows.append([Symbol(name, optional=bool(meaning) and name not in parameters), meaning, *cells])
    dates = _notes(posteriors, lambda each: dates_note(each, (str(row[1]) for row in rows)))
    notes = [rounding_note(prob, kind, digits), *dates, *_verdicts(posteriors)]
    if not others:
        header = ["Parameter", "Meaning", f"Median ({100 * prob:g}% interval)"]
        return Table(f"{heading(first)}.", [*notes, *first.notes], header, rows, summaries.popitem()[1], 2)
    numbers = pd.concat(summaries, names=["fit"])
    header = ["Parameter", "Meaning", *posteriors]
    return Table("Posterior estimates.", [*notes, *_model_notes(posteriors)], header, rows, numbers, 2)


def _estimated_rows(posterior: Posterior) -> list[str]:
    return [name for name, row in posterior.quantities.items() if row.estimated]


def _fixed(posterior: Posterior) -> dict[str, float]:
    return posterior.problem.by_name(lambda part: part.fixed)


def _row_names(posteriors: Posteriors, var_names: Sequence[str] | str | None) -> list[str]:
    fits = posteriors.values()
    parameters = (name for each in fits for name in _estimated_rows(each))
    known = list(dict.fromkeys([*parameters, *(name for each in fits for name in each.quantities)]))
    if var_names is None:
        return known
    fixed = [name for each in fits for name in _fixed(each)]
    names: dict[str, None] = {}
    for name in [var_names] if isinstance(var_names, str) else var_names:
        if not (entries := [row for each in fits for row in entries_of(each, name)] or [name] * (name in fixed)):
            raise unknown_name("quantity for a table", name, known + fixed)
        names |= dict.fromkeys(entries)
    if not names:
        raise InputError(f"`var_names` is empty. Choose from: {', '.join(known)}.")
    return list(names)


def _cell(posterior: Posterior, name: str, summary: pd.DataFrame, prob: float, kind: str, digits: int | None) -> str:
    if name in summary.index:
        sizes = summary["ess_bulk"][name], summary["ess_tail"][name]
        return estimate(posterior.values_of(name), prob, kind, *sizes, digits=digits)
    fixed = _fixed(posterior)
    return f"{exact(fixed[name])} (fixed)" if name in fixed else ABSENT


def priors_table(posterior: Posterior) -> Table:
    """The priors and fixed values as they stood for these data. Those of a population's regions are given by rule."""
    own = posterior.additions.priors
    rows = {name: ("in the PyMC model", f"~ {text}") for name, text in own.items()}
    rows |= {row.name: (row.meaning, row.setting) for row in posterior.problem.sharing.rules}
    texts = {name: text for name, (_, text) in rows.items()}
    given = "set by the joint fit" if posterior.additions.region else "set by the PyMC model"
    for part in (each for each in posterior.parts if each.region not in posterior.problem.sharing.regions):
        for name, parameter in part.model.outline.parameters.items():
            if (full := part.prefix + name) not in own:
                rows[full] = parameter.description, _setting(part, parameter, given)
                texts[full] = given if name in part.given else setting_text(parameter)
    cells: list[list[Cell]] = [[Symbol(name), *row] for name, row in rows.items()]
    settings = pd.DataFrame({"setting": texts})
    return Table("Priors (~) and fixed values (=).", [], ["Parameter", "Meaning", "Prior or value"], cells, settings, 3)


def _setting(part: Part, parameter: Parameter, given: str) -> str:
    name, fixed, unknowns = parameter.name, part.fixed, part.unknowns
    if name in part.given:
        return given
    if name in fixed:
        setting = f"= {fixed[name]:,.{10 if fixed[name] >= 1e4 else 6}g}"
    else:
        setting = f"~ {prior_text(unknowns[name].prior)}"
    if name in unknowns and parameter.at_most:
        times = unknowns[name].at_most_times
        setting += f", at most {'' if times == 1 else f'{times:g} '}{parameter.at_most}"
    return f"{setting}; {parameter.setting.text}" if isinstance(parameter.setting, FromData) else setting


_STATISTICS = {
    "r_hat": ("Highest R-hat", 3),
    "ess_bulk": ("Lowest bulk ESS", 0),
    "ess_tail": ("Lowest tail ESS", 0),
    "divergences": ("Divergences", 0),
    "at_max_treedepth": ("Share at the largest tree depth", 3),
    "bfmi": ("Lowest BFMI", 2),
}


def diagnostics_table(posteriors: Posteriors) -> Table:
    diagnostics = {posterior: diagnose(posterior) for posterior in posteriors.values()}
    found = [diagnostics[posterior] for posterior in posteriors.values()]
    rows = [
        ["Verdict", *("passed" if each.ok else "FAILED" for each in found)],
        ["Chains x draws", *(f"{each.sampling.chains} x {each.sampling.draws:,}" for each in posteriors.values())],
        *(
            [label, *(number(each.statistics[name], places) if name in each.statistics else ABSENT for each in found)]
            for name, (label, places) in _STATISTICS.items()
        ),
    ]
    numbers = pd.DataFrame([each.statistics for each in found], index=pd.Index(list(posteriors), name="fit"))
    notes = _notes(posteriors, lambda each: [*diagnostics[each].problems, *map(in_full, diagnostics[each].notes)])
    numbers = numbers.assign(ok=[each.ok for each in found])
    return Table("Sampling diagnostics.", [*notes, *_model_notes(posteriors)], ["Check", *posteriors], rows, numbers)


def loo_table(posteriors: Posteriors) -> Table:
    numbers, cautions = comparison.compare_loo(posteriors)
    caption = "Leave-one-out cross-validation, by Pareto-smoothed importance sampling."
    meaning = "elpd is the expected log predictive density of a report left out, summed: higher is better."
    columns = {"p_loo": ("Effective parameters", 1), "high_pareto_k": ("High Pareto k", 0)}
    return _ranking_table(caption, [meaning, *cautions], posteriors, numbers, columns)


def future_table(posteriors: Posteriors, start: Day | None) -> Table:
    numbers, cautions, dates = comparison.compare_future(posteriors, start)
    caption = f"Leave-future-out cross-validation on {len(dates)} dates, {dates[0].date()} to {dates[-1].date()}."
    meaning = (
        "elpd is the log predictive density of each date's reports given only earlier ones, summed: higher is better."
    )
    return _ranking_table(caption, [meaning, *cautions], posteriors, numbers, {"refits": ("Refits", 0)})


def _ranking_table(
    caption: str, notes: list[str], posteriors: Posteriors, numbers: pd.DataFrame, columns: dict[str, tuple[str, int]]
) -> Table:
    rows = [
        [
            str(label),
            f"{number(row['elpd'], 1)} ({number(row['se'], 1)})",
            f"{number(row['elpd_diff'], 1)} ({number(row['dse'], 1)})" if rank else "best",
            *(number(row[name], places) for name, (_, places) in columns.items()),
        ]
        for rank, (label, row) in enumerate(numbers.iterrows())
    ]
    header = ["Fit", "elpd (SE)", "Difference (SE)", *(heading for heading, _ in columns.values())]
    return Table(caption, [*notes, *_verdicts(posteriors), *_model_notes(posteriors)], header, rows, numbers)


def power_scaling_table(posterior: Posterior) -> Table:
    numbers, quantities = scalar_sensitivity(posterior), posterior.quantities
    rows: list[list[Cell]] = [
        [
            Symbol(name, not quantities[name].estimated and bool(quantities[name].meaning)),
            quantities[name].meaning,
            diagnosis,
            number(prior, 3),
            number(likelihood, 3),
        ]
        for name, prior, likelihood, diagnosis in numbers.itertuples()
    ]
    note = (
        "How far each posterior moves when the prior or the likelihood is raised to a power near 1. From 0.05 it "
        "counts as sensitive. The test is local: a quite different prior may still move what is robust here. A power "
        "leaves a flat prior as it is, so a limit is tested by whether the posterior piles against it."
    )
    header = ["Parameter", "Meaning", "Diagnosis", "Prior", "Likelihood"]
    return Table("Sensitivity to the prior.", [note, *misfit_notes(posterior)], header, rows, numbers, 3)
