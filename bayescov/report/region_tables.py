"""Tables with a row for each region."""

from collections.abc import Sequence

import pandas as pd

from bayescov.posterior.checks.diagnostics import diagnose
from bayescov.posterior.checks.predictive import replicates
from bayescov.posterior.posterior import Posterior
from bayescov.posterior.summary import summarise
from bayescov.posterior.views.regions import each_region
from bayescov.report.fit_tables import ABSENT, dates_note, estimates_table, heading, rounding_note
from bayescov.report.typeset.rounding import estimate, number
from bayescov.report.typeset.symbols import Symbol
from bayescov.report.typeset.table import Cell, Table

_MOST_COLUMNS = 4
_ABOVE = {"typical": "Typical region", "spread": "Spread"}


def regional_names(posterior: Posterior) -> list[str]:
    """The constants with a value in each region: those that inform each other, the reproduction numbers, the rest."""
    rows = {row.key.local: row for row in posterior.quantities.values() if row.key.region and not row.at}
    first = [
        *posterior.problem.sharing.effects,
        "R0",
        "R_t_last",
        *(name for name, row in rows.items() if row.estimated),
    ]
    return [name for name in dict.fromkeys([*first, *rows]) if name in rows]


def main_table(
    posterior: Posterior, prob: float, kind: str, var_names: Sequence[str] | str | None, digits: int | None = None
) -> Table:
    """A row for each region, or else for each estimate: without regions, or if ``var_names`` has what is not theirs."""
    regional = regional_names(posterior)
    names = regional[:_MOST_COLUMNS] if var_names is None else [var_names] if isinstance(var_names, str) else var_names
    if not names or not set(names) <= set(regional):
        return estimates_table({posterior.title: posterior}, prob, kind, var_names, digits)
    quantities, names = posterior.quantities, list(dict.fromkeys(names))
    common = [name for name, row in quantities.items() if not row.key.prefix and not row.at]
    labels = {part.region: [posterior.shown(part.prefix + name) for name in names] for part in posterior.parts}
    columns = dict(zip(names, zip(*labels.values(), strict=True), strict=True))
    shown = [each for column in columns.values() for each in column if each in quantities]
    numbers = summarise(posterior, prob, kind, [*common, *shown])

    def cell(name: str, absent: str = ABSENT) -> str:
        if name not in numbers.index:
            return absent
        return estimate(
            posterior.values_of(name), prob, kind, numbers["ess_bulk"][name], numbers["ess_tail"][name], digits=digits
        )

    rows: list[Sequence[Cell]] = [[region, *map(cell, own)] for region, own in labels.items()]
    above = [posterior.problem.sharing.above(name) for name in names]
    in_rows = [name for each in above for name in each.values() if name in common]
    rows += [[label, *(cell(each.get(role, ""), "") for each in above)] for role, label in _ABOVE.items() if in_rows]
    meanings = {name: quantities[each].meaning for name in names for each in columns[name] if each in quantities}
    others, left = [name for name in common if name not in in_rows], [name for name in regional if name not in names]
    diagnostics = diagnose(posterior)
    notes = [
        rounding_note(prob, kind, digits),
        *dates_note(posterior, [*meanings.values(), *(quantities[name].meaning for name in others)]),
        "; ".join(f"{name}: {meaning}" for name, meaning in meanings.items()) + ".",
        *(
            f"The spread is the {quantities[name].meaning}."
            for each in above
            if (name := each.get("spread", "")) in in_rows
        ),
        *(f"{name} ({quantities[name].meaning}): {cell(name)}." for name in others),
        *[f"Not shown: {', '.join(left)}."] * bool(left and var_names is None),
        diagnostics.verdict,
        *diagnostics.notes,
        *posterior.notes,
    ]
    header: list = ["Region", *(Symbol(name) for name in names)]
    return Table(f"{heading(posterior)}.", notes, header, rows, numbers)


def checks_table(posterior: Posterior, prob: float) -> Table:
    rows, numbers = [], {}
    for name, region in each_region(posterior).items():
        for series in region.data.series:
            past = replicates(region, series)
            finding = "misses" if past.misses else "in runs" if past.comes_in_runs else "none"
            shares = past.covered(0.5), past.covered(prob)
            numbers[name, series] = (len(past.dates), *shares, past.autocorrelation)
            figures = str(len(past.dates)), *(f"{each:.0%}" for each in shares), number(past.autocorrelation, 2)
            rows.append([name, series, finding, *figures])
    header = ["Region", "Series", "Finding", "Reports", "In 50%", f"In {prob:.0%}", "Autocorrelation"]
    note = (
        "The shares of the reports inside their predictive intervals, and the residuals' lag-one autocorrelation. "
        "Where the model misses, or residuals come in runs, its intervals are likely to be too narrow."
    )
    frame = pd.DataFrame(numbers, index=header[3:]).T
    return Table("Predictive check by region.", [note], header, rows, frame, 3)
