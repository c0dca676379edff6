"""Tables of estimates, diagnostics and comparisons, for one fit or several side by side."""

from collections.abc import Callable, Iterable, Mapping, Sequence

import pandas as pd

from bayescov.core.display import prior_text, setting_text
from bayescov.errors import InputError, unknown_name
from bayescov.posterior import comparison
from bayescov.posterior.diagnostics import diagnose
from bayescov.posterior.posterior import Posterior, draws_last
from bayescov.posterior.power_scaling import scalar_sensitivity
from bayescov.posterior.summary import interval_name, summarise
from bayescov.report.typeset.rounding import estimate, exact, number
from bayescov.report.typeset.symbols import Symbol
from bayescov.report.typeset.table import Cell, Table

Posteriors = Mapping[str, Posterior]
ABSENT = "n/a"
_DISTINCTIONS: tuple[Callable[[Posterior], str], ...] = (
    lambda each: each.title,
    lambda each: each.model._title,
    lambda each: each.model.likelihood if isinstance(each.model.likelihood, str) else "own likelihood",
    lambda each: ", ".join(f"{observe.noise} {observe.kind}" for observe in each.model._observed.values()),
    lambda each: f"to {each.data.dates[-1].date()}",
)


def by_label(posteriors: Sequence[Posterior], names: Sequence[str] | None, fallback: Sequence[str]) -> Posteriors:
    """Headed by their names or else by what tells them apart. Where nothing does, by ``fallback`` or a number."""
    labels = list(names or [""] * len(posteriors))
    if not names:
        for distinction in _DISTINCTIONS:
            longer = [f"{label}, {distinction(each)}" for label, each in zip(labels, posteriors, strict=True)]
            labels = longer if len(set(longer)) > len(set(labels)) else labels
        labels = [label.removeprefix(", ") or each.title for label, each in zip(labels, posteriors, strict=True)]
    if len(set(labels)) < len(labels):
        distinct = len(set(fallback)) == len(labels)
        labels = [f"{label} ({fallback[at] if distinct else at + 1})" for at, label in enumerate(labels)]
    return dict(zip(labels, posteriors, strict=True))


def heading(posterior: Posterior) -> str:
    first, last = posterior.data.cases.dates[[0, -1]].date
    return f"{posterior.model._title} fitted to {posterior.title}, {first} to {last}"


def rounding_note(prob: float, kind: str) -> str:
    return f"Posterior median ({interval_name(prob, kind)}), rounded to the Monte Carlo error."


def _notes(posteriors: Posteriors, of: Callable[[Posterior], Iterable[str]]) -> list[str]:
    """Each note once, headed by the fits that it concerns unless it concerns them all."""
    concerned: dict[str, list[str]] = {}
    for label, posterior in posteriors.items():
        for note in of(posterior):
            concerned.setdefault(note, []).append(label)
    return [
        note if len(labels) == len(posteriors) else f"{', '.join(labels)}: {note}" for note, labels in concerned.items()
    ]


def _model_notes(posteriors: Posteriors) -> list[str]:
    return _notes(posteriors, lambda each: [f"Model: {each.model._title}.", *each.model._notes])


def _verdicts(posteriors: Posteriors) -> list[str]:
    diagnostics = {posterior: diagnose(posterior) for posterior in posteriors.values()}
    return [
        *_notes(posteriors, lambda each: [diagnostics[each].verdict]),
        *_notes(posteriors, lambda each: diagnostics[each].notes),
    ]


def estimates_table(posteriors: Posteriors, prob: float, kind: str, var_names: Sequence[str] | str | None) -> Table:
    first, *others = posteriors.values()
    names = _row_names(posteriors, var_names)
    summaries, columns = {}, []
    for label, posterior in posteriors.items():
        present = [name for name in names if name in posterior.scalars]
        summaries[label] = summarise(posterior, prob, kind, present or None).reindex(present)
        columns.append([_cell(posterior, name, summaries[label], prob, kind) for name in names])
    rows: list[Sequence[Cell]] = []
    for name, *cells in zip(names, *columns, strict=True):
        models = [each.model for each in posteriors.values() if name in each.model._labels]
        # One name can mean different things in different models.
        meaning = " / ".join(dict.fromkeys(model._labels[name] for model in models))
        rows.append([Symbol(name, optional=bool(meaning) and name not in models[0]._parameters), meaning, *cells])
    notes = [rounding_note(prob, kind), *_verdicts(posteriors)]
    if not others:
        header = ["Parameter", "Meaning", f"Median ({100 * prob:g}% interval)"]
        return Table(f"{heading(first)}.", [*notes, *first.model._notes], header, rows, summaries.popitem()[1], 2)
    numbers = pd.concat(summaries, names=["fit"])
    header = ["Parameter", "Meaning", *posteriors]
    return Table("Posterior estimates.", [*notes, *_model_notes(posteriors)], header, rows, numbers, 2)


def _row_names(posteriors: Posteriors, var_names: Sequence[str] | str | None) -> list[str]:
    parameters = (name for each in posteriors.values() for name in each.scalars if name in each.estimated)
    known = list(dict.fromkeys([*parameters, *(name for each in posteriors.values() for name in each.scalars)]))
    if var_names is None:
        return known
    names = [var_names] if isinstance(var_names, str) else list(dict.fromkeys(var_names))
    fixed = [name for each in posteriors.values() for name in each.model._parameters if name not in each.estimated]
    for name in names:
        if name not in known + fixed:
            raise unknown_name("quantity for a table", name, known + fixed)
    if not names:
        raise InputError(f"`var_names` is empty. Choose from: {', '.join(known)}.")
    return names


def _cell(posterior: Posterior, name: str, summary: pd.DataFrame, prob: float, kind: str) -> str:
    if name in summary.index:
        sizes = summary["ess_bulk"][name], summary["ess_tail"][name]
        return estimate(draws_last(posterior.draws[name]), prob, kind, *sizes)
    fixed = posterior.model._resolve(posterior.data).fixed
    return f"{exact(fixed[name])} (fixed)" if name in fixed else ABSENT


def priors_table(posterior: Posterior) -> Table:
    """The priors and fixed values as they stood for these data."""
    fixed, unknowns = posterior.model._resolve(posterior.data)
    rows: list[list[Cell]] = []
    for name, parameter in posterior.model._parameters.items():
        setting = (
            f"= {fixed[name]:,.{10 if fixed[name] >= 1e4 else 6}g}"
            if name in fixed
            else f"~ {prior_text(unknowns[name].prior)}"
        )
        if name in unknowns and parameter.at_most:
            times = unknowns[name].at_most_times
            setting += f", at most {'' if times == 1 else f'{times:g} '}{parameter.at_most}"
        if text := getattr(parameter.setting, "text", None):
            setting += f"; {text}"
        rows.append([Symbol(name), parameter.description, setting])
    settings = pd.DataFrame({"setting": {n: setting_text(each) for n, each in posterior.model._parameters.items()}})
    return Table("Priors (~) and fixed values (=).", [], ["Parameter", "Meaning", "Prior or value"], rows, settings, 3)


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
    notes = _notes(posteriors, lambda each: [*diagnostics[each].problems, *diagnostics[each].notes])
    numbers = numbers.assign(ok=[each.ok for each in found])
    return Table("Sampling diagnostics.", [*notes, *_model_notes(posteriors)], ["Check", *posteriors], rows, numbers)


def loo_table(posteriors: Posteriors) -> Table:
    numbers, cautions = comparison.compare_loo(posteriors)
    rows = [
        [
            str(label),
            f"{number(row['elpd'], 1)} ({number(row['se'], 1)})",
            f"{number(row['elpd_diff'], 1)} ({number(row['dse'], 1)})" if rank else "best",
            number(row["p_loo"], 1),
            number(row["high_pareto_k"], 0),
        ]
        for rank, (label, row) in enumerate(numbers.iterrows())
    ]
    header = ["Fit", "elpd (SE)", "Difference (SE)", "Effective parameters", "High Pareto k"]
    meaning = "elpd is the expected log predictive density of a report left out, summed: higher is better."
    notes = [meaning, *cautions, *_verdicts(posteriors), *_model_notes(posteriors)]
    return Table(
        "Leave-one-out cross-validation, by Pareto-smoothed importance sampling.", notes, header, rows, numbers
    )


def power_scaling_table(posterior: Posterior) -> Table:
    numbers, labels = scalar_sensitivity(posterior), posterior.model._labels
    rows: list[list[Cell]] = [
        [
            Symbol(name, name not in posterior.estimated),
            labels[name],
            diagnosis,
            number(prior, 3),
            number(likelihood, 3),
        ]
        for name, prior, likelihood, diagnosis in numbers.itertuples()
    ]
    note = (
        "How far each posterior moves when the prior or the likelihood is raised to a power near 1. From 0.05 it "
        "counts as sensitive. A power leaves a flat prior as it is, so its limits are not tested."
    )
    header = ["Parameter", "Meaning", "Diagnosis", "Prior", "Likelihood"]
    return Table("Sensitivity to the prior.", [note], header, rows, numbers, 3)
