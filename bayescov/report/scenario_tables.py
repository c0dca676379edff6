"""Tables of scenarios and of partial rank correlations."""

import numpy as np
import pandas as pd

from bayescov.notes import for_readers
from bayescov.posterior.checks.diagnostics import diagnose
from bayescov.posterior.summary import describe, effective_sizes
from bayescov.report.fit_tables import ABSENT, rounding_note
from bayescov.report.typeset.rounding import UNKNOWN, estimate, number
from bayescov.report.typeset.symbols import Symbol
from bayescov.report.typeset.table import Cell, Table
from bayescov.scenarios.baseline import Baseline
from bayescov.scenarios.outcomes import NO_FURTHER_CASE
from bayescov.scenarios.runs import BASELINE, CONTRASTS, ScenarioRuns, contrasted
from bayescov.scenarios.sensitivity import Correlations

_MOST_DATES = 5


def subject(baseline: Baseline) -> str:
    return f"{baseline.title}: {baseline.model.outline.title}"


def _verdict(baseline: Baseline) -> list[str]:
    if baseline.posterior is None:
        ours = f" Set by the study, and not given by the paper: {', '.join(baseline.ours)}." * bool(baseline.ours)
        return [f"At the published values of the parameters.{ours}"]
    diagnostics = diagnose(baseline.posterior)
    return [diagnostics.verdict, *diagnostics.notes]


def outcomes_table(
    runs: ScenarioRuns, contrast: str | None, prob: float, kind: str, digits: int | None = None
) -> Table:
    baseline, (values, index) = runs.baseline, runs.values(contrast)
    known = baseline.posterior.sampling.effective_size if baseline.posterior else None
    beyond = f"> {len(runs.dates) - 1:,}"
    cells = [estimate(row, prob, kind, *effective_sizes(row, known), beyond, digits) for row in values]
    for at, (scenario, label) in enumerate(index):
        if runs.outcomes.wanted[label] == NO_FURTHER_CASE:
            cells[at] = _chance(runs, scenario, label, contrast)
    scenarios, labels = index.unique("scenario"), [runs.outcomes.label(name) for name in runs.outcomes.wanted]
    grid = np.reshape(cells, (len(scenarios), len(labels))).tolist()
    paired = ", each paired with its own baseline" * (contrast is not None)
    notes = [
        f"{rounding_note(prob, kind, digits)} From {values.shape[-1]:,} draws{paired}." if values.shape[-1] > 1 else "",
        f"Day 0 is {runs.dates[0].date()} and the last day is {runs.dates[-1].date()}. {runs.outcomes.definitions}",
        *runs.notes,
        f"A contrast with a day past the last is {UNKNOWN}." * (contrast is not None and np.isnan(values).any().item()),
        *_verdict(baseline),
    ]
    caption = f"{subject(baseline)}. Outcomes" + (f", as the {CONTRASTS[contrast]}." if contrast else ".")
    labels = [f"{label}, %" for label in labels] if contrast == "percent" else labels
    rows = [[name, *row] for name, row in zip(scenarios, grid, strict=True)]
    numbers = describe(values, index, prob, kind)
    return Table(caption, [note.strip() for note in for_readers(notes)], ["Scenario", *labels], rows, numbers)


def _chance(runs: ScenarioRuns, scenario: str, label: str, contrast: str | None) -> str:
    """Each draw has ended or not, so it is their share that is shown and contrasted."""
    share, usual = (runs.results[name][label].mean(keepdims=True) for name in (scenario, BASELINE))
    (shown,) = contrasted(share, usual, contrast)
    return UNKNOWN if np.isnan(shown) else number(shown, 0 if contrast == "percent" else 2)


def correlations_table(found: Correlations) -> Table:
    """Over time, a few evenly spaced dates."""
    prcc = found.prcc
    if found.over_time:
        shown = prcc.index[np.unique(np.linspace(0, len(prcc) - 1, _MOST_DATES).round().astype(int))]
        labels, of = [str(date.date()) for date in shown], f" with {next(iter(found.outcomes.wanted))}"
    else:
        shown, labels, of = prcc.index, [found.outcomes.label(name) for name in prcc.index], ""
    rows: list[list[Cell]] = [
        [Symbol(name), *(_correlation(prcc[name][at], found.p_values[name][at]) for at in shown)] for name in prcc
    ]
    caption = f"{subject(found.baseline)}. Partial rank correlations{of} (p-value)."
    constant = [f"{ABSENT}: the outcome does not vary."] * bool(prcc.loc[shown].isna().any(axis=None))
    numbers = pd.DataFrame({"prcc": prcc.stack(future_stack=True), "p_value": found.p_values.stack(future_stack=True)})
    return Table(caption, [*found.notes, *constant, *_verdict(found.baseline)], ["Parameter", *labels], rows, numbers)


def _correlation(value: float, p_value: float) -> str:
    if np.isnan(value):
        return ABSENT
    return f"{number(value, 2)} ({'<0.001' if p_value < 0.001 else number(p_value, 3 if p_value < 0.1 else 2)})"
