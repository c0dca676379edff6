"""Which rows a region's name means, and which columns divide those rows into parts to be summed."""

from dataclasses import dataclass
from itertools import combinations, islice, pairwise, product

import numpy as np
import pandas as pd

from bayescov.cases import words
from bayescov.cases.catalogue import region_groups
from bayescov.cases.reader.columns import named
from bayescov.cases.reader.layout import Layout
from bayescov.cases.reader.lines import Lines
from bayescov.cases.words import fold, is_place, place_level, says
from bayescov.errors import InputError, some, unknown_name


@dataclass(frozen=True)
class Selection:
    """The rows of one region, and the label that they share in each column that named it."""

    positions: np.ndarray
    matched: dict[str, str]
    implied: tuple[str, ...] = ()  # the columns that ``by`` chose, which ``region`` need not name

    @property
    def name(self) -> str:
        return ", ".join(filter(None, self.matched.values()))

    @property
    def spelled_out(self) -> str:
        return ", ".join(map("=".join, self.matched.items()))


def _present(cells: pd.Series) -> list[str]:
    return list(cells.unique())


def _meanings(layout: Layout, term: str) -> list[tuple[str, str]]:
    """Each column and label that ``term`` spells. ``"column=label"`` looks in one column only."""
    headings = list(layout.labels)
    prefix, equals, label = term.partition("=")
    if equals and (heading := named(prefix, headings)):
        headings, term = [heading], label
    elif not fold(term):
        return []
    # Codes are the same with and without leading zeros, which spreadsheets drop.
    wanted = fold(term).lstrip("0")
    found = [
        (heading, label)
        for heading in headings
        for label in layout.labels[heading].cat.categories
        if fold(label).lstrip("0") == wanted
    ]
    return [(heading, label) for heading, label in found if is_place(heading)] or found


def _partings(name: str) -> list[list[str]]:
    """The ways to part a name at its commas, some of which may be within a label."""
    pieces = name.split(",")
    if len(pieces) > 7:
        return [[name], pieces]
    cuts = (cut for size in range(len(pieces)) for cut in combinations(range(1, len(pieces)), size))
    return [[",".join(pieces[a:b]) for a, b in pairwise([0, *cut, len(pieces)])] for cut in cuts]


def _find(layout: Layout, name: str) -> Selection | None:
    """The rows of a name as a whole, or else of its comma-separated terms, each in a column of its own."""
    for terms in _partings(name):
        found: dict[bytes, Selection] = {}
        for meaning in islice(product(*(_meanings(layout, term) for term in terms)), 100):
            matches = [(layout.labels[heading] == label).to_numpy() for heading, label in meaning]
            positions = np.flatnonzero(np.all([layout.usable, *matches], axis=0))
            if len(positions) and len(dict(meaning)) == len(terms):
                found.setdefault(positions.tobytes(), Selection(positions, dict(meaning)))
        if len(found) > 1:
            spelled = (one.spelled_out for one in found.values())
            raise InputError(f"{name!r} is in several columns. Give region as {' or '.join(map(repr, spelled))}.")
        if found:
            return next(iter(found.values()))
    return None


def _unknown(layout: Layout, name: str) -> InputError:
    if layout.labels.columns.empty:
        return InputError(f"There is no column of regions in which to look for {name!r}. Leave out region.")
    headings = [heading for heading in layout.labels if is_place(heading)] or list(layout.labels)
    usable = layout.labels.loc[layout.usable, headings]
    labels = sorted({label for heading in headings for label in _present(usable[heading])} - {""})
    if "," in name:
        labels += [*_qualified(usable, sorted(headings, key=lambda h: -(place_level(h) or 0))[:2])]
    groups = [group for group, members in region_groups().items() if _find(layout, members[0])]
    error = unknown_name("region", name, [*labels, *groups])
    # "Korea" is not near "Korea, South" by spelling, but is what the user is after.
    within = [label for label in labels if f" {fold(name)} " in f" {fold(label)} "]
    within = [label for label in within if repr(label) not in str(error)]
    return InputError(f"{error} Names that contain it: {some(map(repr, within))}.") if within else error


def _qualified(labels: pd.DataFrame, headings: list[str]) -> list[str]:
    return [", ".join(filter(None, row)) for row in labels[headings].drop_duplicates().itertuples(index=False)]


def select(layout: Layout, name: str) -> tuple[str, list[Selection]]:
    """The region's name as the source spells it, and its rows: for a named group, those of each member."""
    if selection := _find(layout, name):
        return selection.name, [selection]
    if group := named(name, region_groups()):
        members = {member: _find(layout, member) for member in region_groups()[group]}
        if absent := [member for member, rows in members.items() if rows is None]:
            if len(absent) < len(members):
                raise InputError(
                    f"{group!r} is a sum of regions, and these are absent: {some(map(repr, absent))}. "
                    "Give region as a list of those to sum."
                )
        else:
            return group, [rows for rows in members.values() if rows]
    raise _unknown(layout, name)


def spelling(layout: Layout, labels: dict[str, str]) -> str:
    """What ``region`` must be to mean these labels: each with its heading only where it is needed."""
    terms = (
        label if label and len(_meanings(layout, label)) == 1 else f"{heading}={label}"
        for heading, label in labels.items()
    )
    return ", ".join(terms)


def select_only_region(layout: Layout) -> Selection:
    """Every row, provided that they are all of one region."""
    positions = np.flatnonzero(layout.usable)
    places = sorted(filter(is_place, layout.labels), key=lambda heading: -(place_level(heading) or 0))
    present = {heading: _present(layout.labels[heading].iloc[positions]) for heading in places}
    several = [heading for heading in places if len(present[heading]) > 1]
    if several and layout.line_list:
        return Selection(positions, {})
    if several:
        names = sorted(set(present[several[-1]]) - {""})
        spelled = {name: spelling(layout, {several[-1]: name}) for name in names[:20]}
        shown = (repr(name) + f" (as {spelled.get(name)!r})" * (spelled.get(name) != name) for name in names)
        raise InputError(
            f"Column {several[-1]!r} has several regions: {some(shown, 20)}. Name one as region, or give a list to sum."
        )
    return Selection(positions, {heading: present[heading][0] for heading in places[:1] if len(positions)})


def unplaced_rows(layout: Layout) -> np.ndarray:
    """The numbers of the rows that name no place in a table of places, as merged cells leave them."""
    places = list(filter(is_place, layout.labels))
    return layout.rows[layout.usable & (layout.labels[places] == "").all(axis=1).to_numpy() & bool(places)]


def _is_within(layout: Layout, heading: str, outer: str) -> bool:
    """Whether the places in one column are parts of those in another."""
    inner_level, outer_level = place_level(heading), place_level(outer)
    if inner_level is not None and outer_level is not None:
        return inner_level > outer_level
    # A country or a code means one place wherever it stands; other names may recur.
    if outer_level == 0 or says(words.CODE, outer):
        return True
    pairs = layout.labels.loc[layout.usable, [heading, outer]].drop_duplicates()
    return len(pairs) < 2 * pairs[heading].nunique() and pairs[heading].nunique() > pairs[outer].nunique()


def dividing_columns(layout: Layout, selection: Selection, lines: Lines) -> list[str]:
    """The columns that tell apart the region's reports of one period, broadest first."""
    varying = layout.varying(selection.positions)
    if layout.line_list or not varying:
        return []
    keys = sorted(filter(is_place, varying), key=lambda heading: place_level(heading) or 0)
    # One day of a wide table shows as much as all.
    rows = lines.take(np.unique(lines.position, return_index=True)[1])
    table = pd.DataFrame({heading: layout.label_codes[heading][rows.position] for heading in varying})
    slots = pd.DataFrame({0: rows.day, 1: rows.first, 2: rows.release})

    def repeats(headings: list[str]) -> int:
        return int(pd.concat([slots, table[headings]], axis=1).duplicated().sum())

    left = repeats(keys)
    for heading in sorted(varying, key=lambda heading: not says(words.STRATUM, heading)):
        # A column with a new value in every row numbers the rows.
        numbering = table[heading].nunique() == len(table) > 2 and slots[0].nunique() > 1
        if left and heading not in keys and not numbering and repeats([*keys, heading]) < left:
            keys.append(heading)
            left = repeats(keys)
    return keys


def unsummable(layout: Layout, selection: Selection, keys: list[str], sum_any: bool) -> list[str]:
    """The dividing columns that may hold another place of the same name, or another copy of the same counts.

    Parts of the region and strata are summed. Other columns are only if ``sum_any``.
    """
    outers = [outer for outer in selection.matched if not says(words.STRATUM, outer)]

    def summable(heading: str) -> bool:
        if not is_place(heading):
            return sum_any or says(words.STRATUM, heading)
        return bool(outers) and all(_is_within(layout, heading, outer) for outer in outers)

    return [heading for heading in keys if not summable(heading)]
