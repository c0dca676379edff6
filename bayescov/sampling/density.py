"""A model's log posterior over its unconstrained parameters, as the sampler sees it."""

import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cached_property
from typing import Any

import numpy as np
import pytensor
import pytensor.tensor as pt

from bayescov.api.model import Model
from bayescov.core.context import NumericRun
from bayescov.core.data import Data
from bayescov.core.pymc_model import build
from bayescov.dynamics import arrays
from bayescov.errors import InputError
from bayescov.posterior.ensemble import Ensemble, Paths
from bayescov.sampling.tape.interpreter import Program
from bayescov.sampling.tape.lowering import lower
from bayescov.sampling.tape.operations import ADD
from bayescov.sampling.tape.recording import Slots, Tape

# They are global, so two threads that changed them at once would never get them back.
_pytensor_flags = threading.Lock()


@contextmanager
def _interpreted() -> Iterator[None]:
    """PyMC evaluates a few shapes as it builds a graph, which are not worth compiling."""
    with _pytensor_flags, pytensor.config.change_flags(mode="FAST_COMPILE", cxx=""):
        yield


class Density:
    """The log density of ``model.build``, over the model's sampled coordinates end to end."""

    def __init__(self, model: Model, data: Data) -> None:
        self.model, self.data = model, data
        self.unknowns = model._resolve(data).unknowns
        if not self.unknowns:
            raise InputError("Every parameter is fixed, so there is nothing to fit. Free one.")
        self._coordinates = [each for each in model._coordinates(data) if set(each.needs) <= set(self.unknowns)]
        self.start = self.unconstrain({name: each.start[..., None] for name, each in self.unknowns.items()})[0]
        self.tape = Tape(len(self.start))
        with _interpreted():
            self._graph = build(model, data)
            inputs, log_jacobian = self._record_inputs(self.tape, self.tape.inputs)
            self.tape.output = self.tape.apply(ADD, lower(self.tape, self._graph.logp(), inputs), log_jacobian)
        self.tape.drop_unused()
        self._program = Program(self.tape)

    def _record_inputs(self, tape: Tape, point: Slots) -> tuple[dict[Any, Slots], Slots]:
        """The slots of PyMC's value variables at a point, and the log Jacobian of the way there."""
        graph = self._graph
        variables = {name: graph.rvs_to_values[graph[name]] for name in self.unknowns}
        sampled = {variables[name]: part for name, part in self._split(point).items()}
        free, log_jacobian = self._to_free(variables)
        inputs = {variables[name]: lower(tape, each, sampled) for name, each in free.items()}
        return inputs, lower(tape, pt.as_tensor(log_jacobian), sampled)

    def _to_free(self, values: dict[str, Any]) -> tuple[dict[str, Any], Any]:
        """From the sampled coordinates to PyMC's, with the log of the Jacobian determinant."""
        total = 0.0
        for each in reversed(self._coordinates):
            values, log_jacobian = each.back(values)
            total = total + log_jacobian
        return values, total

    @cached_property
    def observed(self) -> np.ndarray:
        """The reports of all series, end to end."""
        return np.hstack([observe._observed(name, self.data) for name, observe in self.model._observed.items()])

    @cached_property
    def baseline(self) -> np.ndarray:
        """What they would be if nobody were infected."""
        reports = [(self.data.reports(name), observe.kind) for name, observe in self.model._observed.items()]
        return np.hstack([np.full(len(each.counts), each.before * (kind == "cumulative")) for each, kind in reports])

    def expected(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Their means and sds, a row for each point. NaN where the model cannot be solved."""

        def compute(run: NumericRun, paths: Paths) -> dict[str, np.ndarray]:
            laws = [
                observe._law(run, paths, name, self.data.reports(name))
                for name, observe in self.model._observed.items()
            ]
            pairs = [np.broadcast_arrays(law.mean, law.width()) for law in laws]
            return {"mean": arrays.join([mean for mean, _ in pairs]), "sd": arrays.join([sd for _, sd in pairs])}

        ensemble = Ensemble(self.model, self.data, self.constrain(points))
        results = ensemble.run(compute, self.data.dates, seed=0, failures_as_nan=True)
        return results["mean"].T, results["sd"].T

    def record_expected(self, tape: Tape, point: Slots) -> Slots:
        with _interpreted():
            means = self._graph.replace_rvs_by_values([self._graph[name].tag.mean for name in self.model._observed])
            return lower(tape, pt.concatenate(means), self._record_inputs(tape, point)[0])

    def __call__(self, free: np.ndarray) -> tuple[float, np.ndarray]:
        """The value and gradient. The value is -inf wherever either is not finite."""
        return self._program(free)

    def _split(self, joined: np.ndarray) -> dict[str, np.ndarray]:
        ends = np.cumsum([each.start.size for each in self.unknowns.values()])
        parts = zip(self.unknowns.values(), np.split(joined, ends[:-1]), strict=True)
        return {each.name: part.reshape(each.start.shape + joined.shape[1:]) for each, part in parts}

    def constrain(self, free: np.ndarray) -> dict[str, np.ndarray]:
        """From one row for each draw, to values by name with draws on the last axis."""
        values: dict[str, np.ndarray] = {}
        for name, part in self._to_free(self._split(free.T))[0].items():
            values[name] = self.unknowns[name].constrain(part, values)
        return values

    def draws_from_prior(self, count: int, rng: np.random.Generator) -> np.ndarray:
        return self.unconstrain(Ensemble.from_prior(self.model, self.data, count, rng).values)

    def unconstrain(self, values: Mapping[str, np.ndarray]) -> np.ndarray:
        free = {name: each.unconstrain(values) for name, each in self.unknowns.items()}
        for each in self._coordinates:
            free = each.there(free)
        return np.vstack(list(free.values())).T
