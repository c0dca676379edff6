"""A model and its data as a ``pm.Model``."""

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pymc.distributions.distribution import _support_point
from pytensor.tensor.random.basic import UniformRV

from bayescov.core.context import Run
from bayescov.core.data import Data
from bayescov.core.parameters import Unknown
from bayescov.dynamics.arrays import Array
from bayescov.ode import solve
from bayescov.ode.system import System

if TYPE_CHECKING:
    from bayescov.api.model import Model


class _UniformFromStartRV(UniformRV):
    """A uniform that samplers start at a given point. With PyMC's ``initval``, ``pm.do`` refuses a model."""

    start: np.ndarray


@_support_point.register(_UniformFromStartRV)
def _start_of(op: _UniformFromStartRV, rv: Array, *_: Any) -> Array:
    return pt.full(rv.shape, op.start)


class _SymbolicRun(Run):
    def __init__(self, model: "Model", data: Data, graph: pm.Model) -> None:
        super().__init__(model, data, data.dates, len(data.dates))
        self._graph = graph

    def constant(self, name: str) -> Array:
        return self._graph[name]

    def known(self, name: str, value: Any) -> Array:
        return self._data_variable(name, np.asarray(value, float))

    def index(self, name: str, positions: np.ndarray) -> Array:
        return self._data_variable(name, np.asarray(positions, np.int64))

    def _data_variable(self, name: str, value: np.ndarray) -> Array:
        if name in self._graph.named_vars:
            return self._graph[name]
        # pm.Data would cast whole numbers to 32 bits.
        variable = pytensor.shared(value, name=name)
        self._graph.register_data_var(variable)
        return variable

    def varies(self, value: Array) -> bool:
        return getattr(value, "ndim", 0) == 1

    def solve(self, system: System, initial: Mapping[str, Array], parameters: Mapping[str, Array],
              times: Array, **options: Any) -> dict[str, Array]:  # fmt: skip
        return solve(system, initial, parameters, times, **options)

    def factor(self, name: str, log_density: Callable[[], Array]) -> None:
        pm.Potential(name, log_density())

    def standard_normals(self, name: str, count: int) -> np.ndarray:
        return np.zeros(0)


def build(model: "Model", data: Data) -> pm.Model:
    fixed, unknowns = model._resolve(data)
    with pm.Model(coords={"date": data.dates}) as graph:
        run = _SymbolicRun(model, data, graph)
        for name, value in fixed.items():
            run.known(name, value)
        for unknown in unknowns.values():
            _add_unknown(graph, unknown)
        paths = model._simulate(run)
        for name, value in model._derive(run, paths).items():
            pm.Deterministic(name, pt.as_tensor_variable(value))
        for name in model._series_labels:
            pm.Deterministic(name, run.series(paths[name]), dims="date")
        for name, observation in model._observed.items():
            reports = data.reports(name)
            law = observation._law(run, paths, name, reports)
            graph.add_coord(f"{name}_date", data.dates[reports.through])
            values = observation._observed(name, data) + law.shift
            observed = (run.index if law.counts else run.known)(f"{name}_observed", values)
            law.add_to_model(name, observed, f"{name}_date")
            graph[name].tag.mean, graph[name].tag.sd = law.mean, law.width()
    return graph


def _add_unknown(graph: pm.Model, unknown: Unknown) -> None:
    prior, shape = unknown.prior, unknown.start.shape
    arguments = {name: np.float64(value) for name, value in prior._arguments.items()}
    limits = {end: np.float64(value) for end, value in prior._limits.items()}
    if unknown.at_most:
        ends = arguments if prior.family == "Uniform" else limits
        ends["upper"] = pt.minimum(unknown.at_most_times * graph[unknown.at_most], np.float64(prior.upper))
    if prior.family == "Uniform":
        uniform = _UniformFromStartRV(dtype="float64")
        uniform.start = np.array(unknown.start)
        node = uniform.make_node(pytensor.shared(np.random.default_rng()), shape or None, *arguments.values())
        graph.register_rv(node.outputs[1], unknown.name)
    elif not limits:
        getattr(pm, prior.family)(unknown.name, **arguments, shape=shape)
    elif prior.family == "Normal":
        pm.TruncatedNormal(unknown.name, **arguments, **limits, shape=shape)
    else:
        # PyMC takes the transform from these limits alone, so the family's own ends are stated too.
        ends = {end: np.float64(getattr(prior, end)) for end in ("lower", "upper") if np.isfinite(getattr(prior, end))}
        pm.Truncated(unknown.name, getattr(pm, prior.family).dist(**arguments), **(ends | limits), shape=shape)
