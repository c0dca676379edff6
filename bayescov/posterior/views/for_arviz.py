"""A fit as ArviZ's functions expect one when they are given no ``var_names``."""

from itertools import product

import numpy as np
import xarray as xr

from bayescov.posterior.checks.leave_one_out import leave_one_out_terms
from bayescov.posterior.groups import Groups
from bayescov.posterior.posterior import Posterior
from bayescov.posterior.views.dimensions import with_dimensions

_OF_PARAMETERS = ("posterior", "prior")


def constant_groups(posterior: Posterior) -> Groups:
    """The rows of the summary, without the series by date and the steps of a walk, which run to hundreds."""
    names = list(dict.fromkeys(row.variable for row in posterior.quantities.values())) or posterior.estimated
    groups = {
        name: group[[each for each in names if each in group]] if name in _OF_PARAMETERS else group
        for name, group in posterior.groups.items()
    }
    groups |= with_dimensions({name: groups[name] for name in _OF_PARAMETERS if name in groups}, posterior.problem)
    if "log_likelihood" in groups:
        terms = leave_one_out_terms(posterior)
        groups["log_likelihood"] = _as_one(terms) if len(terms) > 1 else terms
    # Copies, since ArviZ adds to what it is given.
    return {name: group.copy() for name, group in groups.items() if len(group)}


def _as_one(log_likelihood: xr.Dataset) -> xr.Dataset:
    """LOO takes one variable, so several series stand end to end."""
    parts = [each.to_numpy().reshape(*each.shape[:2], -1) for each in log_likelihood.values()]
    labels = [
        f"{name}[{', '.join(entry)}]"
        for name, values in log_likelihood.items()
        for entry in product(*(_labels(values[axis].to_numpy()) for axis in values.dims[2:]))
    ]
    coordinates = {"chain": log_likelihood["chain"], "draw": log_likelihood["draw"], "report": labels}
    return xr.Dataset({"reports": (list(coordinates), np.dstack(parts))}, coordinates)


def _labels(axis: np.ndarray) -> list[str]:
    return list(map(str, axis.astype("datetime64[D]") if axis.dtype.kind == "M" else axis))
