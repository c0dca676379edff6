"""ArviZ 0 and ArviZ 1 behind one face."""

import threading
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from importlib import import_module
from typing import Any, cast

import arviz
import numpy as np
import xarray as xr
from scipy.special import softmax

from bayescov.sampling.convergence import MEASURES
from bayescov.sampling.convergence import convergence as measured

ARVIZ_1 = not arviz.__version__.startswith("0.")


# The filters are the whole process's, so threads take turns with them.
_filters = threading.RLock()


@contextmanager
def _quietly() -> Iterator[None]:
    """Without the warnings of ArviZ and of what it calls. Those of other threads' fits still show."""
    with _filters, warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.filterwarnings("ignore", module=rf"arviz|xarray|numpy|scipy|{__name__}")
        yield


def as_idata(groups: Mapping[str, xr.Dataset]) -> Any:
    if ARVIZ_1:
        return xr.DataTree.from_dict({name: _without_slashes(group) for name, group in groups.items()})
    with _quietly():
        return arviz.InferenceData(**groups)


def _without_slashes(group: xr.Dataset) -> xr.Dataset:
    """A DataTree takes a slash for a path, so one in a user's name becomes the division slash, which looks the same."""
    names = (str(name) for name in (*group.variables, *group.dims))
    return group.rename({name: name.replace("/", "\N{DIVISION SLASH}") for name in names if "/" in name})


def groups_of(idata: Any) -> dict[str, xr.Dataset]:
    """Of an ``InferenceData`` or a ``DataTree``. A lone dataset is a posterior, and anything else has no groups."""
    if isinstance(idata, xr.DataTree):
        return {name: group.to_dataset() for name, group in idata.children.items()}
    if isinstance(idata, xr.Dataset):
        return {"posterior": idata}
    return (
        {} if ARVIZ_1 or not isinstance(idata, arviz.InferenceData) else {name: idata[name] for name in idata.groups()}
    )


def convergence(draws: xr.Dataset) -> dict[str, xr.Dataset]:
    """Bulk and tail ESS and R-hat. NaN where there are too few draws or chains."""
    like = draws.isel(chain=0, draw=0, drop=True)
    found = {name: measured(each.transpose("chain", "draw", ...).to_numpy()) for name, each in draws.items()}
    return {measure: like.copy(data={name: each[measure] for name, each in found.items()}) for measure in MEASURES}


def highest_density(values: np.ndarray, prob: float) -> np.ndarray:
    """The narrowest interval that holds this share of a vector of draws."""
    return np.asarray(arviz.hdi(values, **{"prob" if ARVIZ_1 else "hdi_prob": prob}))


def loo(log_likelihood: np.ndarray, efficiency: float | None) -> tuple[np.ndarray, np.ndarray, float]:
    """Each report's elpd and Pareto k, and the effective number of parameters. Axes: chain, draw, report."""
    group = xr.Dataset({"reports": (("chain", "draw", "report"), log_likelihood)})
    group = group.assign_coords({axis: np.arange(size) for axis, size in group.sizes.items()})
    # ArviZ 0 would take its scale from the user's settings, and a deviance ranks the other way.
    scale = {} if ARVIZ_1 else {"scale": "log"}
    # The caller reports high Pareto k itself.
    with _quietly():
        if efficiency is None:
            efficiency = float(arviz.ess(group, method="mean", relative=True)["reports"].mean())
        result = arviz.loo(
            as_idata({"posterior": group, "log_likelihood": group}), pointwise=True, reff=efficiency, **scale
        )
    pointwise, parameters = (result.elpd_i, result.p) if ARVIZ_1 else (result.loo_i, result.p_loo)
    return np.asarray(pointwise), np.asarray(result.pareto_k), float(parameters)


def highest_pareto_k(draws: int) -> float:
    """The limit of Vehtari, Simpson, Gelman, Yao and Gabry (2024)."""
    return min(1 - 1 / np.log10(draws), 0.7)


def smoothed_weights(log_weights: np.ndarray) -> tuple[np.ndarray, float]:
    """Pareto-smoothed log weights, and the shape k of their tail."""
    if np.ptp(log_weights) < 1e-9:
        return log_weights, 0.0
    with warnings.catch_warnings(), np.errstate(all="ignore"), suppress(ValueError):
        warnings.simplefilter("ignore")
        # ArviZ 1 takes a log likelihood to leave out, which is the negative of the weights.
        smooth = import_module("arviz_stats.base").array_stats.psislw if ARVIZ_1 else arviz.psislw
        smoothed, shape = smooth(-log_weights if ARVIZ_1 else log_weights.copy())
        return np.asarray(smoothed), float(shape)
    return log_weights, np.inf


def power_scale(values: np.ndarray, log_density: np.ndarray) -> np.ndarray:
    """The sensitivity of each row of draws to a power on this density.

    The array interface of arviz-stats serves both generations: ArviZ 0.23 itself has no power scaling.
    """
    array_stats = import_module("arviz_stats.base").array_stats
    centred = log_density[None] - log_density.mean()

    def weights_at(power: float) -> np.ndarray:
        with suppress(ValueError):
            if np.isfinite(smoothed := array_stats.power_scale_lw(centred, power, (0, 1))).all():
                return cast(np.ndarray, softmax(smoothed))
        # Resampled draws repeat, and a tail of equal weights cannot be smoothed, nor does it need to be.
        return cast(np.ndarray, softmax((power - 1) * centred))

    powers, sensitivity = (0.99, 1.01), np.zeros(len(values))
    if np.ptp(log_density) < 1e-9:
        return sensitivity
    with _quietly():
        weights = [weights_at(power) for power in powers]
        for row in np.flatnonzero(np.ptp(values, axis=-1) > 0):
            sensitivity[row] = array_stats.power_scale_sense(values[row][None], *weights, *powers)
    return sensitivity
