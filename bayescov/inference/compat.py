"""ArviZ 0 and ArviZ 1 behind one face."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

with warnings.catch_warnings():
    # ArviZ 0.23 announces ArviZ 1 on import, and both are supported.
    warnings.filterwarnings("ignore", message=r"\s*ArviZ is undergoing", category=FutureWarning)
    import arviz

ARVIZ_1 = not arviz.__version__.startswith("0.")


def as_idata(groups: Mapping[str, xr.Dataset]) -> Any:
    if ARVIZ_1:
        return xr.DataTree.from_dict(dict(groups))
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", message=".*not defined in the InferenceData scheme")
        return arviz.InferenceData(**groups)


def convergence(draws: xr.Dataset) -> dict[str, xr.Dataset]:
    """Bulk and tail ESS and R-hat. NaN where there are too few draws or chains, or a value never moves."""
    unknown = xr.full_like(draws.isel(chain=0, draw=0, drop=True), np.nan, dtype=float)
    if draws.sizes["draw"] < 4:
        return dict.fromkeys(("ess_bulk", "ess_tail", "r_hat"), unknown)
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        return {
            "ess_bulk": arviz.ess(draws, method="bulk"),
            "ess_tail": arviz.ess(draws, method="tail", prob=(0.05, 0.95)),
            "r_hat": arviz.rhat(draws) if draws.sizes["chain"] > 1 else unknown,
        }


def highest_density(values: np.ndarray, prob: float) -> np.ndarray:
    """The narrowest interval that holds this share of a vector of draws."""
    return np.asarray(arviz.hdi(values, **{"prob" if ARVIZ_1 else "hdi_prob": prob}))
