"""A tape run in stages, so that an input can be computed from what the inputs before it have led to."""

from collections.abc import Callable, Iterator
from itertools import pairwise
from typing import TypeAlias

import numpy as np

from bayescov.ode.system import TIME
from bayescov.sampling.tape import operations as op
from bayescov.sampling.tape.recording import Slots, Solve, Tape

Instruction: TypeAlias = tuple[int, int, int, np.ndarray]


class Stages:
    """``ordered`` are some of the tape's inputs. ``of`` has the last of them that each slot depends on, or -1."""

    def __init__(self, tape: Tape, ordered: Slots) -> None:
        self.tape, self.ordered = tape, ordered
        self._known = tape.known
        self.of = np.full(tape.size, -1)
        self.of[ordered] = np.arange(len(ordered))
        for operation, first, count, operands in tape.instructions:
            if first in tape.solves:
                self.of[tape.solves[first].path] = self._of_rows(tape.solves[first])[:, None]
            elif operation > op.DOT:
                self.of[first : first + count] = self.of[operands].max()
            else:
                own = self.of[operands].reshape(count, -1).max(axis=1)
                # A running sum reads its own results.
                self.of[first : first + count] = np.maximum.accumulate(own) if operands.max() >= first else own
        self._early, self._late = self._divided()

    def _of_rows(self, solve: Solve) -> np.ndarray:
        times, breakpoints = self._known[solve.times], self._known[solve.breakpoints]
        segments = np.maximum.accumulate(self.of[solve.schedule].max(axis=0, initial=self.of[solve.z].max()))
        if np.isnan(times).any() or np.isnan(breakpoints).any():
            return np.full(len(times), self.of[np.append(solve.times, solve.breakpoints)].max(initial=segments[-1]))
        return segments[np.searchsorted(breakpoints, times)]

    def _divided(self) -> tuple[list[list[Instruction | tuple[Solve, slice]]], list[Instruction]]:
        """What the recursions need, cut up by stage from -1 on; and the rest, which can wait until the end."""
        needed, chosen, late = np.zeros(self.tape.size, bool), [], []
        for series in self.tape.recursions:
            needed[series.slots] = True
        for instruction in reversed(self.tape.instructions):
            _, first, count, operands = instruction
            if needed[first : first + count].any():
                needed[operands] = True
                chosen.append(instruction)
            else:
                late.append(instruction)
        early: list[list[Instruction | tuple[Solve, slice]]] = [[] for _ in range(len(self.ordered) + 1)]
        for operation, first, count, operands in reversed(chosen):
            if solve := self.tape.solves.get(first):
                for stage, rows in _runs(self.of[solve.path[:, 0]]):
                    early[stage + 1].append((solve, rows))
                continue
            for stage, run in _runs(self.of[first : first + count]):
                own = operands if run == slice(0, count) else operands.reshape(count, -1)[run].ravel()
                early[stage + 1].append((operation, first + run.start, run.stop - run.start, own))
        return early, late[::-1]

    def begin(self) -> Tape:
        """A tape with inputs of its own and no instructions. `finish` it once the unordered inputs are assigned."""
        tape = self.tape.copied()
        tape.inputs, tape.instructions = tape._allocate(tape.inputs.shape), []
        return tape

    def finish(self, tape: Tape, factors: Callable[[int], tuple[Slots, Slots]]) -> None:
        """Record the stages. An ordered input is the product of its ``factors``, which may read earlier stages."""
        for stage, parts in enumerate(self._early, -1):
            if stage >= 0:
                tape.assign(self.ordered[stage], *factors(stage))
            for part in parts:
                if len(part) == 2:
                    self._record_rows(tape, *part)
                else:
                    tape.instructions.append(part)
        tape.instructions += self._late

    def _record_rows(self, tape: Tape, solve: Solve, rows: slice) -> None:
        """Go on from the row before. A system that reads the time, or restarts a state, is solved again from 0."""
        settings, z, states = solve.settings, solve.z, solve.path.shape[1]
        if rows == slice(0, len(solve.times)):
            tape.assign(solve.path, tape.solve(settings, z, solve.schedule, solve.breakpoints, solve.times), tape.one)
            return
        times, breakpoints, start, first = self._known[solve.times], self._known[solve.breakpoints], 0.0, 0
        timed = any(each.has(TIME) for each in settings.system.derivatives.values())
        if rows.start and not timed and min(settings.targets, default=states) >= states:
            start, z = times[rows.start - 1], np.append(solve.path[rows.start - 1], z[states:])
            first = int(np.searchsorted(breakpoints, start, side="right"))
        last = max(first, int(np.searchsorted(breakpoints, times[rows.stop - 1])))
        shifted = (tape.constant(each - start) for each in (breakpoints[first:last], times[rows]))
        tape.assign(solve.path[rows], tape.solve(settings, z, solve.schedule[:, first : last + 1], *shifted), tape.one)


def _runs(stages: np.ndarray) -> Iterator[tuple[int, slice]]:
    ends = [0, *(np.flatnonzero(np.diff(stages)) + 1).tolist(), len(stages)] if len(stages) > 1 else [0, 1]
    return ((stages[start], slice(start, stop)) for start, stop in pairwise(ends))
