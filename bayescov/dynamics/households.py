"""The contact network of a population that stays at home."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayescov.errors import InputError


class HouseholdNetwork(NamedTuple):
    degree: float
    clustering: float


def household_network(households: Mapping[int, float] | pd.Series, outside_links: int = 1) -> HouseholdNetwork:
    """Mean degree and clustering when everyone in a household is linked, by Luo's and Feng's formulas.

    Their clustering counts each triangle three times and each path twice, so isolated households give
    0.5 where the usual definition gives 1. Paths between two outside links are not counted.

    Parameters
    ----------
    households
        The number or share of households of each size.
    outside_links
        The links from each household to others, all held by one member: 1 in Luo et al., 3 in Feng et al.

    Examples
    --------
    >>> household_network({3: 100}, outside_links=0)
    HouseholdNetwork(degree=2.0, clustering=0.5)
    """
    try:
        size, count = np.array(list(dict(households).items()), float).T
    except (TypeError, ValueError):
        raise InputError("`households` must give a number for each size, as {1: 36.5, 2: 44.4, 3: 19.4}.") from None
    if not ((size >= 1) & (size % 1 == 0) & (count >= 0) & np.isfinite(count)).all() or not count.any():
        raise InputError("Household sizes must be whole numbers from 1, and their counts at least 0 and not all 0.")
    if not outside_links >= 0:
        raise InputError(f"`outside_links` must be at least 0, not {outside_links!r}.")
    within = size * (size - 1) * (size - 2)
    through_the_member = 2 * outside_links * (size - 1)
    paths = count @ (within + through_the_member)
    degree = count @ (size * (size - 1) + outside_links) / (count @ size)
    return HouseholdNetwork(float(degree), float(count @ within / 2 / paths) if paths else 0.0)
