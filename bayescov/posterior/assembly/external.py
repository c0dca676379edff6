"""Draws that another sampler made, from ArviZ's groups."""

import zlib
from typing import Any, cast

import numpy as np
import pymc as pm
import xarray as xr

from bayescov.errors import InputError, some
from bayescov.posterior import compat
from bayescov.posterior.assembly.alignment import aligned
from bayescov.posterior.groups import draws_last
from bayescov.sampling.draws import Draws, Sampling
from bayescov.sampling.graphs import evaluate
from bayescov.sampling.nuts import STATISTICS


def draws_from(idata: Any, graph: pm.Model) -> Draws:
    groups = compat.groups_of(idata)
    if "posterior" not in groups or not {"chain", "draw"} <= set(groups["posterior"].dims):
        raise InputError(
            "`idata` has no posterior by chain and draw. Give what pm.sample returns, and then the PyMC model."
        )
    posterior = groups["posterior"]
    if missing := [each.name for each in graph.free_RVs if each.name not in posterior]:
        raise InputError(
            f"The draws lack {some(missing)}, which the PyMC model has. Give the model that they came from, and sample "
            "without `var_names`."
        )
    chains, draws = posterior.sizes["chain"], posterior.sizes["draw"]
    if not (graph.free_RVs and chains * draws):
        raise InputError("There are no draws of any free variable. Sample again, with `draws` above 0.")
    values = {each.name: draws_last(aligned(posterior[each.name], graph, ("chain", "draw"))) for each in graph.free_RVs}
    first = {each: values[each.name][..., 0] for each in graph.free_RVs}
    for variable, drawn in first.items():
        if drawn.shape != (shape := _shape_of(variable, first)):
            raise InputError(
                f"The draws of {variable.name} have the shape {drawn.shape}, and the PyMC model's has {shape}. "
                "Give the model that they came from."
            )
        if not np.isfinite(values[variable.name]).all():
            raise InputError(f"Some draws of {variable.name} are missing or infinite. Give whole chains of one length.")
    for variable in graph.observed_RVs:
        if variable.name in groups.get("observed_data", ()):
            then = aligned(groups["observed_data"][variable.name], graph).to_numpy()
            (now,) = evaluate([graph.rvs_to_values[variable]])
            if then.size != np.size(now) or not np.allclose(then.ravel(), np.ravel(now), equal_nan=True):
                raise InputError(
                    f"These draws were fitted to other values of {variable.name} than the PyMC model has. "
                    "Give the model that they came from, with its data as they were."
                )
    recorded = groups.get("sample_stats", xr.Dataset())
    statistics = {
        name: recorded[theirs].transpose("chain", "draw").to_numpy()
        for name, nutpies in STATISTICS.items()
        for theirs in (nutpies, name)
        if theirs in recorded and dict(recorded[theirs].sizes) == {"chain": chains, "draw": draws}
    }
    # The same draws then give the same forecasts.
    seed = zlib.crc32(b"".join(each.tobytes() for each in first.values())) >> 1
    tune = int(posterior.attrs.get("tuning_steps") or 0)
    return Draws(values, statistics, Sampling(draws, tune, chains, None, None, seed, "external"))


def _shape_of(variable: Any, values: dict[Any, np.ndarray]) -> tuple[int, ...]:
    if None not in variable.type.shape:
        return cast(tuple[int, ...], variable.type.shape)
    others = {each: value for each, value in values.items() if each is not variable}
    try:
        return tuple(evaluate([variable.shape], others)[0].tolist())
    except NotImplementedError:
        # Its shape is known only by drawing it, which an improper prior does not allow.
        return values[variable].shape
