"""A model's log posterior over its unconstrained parameters, as the sampler sees it."""

from collections.abc import Mapping

import numpy as np
import pytensor

from bayescov.errors import InputError
from bayescov.inference.tape.interpreter import Program
from bayescov.inference.tape.lowering import lower
from bayescov.inference.tape.recording import Tape
from bayescov.models.base import Model
from bayescov.models.data import Data
from bayescov.models.parameters import resolve
from bayescov.models.pymc_model import build


class Density:
    """The log density of ``model.build``, over PyMC's unconstrained parameters end to end."""

    def __init__(self, model: Model, data: Data) -> None:
        _, self.unknowns = resolve(model._parameters, data)
        if not self.unknowns:
            raise InputError("Every parameter is fixed, so there is nothing to fit. Free one.")
        self.start = self.unconstrain({name: each.start[..., None] for name, each in self.unknowns.items()})[0]
        self.tape = Tape(len(self.start))
        # PyMC evaluates a few shapes on the way, which are not worth compiling.
        with pytensor.config.change_flags(mode="FAST_COMPILE", cxx=""):
            graph = build(model, data)
            inputs = {graph.rvs_to_values[graph[name]]: part for name, part in self._split(self.tape.inputs).items()}
            self.tape.output = lower(self.tape, graph.logp(), inputs)
        self._program = Program(self.tape)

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
        for name, part in self._split(free.T).items():
            values[name] = self.unknowns[name].constrain(part, values)
        return values

    def unconstrain(self, values: Mapping[str, np.ndarray]) -> np.ndarray:
        return np.vstack([each.unconstrain(values) for each in self.unknowns.values()]).T
