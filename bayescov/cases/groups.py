"""Series by group, under names such as ``cases[0-14]``, and their total."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from bayescov.cases.history import History
from bayescov.cases.series import Cases
from bayescov.errors import InputError
from bayescov.names import groups_of


def common_title(parts: Sequence[Cases]) -> str:
    """Without the groups' labels, which the reader takes for regions."""
    first, *others = (each.title.split(", ") for each in parts)
    return ", ".join(word for word in first if all(word in each for each in others)) or parts[0].source


def first_series(series: Mapping[str, Cases]) -> Cases:
    """If it is given by group, the total, with the releases behind it."""
    if not (groups := groups_of(series)):
        return next(iter(series.values()))
    first, *others = parts = [series[name] for name in groups.values()]
    for group, each in zip(list(groups)[1:], others, strict=True):
        alike = (each.kind, each._first) == (first.kind, first._first) and np.array_equal(each._spans, first._spans)
        if not alike or (each._history is None) != (first._history is None):
            raise InputError(
                f"The reports of {group!r} and of {next(iter(groups))!r} cover different periods, so they have no "
                "total. Read all groups alike, with fill_zeros=True if days without cases have no row."
            )
    sums = {
        name: np.sum([getattr(each, name) for each in parts], axis=0) for name in ("_totals", "cumulative", "level")
    }
    return replace(
        first,
        **sums,
        region=None,
        population=None,
        repairs=tuple(dict.fromkeys(repair for each in parts for repair in each.repairs)),
        _title=common_title(parts),
        _history=_summed([each._history for each in parts if each._history]),
    )


def _summed(histories: Sequence[History]) -> History | None:
    """A total is known once every group's count is."""
    if not histories:
        return None
    days, releases = (np.unique(np.hstack([getattr(each, name) for each in histories])) for name in ("day", "releases"))
    total = np.zeros((len(days), len(releases)))
    for each in histories:
        own, table = each.table()
        counts, latest = np.full_like(total, np.nan), np.searchsorted(each.releases, releases, side="right") - 1
        counts[np.searchsorted(days, own)] = np.where(latest < 0, np.nan, table[:, latest])
        total += counts
    return History.of(releases, np.repeat(days, len(releases)), np.tile(releases, len(days)), total.ravel())
