"""A model's log posterior over its unconstrained parameters, as the sampler sees it."""

import threading
from collections.abc import Mapping
from typing import Any

import numpy as np
import pytensor
import pytensor.tensor as pt

from bayescov.errors import InputError
from bayescov.inference.tape.interpreter import Program
from bayescov.inference.tape.lowering import lower
from bayescov.inference.tape.operations import ADD, SUBTRACT
from bayescov.inference.tape.recording import Slots, Tape
from bayescov.models.base import Model
from bayescov.models.data import Data
from bayescov.models.parameters import resolve
from bayescov.models.pymc_model import build

# They are global, so two threads that changed them at once would never get them back.
_pytensor_flags = threading.Lock()


class Density:
    """The log density of ``model.build``, over the model's sampled coordinates end to end."""

    def __init__(self, model: Model, data: Data) -> None:
        self._model = model
        _, self.unknowns = resolve(model._parameters, data)
        if not self.unknowns:
            raise InputError("Every parameter is fixed, so there is nothing to fit. Free one.")
        self.start = self.unconstrain({name: each.start[..., None] for name, each in self.unknowns.items()})[0]
        self.tape = Tape(len(self.start))
        # PyMC evaluates a few shapes on the way, which are not worth compiling.
        with _pytensor_flags, pytensor.config.change_flags(mode="FAST_COMPILE", cxx=""):
            self.tape.output = self._record(build(model, data))
        self.tape.drop_unused()
        self._program = Program(self.tape)

    def _record(self, graph: Any) -> Slots:
        tape, variables = self.tape, {name: graph.rvs_to_values[graph[name]] for name in self.unknowns}
        sampled = {variables[name]: part for name, part in self._split(tape.inputs).items()}
        free, log_jacobian = self._model._from_sampled(dict(variables))
        inputs = {variables[name]: lower(tape, each, sampled) for name, each in free.items()}
        for name, each in self.unknowns.items():
            if each.traded_for:
                (offset,) = graph.replace_rvs_by_values([each.offset(graph)])
                inputs[variables[name]] = tape.apply(SUBTRACT, inputs[variables[name]], lower(tape, offset, inputs))
        return tape.apply(ADD, lower(tape, graph.logp(), inputs), lower(tape, pt.as_tensor(log_jacobian), sampled))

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
        for name, part in self._model._from_sampled(self._split(free.T))[0].items():
            values[name] = self.unknowns[name].constrain(part - self.unknowns[name].offset(values), values)
        return values

    def unconstrain(self, values: Mapping[str, np.ndarray]) -> np.ndarray:
        free = {name: each.unconstrain(values) + each.offset(values) for name, each in self.unknowns.items()}
        return np.vstack(list(self._model._to_sampled(free).values())).T
