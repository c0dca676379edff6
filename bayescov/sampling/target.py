"""The log density of any continuous PyMC model, as the sampler sees it."""

import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cached_property
from typing import Any

import numpy as np
import pytensor

from bayescov.sampling.hints import Hints
from bayescov.sampling.tape.interpreter import Program
from bayescov.sampling.tape.lowering import lower
from bayescov.sampling.tape.operations import ADD
from bayescov.sampling.tape.recording import Slots, Tape
from bayescov.sampling.variables import Variables

# They are global, so two threads that changed them at once would never get them back.
_pytensor_flags = threading.RLock()


@contextmanager
def interpreted() -> Iterator[None]:
    """PyMC evaluates a few shapes as it builds a graph, which are not worth compiling."""
    with _pytensor_flags, pytensor.config.change_flags(mode="FAST_COMPILE", cxx=""):
        yield


class Target:
    """A point has the model's free variables end to end: unconstrained, and then in the hinted coordinates."""

    def __init__(self, pm_model: Any, hints: Hints = Hints()) -> None:  # noqa: B008
        self.model, self.hints = pm_model, hints
        with interpreted():
            self.variables = Variables(pm_model, hints.start, hints.coordinates)
            self.start = self.variables.start
            self.tape = Tape(len(self.start))
            inputs, log_jacobian = self._record_inputs(self.tape, self.tape.inputs)
            self.tape.output = self.tape.apply(ADD, lower(self.tape, pm_model.logp(), inputs), log_jacobian)
        self.tape.drop_unused()
        self._program, self.curve = Program(self.tape), hints.curve
        self.start_is_usable = np.isfinite(self(self.start)[0])

    def _record_inputs(self, tape: Tape, point: Slots) -> tuple[dict[Any, Slots], Slots]:
        """The slots of PyMC's value variables at a point, and the log Jacobian of the way there."""
        variables = self.variables
        sampled = {variables.free[name].value: part for name, part in variables.split(point).items()}
        inputs = {variables.free[name].value: lower(tape, each, sampled) for name, each in variables.to_free.items()}
        return inputs, lower(tape, variables.log_jacobian, sampled)

    def record(self, tape: Tape, point: Slots, expression: Any) -> Slots:
        """An expression in the model's random variables, at a point."""
        with interpreted():
            known = self._record_inputs(tape, point)[0]
            for each in self.variables.free.values():
                known[each.rv] = lower(tape, each.natural, known)
            return lower(tape, expression, known)

    @cached_property
    def _curve(self) -> Program:
        assert self.hints.curve is not None
        tape, curve = Tape(len(self.start)), self.hints.curve
        tape.output = self.record(tape, tape.inputs, pytensor.tensor.concatenate([curve.mean, curve.sd]))
        tape.drop_unused()
        return Program(tape)

    def expected(self, points: np.ndarray) -> list[np.ndarray]:
        """The curve's means and sds, a row for each point. NaN where the model cannot be solved."""
        return np.split(self._curve.outputs(points), 2, axis=1)

    def __call__(self, point: np.ndarray) -> tuple[float, np.ndarray]:
        """The value and gradient. The value is -inf wherever either is not finite."""
        return self._program(point)

    def constrain(self, points: np.ndarray) -> dict[str, np.ndarray]:
        """From one row for each draw, to natural values by name with draws on the last axis."""
        return self.variables.constrain(points)

    def unconstrain(self, values: Mapping[str, np.ndarray]) -> np.ndarray:
        """The inverse of `constrain`."""
        with interpreted():
            return self.variables.unconstrain(values)

    def draws_from_prior(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Points, a row each."""
        given = self.hints.draw_prior(count, rng) if self.hints.draw_prior else {}
        with interpreted():
            return self.unconstrain(self.variables.draw_prior(count, rng, given))
