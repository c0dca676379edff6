"""A Markov process in whole people, with the reports that are made of it, as formulas.

Within a day, `Jump` events happen at random. Each evening the `Sum` steps run in order, which is how delays and
totals are kept, and then each `Report` that is due is made. Any name that is no state is a parameter.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from enum import IntEnum
from functools import cached_property

import sympy

from bayescov.dynamics import formulas
from bayescov.ode.system import TIME

ZERO, ONE = sympy.Integer(0), sympy.Integer(1)


class Law(IntEnum):
    """How a `Sum` is drawn about its mean."""

    CERTAIN = 0
    GAMMA = 1
    BINOMIAL = 2


class Family(IntEnum):
    """How a `Report` is drawn about its state."""

    EXACT = 0
    COUNTS = 1
    GAUSSIAN = 2


@dataclass(frozen=True)
class Jump:
    """An event that happens ``rate`` times a day, and adds ``changes`` to the states.

    One that ``is_registered`` is counted by an exact report.
    """

    rate: sympy.Expr
    changes: Mapping[str, int]
    infects: bool = False
    is_registered: bool = False


@dataclass(frozen=True)
class Sum:
    """``target`` becomes a weighted sum of states, with a variance of ``spread`` times that sum."""

    target: str
    weights: Mapping[str, sympy.Expr]
    law: Law = Law.CERTAIN
    spread: sympy.Expr = ZERO

    @classmethod
    def share(cls, target: str, source: str, chance: sympy.Expr) -> "Sum":
        """Each person in ``source`` is counted with this chance."""
        return cls(target, {source: chance}, Law.BINOMIAL, 1 - chance)


@dataclass(frozen=True)
class Report:
    """On the days on which ``due`` is 1, ``count`` was reported of the ``state``.

    About a state x, the variance of counts is ``x + noise * x**2``, and a share ``irregular`` of them are outliers.
    That of a Gaussian is ``noise * max(x, 1)``, and that of an exact report is ``noise``, which is usually 0.
    """

    state: str
    due: sympy.Expr
    count: sympy.Expr
    family: Family
    noise: sympy.Expr = ZERO
    irregular: sympy.Expr = ZERO


@dataclass(frozen=True)
class Process:
    """Each of the ``memories`` lists states from the newest to the oldest, and they move on by one before the sums.

    A state that has an event's name is its running total. The first day has only an evening, unless
    the process ``starts_with_a_day``.
    """

    jumps: Mapping[str, Jump]
    sums: Sequence[Sum] = ()
    memories: Sequence[Sequence[str]] = ()
    reports: Sequence[Report] = ()
    starts_with_a_day: bool = False

    def __hash__(self) -> int:
        return hash((*self.jumps, len(self.sums), len(self.reports)))

    @property
    def remembered(self) -> list[str]:
        return [name for memory in self.memories for name in memory]

    @property
    def states(self) -> list[str]:
        """The remembered ones come last."""
        changed = (name for jump in self.jumps.values() for name in jump.changes)
        named = dict.fromkeys([*changed, *(each.target for each in self.sums)])
        remembered = self.remembered
        return [name for name in named if name not in remembered] + remembered

    @cached_property
    def parameters(self) -> list[str]:
        used = [
            *(jump.rate for jump in self.jumps.values()),
            *(part for each in self.sums for part in (*each.weights.values(), each.spread)),
            *(part for each in self.reports for part in (each.due, each.count, each.noise, each.irregular)),
        ]
        known = {*self.states, TIME.name}
        return [name for name in formulas.names_in(*used) if name not in known]

    def counting(self, state: str, amounts: Mapping[str, int], is_registered: bool) -> "Process":
        """With a new state, which each event changes as it changes this weighted sum of states."""
        jumps = dict(self.jumps)
        for name, jump in jumps.items():
            if change := sum(amount * jump.changes.get(other, 0) for other, amount in amounts.items()):
                changes = {**jump.changes, state: change}
                jumps[name] = replace(jump, changes=changes, is_registered=is_registered or jump.is_registered)
        return replace(self, jumps=jumps)

    def as_far_as_reported(self) -> "Process":
        """Without the states and events that no report depends on."""
        needed: set[str] = set()
        found = {each.state for each in self.reports}
        while found - needed:
            needed |= found
            found |= {name for each in self.sums if each.target in needed for name in each.weights}
            found |= {name for memory in self.memories if needed.intersection(memory) for name in memory}
            found |= set(formulas.names_in(*(each.rate for each in self.jumps.values() if needed & set(each.changes))))
        jumps = {
            name: replace(jump, changes=changes)
            for name, jump in self.jumps.items()
            if (changes := {state: change for state, change in jump.changes.items() if state in needed})
        }
        return replace(
            self,
            jumps=jumps,
            sums=[each for each in self.sums if each.target in needed],
            memories=[memory for memory in self.memories if memory[0] in needed],
        )
