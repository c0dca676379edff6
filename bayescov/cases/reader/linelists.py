"""Tables with a row for each case."""

import numpy as np

from bayescov.cases import words
from bayescov.cases.numbers import is_missing, is_number
from bayescov.cases.reader.columns import is_count_column, named, names_counts
from bayescov.cases.reader.options import ROWS, Options
from bayescov.cases.reader.table import Column, Table
from bayescov.cases.words import fold, says


def identifier(table: Table) -> str | None:
    """The column that names each person, once or seldom twice."""
    for heading, cells in table.columns.items():
        if says(words.IDENTIFIER, heading) and len(cells.values) > 0.8 * len(cells.codes) > 2:
            return heading
    return None


def _is_flag(cells: Column) -> bool:
    return all(is_missing(cell) or str(cell).removesuffix(".0") in ("0", "1") for cell in cells.values[:5])


def is_line_list(table: Table, dated: list[str], options: Options) -> bool:
    if options.column is not None and fold(options.column) == ROWS:
        return not named(ROWS, table.columns)
    if options.column is not None and (fold(options.column) != "cases" or named("cases", table.columns)):
        return False
    if not dated or options.kind not in (None, "daily"):
        return False
    person = identifier(table)
    others = {heading: cells for heading, cells in table.columns.items() if heading not in (*dated, person)}
    numeric = [heading for heading, cells in others.items() if is_count_column(heading, cells)]
    ages = any(
        says(rf"^({words.AGE})( (in )?years?)?$", name) and cells.mostly(is_number) for name, cells in others.items()
    )
    personal = person is not None or ages or any(says(words.ONSET, heading) for heading in dated)
    rows_by_date = [np.unique(table.columns[name].codes, return_counts=True)[1] for name in dated]
    uneven = any(np.bincount(rows).max() < 0.8 * len(rows) for rows in rows_by_date)
    if not numeric:
        # A column of cases that holds text, such as "<5", is a broken table and no line list.
        broken = any(names_counts(name) and any(c.isdigit() for c in str(others[name].values[:5])) for name in others)
        broken = broken or any(fold(heading) in ("cases", "count") for heading in others)
        return not broken and (personal or uneven or (len(others) == 0 and rows_by_date[0].max() > 1))
    named_person = person is not None and says("case|pa[ct]ient|person|subject|fall|cas", person)
    # A person's days in hospital are no count of cases.
    rivals = [name for name in numeric if not (named_person and words.measure_of(name) not in (None, "cases"))]
    counted = any(names_counts(name) and not (person and _is_flag(others[name])) for name in rivals)
    return not counted and uneven and (named_person or (person is not None and (ages or len(dated) > 1)))


def remarks(table: Table) -> list[str]:
    """What suggests that some rows are not cases of their own."""
    found = []
    if person := identifier(table):
        cells = table.columns[person]
        codes = cells.codes[~cells.where(is_missing)]
        if repeats := len(codes) - len(np.unique(codes)):
            found.append(f"{repeats} row(s) repeat an earlier {person!r}, and were counted all the same.")
    for heading, cells in table.columns.items():
        for cell in cells.values if len(cells.values) < 12 and says("status|clas+if|definition", heading) else ():
            if says(words.NOT_A_CASE, str(cell)):
                found.append(
                    f"Rows whose {heading!r} is {cell!r} were counted too; region can name the values to keep."
                )
    return found
