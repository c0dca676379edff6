"""Tables of a pooled fit, with a row for each region."""

from collections.abc import Sequence

import pandas as pd

from bayescov.core.display import prior_text
from bayescov.core.pooling import rows as pooled_display
from bayescov.posterior.checks.diagnostics import diagnose
from bayescov.posterior.checks.predictive import replicates
from bayescov.posterior.posterior import Posterior
from bayescov.posterior.summary import summarise
from bayescov.posterior.views.regions import each_region
from bayescov.report.fit_tables import ABSENT, estimates_table, heading, rounding_note
from bayescov.report.typeset.rounding import estimate, number
from bayescov.report.typeset.symbols import Symbol
from bayescov.report.typeset.table import Cell, Table

_MOST_COLUMNS = 4


def regional_names(posterior: Posterior) -> list[str]:
    """The constants that have a value for each region: those pooled, the reproduction numbers, and the others."""
    assert posterior.pool
    rows = {row.variable.partition("::")[2]: row for row in posterior.quantities.values() if "::" in row.variable}
    rows = {name: row for name, row in rows.items() if not row.at}
    first = [*posterior.pool.spec.partial, "R0", "R_t_last", *(name for name, row in rows.items() if row.estimated)]
    return [name for name in dict.fromkeys([*first, *rows]) if name in rows]


def regions_table(posterior: Posterior, prob: float, kind: str, var_names: Sequence[str] | str | None) -> Table:
    """If ``var_names`` has any that is no regional constant, the usual table with a row for each estimate."""
    regional = regional_names(posterior)
    names = regional[:_MOST_COLUMNS] if var_names is None else [var_names] if isinstance(var_names, str) else var_names
    if not names or not set(names) <= set(regional):
        return estimates_table({posterior.title: posterior}, prob, kind, var_names)
    quantities, names = posterior.quantities, list(dict.fromkeys(names))
    common = [name for name, row in quantities.items() if "::" not in row.variable and not row.at]
    labels = {at: [posterior.shown(prefix + name) for name in names] for at, prefix in posterior.regions.items()}
    columns = dict(zip(names, zip(*labels.values(), strict=True), strict=True))
    shown = [each for column in columns.values() for each in column if each in quantities]
    numbers = summarise(posterior, prob, kind, [*common, *shown])

    def cell(name: str, absent: str = ABSENT) -> str:
        if name not in numbers.index:
            return absent
        return estimate(posterior.values_of(name), prob, kind, numbers["ess_bulk"][name], numbers["ess_tail"][name])

    rows: list[Sequence[Cell]] = [[region, *map(cell, own)] for region, own in labels.items()]
    above = {"typical": "Typical region", "spread": "Spread"}
    in_rows = [each for name in names for level in above if (each := f"{name}_{level}") in common]
    rows += [[label, *(cell(f"{name}_{level}", "") for name in names)] for level, label in above.items() if in_rows]
    meanings = {name: quantities[each].meaning for name in names for each in columns[name] if each in quantities}
    others, left = [name for name in common if name not in in_rows], [name for name in regional if name not in names]
    diagnostics = diagnose(posterior)
    notes = [
        rounding_note(prob, kind),
        "; ".join(f"{name}: {meaning}" for name, meaning in meanings.items()) + ".",
        *(f"The spread is the {quantities[name].meaning}." for name in in_rows if name.endswith("_spread")),
        *(f"{name} ({quantities[name].meaning}): {cell(name)}." for name in others),
        *[f"Not shown: {', '.join(left)}."] * bool(left and var_names is None),
        diagnostics.verdict,
        *diagnostics.notes,
        *posterior.notes,
    ]
    header: list = ["Region", *(Symbol(name) for name in names)]
    return Table(f"{heading(posterior)}.", notes, header, rows, numbers)


def pooled_priors_table(posterior: Posterior) -> Table:
    """What is common as it stood for these data, and what is regional by its rule."""
    assert posterior.pool
    resolved = {name: f"~ {prior_text(each.prior)}" for name, each in posterior.pool.unknowns.items()}
    rows: dict[str, tuple[str, str]] = {
        name: ("in the PyMC model", f"~ {text}") for name, text in posterior.additions.priors.items()
    }
    rows |= {
        name: (meaning, resolved.get(name, text)) for name, text, meaning in pooled_display.rows(posterior.pool.spec)
    }
    numbers = pd.DataFrame({"setting": {name: text for name, (_, text) in rows.items()}})
    cells: list[list[Cell]] = [[Symbol(name), *row] for name, row in rows.items()]
    return Table("Priors (~) and fixed values (=).", [], ["Parameter", "Meaning", "Prior or value"], cells, numbers, 3)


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
