"""Coordinates in which each step of a walk is standardised, given the parameters and the epidemic so far.

A step is ``sd * (z + mean)``. The mean is linear in the states that the earlier steps have led to, so it steers the
epidemic back towards the data, and an early z hardly moves a late count. The map is triangular, and its Jacobian
is the product of the sds: a poor rule can slow the sampler, but not bias it.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from bayescov.sampling.tape import operations as op
from bayescov.sampling.tape.interpreter import Program
from bayescov.sampling.tape.recording import Slots, Tape
from bayescov.sampling.walks.layout import Layout, record_log_size

# A summary of the parameters stays within so many of its sds.
_REACH = 4.0


@dataclass(frozen=True, eq=False)
class Terms:
    """Functions of a group's parameters. ``directions`` give a few summaries, such as the walk's sd and the noise."""

    centre: np.ndarray
    directions: np.ndarray

    def __call__(self, parameters: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """1 and the summaries; those and their products; and the centred parameters. Each has a row for each point."""
        away = parameters - self.centre
        summaries = _REACH * np.tanh(away @ self.directions / _REACH)
        rows, columns = np.tril_indices(summaries.shape[1])
        few = np.column_stack([np.ones(len(away)), summaries])
        return few, np.hstack([few, summaries[:, rows] * summaries[:, columns]]), away

    def record(self, tape: Tape, parameters: Slots) -> tuple[Slots, Slots, Slots]:
        away = tape.apply(op.SUBTRACT, parameters, tape.constant(self.centre))
        bounded = tape.apply(op.TANH, tape.dot(tape.constant(self.directions.T / _REACH), away))
        summaries = tape.apply(op.MULTIPLY, bounded, tape.constant(_REACH))
        rows, columns = np.tril_indices(len(summaries))
        few = np.append(tape.one, summaries)
        return few, np.concatenate([few, tape.apply(op.MULTIPLY, summaries[rows], summaries[columns])]), away


@dataclass(frozen=True, eq=False)
class Rule:
    """For one group, with a row for each step: ``gains`` on the ``chosen`` states, and the weights of `Terms`.

    The steering is 0 where those states give ``rest`` at the central parameters, which ``leans`` weighs. It is
    multiplied by the exponential of ``log_gain``.
    """

    terms: Terms
    chosen: np.ndarray
    gains: np.ndarray
    rest: np.ndarray
    log_gain: np.ndarray
    log_sd: np.ndarray
    intercept: np.ndarray
    leans: np.ndarray

    def steering(self, states: np.ndarray) -> np.ndarray:
        """By the states alone."""
        return np.sum(states[..., self.chosen] * self.gains, axis=-1) - self.rest


@dataclass(frozen=True, eq=False)
class Feedback:
    """z has the coordinates of ``inner``, a change of coordinates for all but the steps, and then one for each step."""

    layout: Layout
    inner: Any
    rules: Sequence[Rule]

    @cached_property
    def tape(self) -> Tape:
        """The density in these coordinates."""
        layout, count = self.layout, len(self.layout.others)
        tape, point = layout.stages.begin(), layout.tape.inputs
        others, log_jacobian = self.inner.record(tape, tape.inputs[:count]) if count else (tape.inputs[:0], tape.zero)
        tape.assign(point[layout.others], others, tape.one)
        rows: list[tuple[Slots, Slots, Slots, np.ndarray]] = []
        for group, span, states, rule in zip(layout.groups, layout.spans, layout.states, self.rules, strict=True):
            few, every, away = rule.terms.record(tape, point[group.parameters])
            sd = tape.apply(op.EXP, tape.dot(tape.constant(rule.log_sd), few))
            log_jacobian = np.append(log_jacobian, tape.dot(tape.constant(rule.log_sd.sum(axis=0)), few))
            offset = tape.apply(op.ADD, tape.inputs[count:][span], tape.dot(tape.constant(rule.intercept), every))
            gain = tape.apply(op.EXP, tape.dot(tape.constant(rule.log_gain), few))
            lean = tape.dot(tape.constant(np.column_stack([-rule.rest, rule.leans])), np.append(tape.one, away))
            offset = tape.apply(op.ADD, offset, tape.apply(op.MULTIPLY, gain, lean))
            gains = [tape.apply(op.MULTIPLY, gain, tape.constant(column)) for column in rule.gains.T]
            weights, chosen = np.column_stack([offset, *gains]), states[rule.chosen]
            rows += [(*row, chosen.sizes) for row in zip(sd, weights, chosen.slots, strict=True)]
        logs, tiny = np.full(layout.tape.size, -1), tape.constant(layout.tiny)

        def factors(step: int) -> tuple[Slots, Slots]:
            sd, weights, states, sizes = rows[step]
            if len(new := np.unique(states[sizes & (logs[states] < 0)])):
                logs[new] = record_log_size(tape, new, tiny)
            return sd, tape.dot(weights, np.append(tape.one, np.where(sizes, logs[states], states)))

        layout.stages.finish(tape, factors)
        tape.output = tape.dot(np.append(tape.output, log_jacobian), tape.one)
        tape.drop_unused()
        return tape

    @cached_property
    def _to_point(self) -> Program:
        tape = self.tape.copied()
        tape.output = self.layout.tape.inputs
        tape.drop_unused()
        return Program(tape)

    def to_free(self, z: np.ndarray) -> np.ndarray:
        return self._to_point.outputs(z.reshape(-1, z.shape[-1])).reshape(z.shape)

    def from_free(self, points: np.ndarray) -> np.ndarray:
        others = points[:, self.layout.others]
        parts = [self.inner.from_free(others) if others.size else others]
        for at, (group, rule) in enumerate(zip(self.layout.groups, self.rules, strict=True)):
            few, every, away = rule.terms(points[:, group.parameters])
            steering = rule.steering(self.layout.read(at, points)) + away @ rule.leans.T
            mean = every @ rule.intercept.T + np.exp(few @ rule.log_gain.T) * steering
            parts.append(points[:, group.steps] * np.exp(-few @ rule.log_sd.T) - mean)
        return np.hstack(parts)

    def log_sd(self, points: np.ndarray) -> np.ndarray:
        pairs = zip(self.layout.groups, self.rules, strict=True)
        return np.hstack([rule.terms(points[:, group.parameters])[0] @ rule.log_sd.T for group, rule in pairs])
