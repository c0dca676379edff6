"""Shares and rates as the counts that would be as noisy, so that one model serves both."""

import numpy as np
import pandas as pd

# The mean of those counts is kept within these, since a short or smoothed series says little of its noise.
_FEWEST, _USUAL, _MOST = 1, 100, 1e5
_THIRD_DIFFERENCE_VARIANCE = 1 + 9 + 9 + 1  # of independent noise with a variance of 1


def counts_per_unit(values: pd.DataFrame, populations: np.ndarray) -> np.ndarray:
    """For each region, the k at which k times its weekly values are as noisy as Poisson counts.

    The square root of such a count has a variance of 1/4. Third differences leave that noise without the trend.
    If all ``populations`` are known, k is in proportion to them, so that equal rates stay equal.
    """
    mean = values.mean().where(lambda each: each > 0)
    mean = mean.fillna(mean.mean()).fillna(1).to_numpy()
    roughness = np.sqrt(values).diff().diff().diff().abs().mean().to_numpy()
    # The mean absolute value of normal noise is its sd times the root of 2 / pi, and is less swayed by one fault.
    variance = roughness**2 * np.pi / 2 / _THIRD_DIFFERENCE_VARIANCE
    with np.errstate(divide="ignore"):
        own = np.clip(np.nan_to_num(mean / (4 * variance), nan=_USUAL), _FEWEST, _MOST) / mean
    return populations * np.median(own / populations) if np.isfinite(populations).all() else own
