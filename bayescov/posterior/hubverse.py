"""Forecasts of weekly totals in the quantile format of the forecast hubs."""

import numpy as np
import pandas as pd

from bayescov.errors import InputError

# Rounded, so that they print as 0.15 and not as 0.15000000000000002.
LEVELS = np.array([0.01, 0.025, *(round(0.05 * step, 2) for step in range(1, 20)), 0.975, 0.99])
TARGET = "wk inc case"
WEEK = 7


def reports_in_a_week(spacing: int) -> int:
    if WEEK % spacing:
        raise InputError(f"Weekly totals need daily or weekly reports, and these come every {spacing} days.")
    return WEEK // spacing


def hub_table(totals: np.ndarray, origin: pd.Timestamp, location: str, target: str = TARGET) -> pd.DataFrame:
    """``totals`` has a row of draws for each of the weeks after ``origin``."""
    horizons = np.repeat(np.arange(1, len(totals) + 1), len(LEVELS))
    return pd.DataFrame(
        {
            "reference_date": origin,
            "target": target,
            "horizon": horizons,
            "location": location,
            "target_end_date": origin + pd.to_timedelta(WEEK * horizons, unit="D"),
            "output_type": "quantile",
            "output_type_id": np.tile(LEVELS, len(totals)),
            "value": np.quantile(totals, LEVELS, axis=1).T.ravel().round(3),
        }
    )
