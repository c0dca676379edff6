"""Pairwise equations from node-level rules, closed by Keeling's approximation for clustered networks.

``[XY]`` counts ordered pairs, so ``[XX]`` is twice the number of links within a state, and ``[XYZ]``
counts paths through a node in state Y.
"""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from itertools import combinations_with_replacement
from typing import Any

import sympy

from bayescov.dynamics import formulas
from bayescov.dynamics.flows import system_of
from bayescov.dynamics.rules import Infect, Move, Pulse, state_names
from bayescov.errors import InputError, unknown_name
from bayescov.ode.graph import shared
from bayescov.ode.system import TIME, System, symbol

CONFIRMED, PULSE_RATE, POPULATION = "C", "theta", "N"
# Without disease the closure is 0/0, and near that it is very stiff. So this is added to the counts that it divides by.
FLOOR = 1e-9

_POOL = sympy.Dummy("M")


@dataclass(frozen=True)
class Network:
    """Node and pair equations for an epidemic on a contact network of ``N`` nodes.

    Parameters
    ----------
    rules
        `Infect`, `Move` and `Pulse` values.
    linked
        The states in which a node has links. A pair is named by its two states in this order: ``SI``.
    degree
        The mean degree in the closure: a formula, or None to count it from the links as they change.
    clustering
        The share of paths of two links that are closed to triangles.
    partners
        The states that new links go to, and that a pulse acts on. By default, all linked ones.
    unclustered
        Triples, as ``"E S R"``, that are closed without the clustering term.

    Examples
    --------
    >>> sir = Network([Infect("S -> I", by={"I": "tau"}), Move("I -> R", "gamma")], linked=["S", "I"])
    >>> sir.system
    System(states=['S', 'I', 'R', 'SS', 'SI', 'II'], parameters=['N', 'gamma', 'n', 'phi', 'tau'])
    """

    rules: Sequence[Infect | Move | Pulse]
    _: KW_ONLY
    linked: Sequence[str]
    degree: str | float | None = "n"
    clustering: str | float = "phi"
    partners: Sequence[str] | None = None
    unclustered: Sequence[str] = ()

    def __post_init__(self) -> None:
        if not (isinstance(self.rules, list | tuple) and all(isinstance(r, Infect | Move | Pulse) for r in self.rules)):
            raise InputError("`rules` must be a list of Infect, Move and Pulse values.")
        object.__setattr__(self, "rules", tuple(self.rules))
        object.__setattr__(self, "linked", state_names("linked", self.linked))
        object.__setattr__(self, "unclustered", tuple(self.unclustered))
        if self.partners is not None:
            object.__setattr__(self, "partners", state_names("partners", self.partners))
        for state in self.linked:
            if state not in self._equations.nodes:
                raise unknown_name("linked state", state, self._equations.nodes)
        for name, uses in Counter(
            [*self._equations.nodes, *(a + b for a, b in self._equations.pairs), CONFIRMED, POPULATION]
        ).items():
            if uses > 1:
                raise InputError(f"{name!r} would name two things (C counts cases, N nodes). Rename a state.")
        _ = self._equations.closed

    @cached_property
    def _equations(self) -> "PairEquations":
        return PairEquations(self)

    @cached_property
    def system(self) -> System:
        """The closed equations, for `bayescov.ode.solve`. With a pulse, ``theta`` is a parameter."""
        return system_of(self._equations.closed)

    def to_latex(self) -> str:
        """The equations and their closure, as an ``aligned`` environment."""
        return "\\begin{aligned}\n" + " \\\\\n".join(self._equations.latex_lines()) + "\n\\end{aligned}"

    def _repr_latex_(self) -> str:
        return f"$${self.to_latex()}$$"


def equations_of(network: Network) -> "PairEquations":
    return network._equations


@dataclass(frozen=True)
class PairEquations:
    """What a network's rules give."""

    network: Network

    @property
    def amounts(self) -> list[sympy.Expr]:
        """The rates, shares and numbers of links in the rules, none of which can be negative."""
        rates = [rate for rule in self.network.rules if isinstance(rule, Infect) for rate in rule.by.values()]
        moves = [
            (rule.rate, rule.share_traced, rule.new_links) for rule in self.network.rules if isinstance(rule, Move)
        ]
        return [formulas.parse(each) for each in (*rates, *(each for move in moves for each in move))]

    @property
    def first_counted(self) -> str:
        """The state that cases enter as they are counted."""
        return next(rule._ends[1] for rule in self.network.rules if not isinstance(rule, Pulse) and rule.counted)

    @cached_property
    def nodes(self) -> list[str]:
        routes = [state for rule in self.network.rules if not isinstance(rule, Pulse) for state in rule._ends]
        traced = [state for rule in self.network.rules if isinstance(rule, Move) for state in rule.traces.values()]
        return list(dict.fromkeys([*routes, *traced]))

    @property
    def pairs(self) -> list[tuple[str, str]]:
        return list(combinations_with_replacement(self.network.linked, 2))

    @cached_property
    def _terms(self) -> "_Terms":
        terms = _Terms(
            self.network.linked, self.network.linked if self.network.partners is None else self.network.partners
        )
        for rule in self.network.rules:
            terms.add(rule)
        return terms

    @cached_property
    def unclosed(self) -> dict[str, sympy.Expr]:
        """The equations with their triples still symbols."""
        counted = [CONFIRMED] if CONFIRMED in self._terms.sums else []
        states = [*self.nodes, *(a + b for a, b in self.pairs), *counted]
        return {state: sympy.Add(*self._terms.sums[state]) for state in states}

    @property
    def links(self) -> sympy.Expr:
        """Twice the number of links."""
        return sympy.Add(*(symbol(a + b) * (1 if a == b else 2) for a, b in self.pairs))

    @cached_property
    def closed(self) -> dict[str, sympy.Expr]:
        terms, size, phi = self._terms, symbol(POPULATION), formulas.parse(self.network.clustering)
        n = shared(self.links / size) if self.network.degree is None else formulas.parse(self.network.degree)
        # A chain of three needs two links at its middle, so below a mean degree of 1 there are no such chains.
        onward, density = shared(sympy.Max(1 - 1 / n, 0)), shared(phi * size / n)
        per = {state: shared(1 / (symbol(state) + FLOOR)) for state in self.network.linked}
        unclustered = set()
        for path in map(str.split, self.network.unclustered):
            if len(path) != 3:
                raise InputError("Write each triple in `unclustered` as three states, such as 'E S R'.")
            unclustered.add(terms.triple(*path))

        closure = {_POOL: shared(sympy.Add(*map(symbol, terms.partners)) + FLOOR)}
        for triple, (x, y, z) in terms.triples.items():
            closing = 0 if triple in unclustered else density * shared(terms.pair(x, z) * per[x] * per[z])
            closure[triple] = shared(
                shared(onward * terms.pair(x, y) * per[y]) * terms.pair(y, z) * (1 - phi + closing)
            )
        return {state: rate.xreplace(closure) for state, rate in self.unclosed.items()}

    @property
    def rates(self) -> dict[str, sympy.Expr]:
        """The pulses' rate for each whole day t."""
        pulses = [(formulas.parse(r.rate), formulas.parse(r.day)) for r in self.network.rules if isinstance(r, Pulse)]
        theta = sympy.Add(*(rate * sympy.Max(0, 1 - abs(TIME - day)) for rate, day in pulses))
        return {PULSE_RATE: theta} if pulses else {}

    @property
    def symbols(self) -> dict[str, str]:
        def bracketed(*states: str) -> str:
            return "[" + r"\,".join(map(formulas.latex_name, states)) + "]"

        names = {state: bracketed(state) for state in self.nodes} | {a + b: bracketed(a, b) for a, b in self.pairs}
        return names | {triple.name: bracketed(*path) for triple, path in self._terms.triples.items()}

    def latex_lines(self) -> list[str]:
        symbols = self.symbols

        def typeset(expression: Any) -> str:
            return formulas.latex(expression, symbols)

        lines = []
        for state in self.unclosed:
            # Term by term in the order of the rules, in rows that fit a page.
            terms = [typeset(term) for term in self._terms.sums[state]] or ["0"]
            signed = [terms[0], *(term if term.startswith("-") else f"+ {term}" for term in terms[1:])]
            rows = [" ".join(signed[first : first + 4]) for first in range(0, len(signed), 4)]
            lines += [rf"\frac{{d{typeset(symbol(state))}}}{{dt}} &= {rows[0]}", *(rf"&\quad {r}" for r in rows[1:])]
        n = "n" if self.network.degree is None else rf"\left({typeset(formulas.parse(self.network.degree))}\right)"
        n, phi = ("n" if self.network.degree == "n" else n), typeset(formulas.parse(self.network.clustering))
        lines.append(
            rf"[XYZ] &= \frac{{{n} - 1}}{{{n}}} \frac{{[XY][YZ]}}{{[Y]}}"
            rf"\left(1 - {phi} + {phi} \frac{{N}}{{{n}}} \frac{{[XZ]}}{{[X][Z]}}\right)"
        )
        if self.network.unclustered:
            plain = ", ".join(typeset(self._terms.triple(*path.split())) for path in self.network.unclustered)
            lines.append(rf"&\quad \text{{without the last term for }} {plain}")
        if self.network.degree is None:
            lines.append(r"n &= \frac{1}{N} \sum_{X, Y} [XY]")
        if any(rate.has(_POOL) for rate in self.unclosed.values()):
            lines.append(f"M &= {' + '.join(symbols[state] for state in self._terms.partners)}")
        return lines + [rf"\theta &= {typeset(rate)}" for rate in self.rates.values()]


class _Terms:
    """The terms that rules add to each derivative."""

    def __init__(self, linked: Sequence[str], partners: Sequence[str]) -> None:
        self.linked = linked
        self.partners = [self._known(state) for state in partners]
        self.sums: dict[str, list[sympy.Expr]] = defaultdict(list)
        self.triples: dict[sympy.Symbol, tuple[str, str, str]] = {}

    def _known(self, state: str) -> str:
        if state not in self.linked:
            raise InputError(f"A rule needs the links of {state!r}, which has none. Add it to `linked`.")
        return state

    def _ordered(self, *states: str) -> list[str]:
        return sorted(map(self._known, states), key=self.linked.index)

    def pair(self, x: str, y: str) -> sympy.Symbol:
        return symbol("".join(self._ordered(x, y)))

    def triple(self, x: str, y: str, z: str) -> sympy.Symbol:
        x, z = self._ordered(x, z)
        triple = symbol(f"[{x} {self._known(y)} {z}]")
        self.triples[triple] = (x, y, z)
        return triple

    def _links(self, x: str, y: str, change: sympy.Expr) -> None:
        """Add a ``change`` in the links between the states x and y. A link within one state counts twice."""
        if x in self.linked and change != 0:
            self.sums[self.pair(x, y).name].append(2 * change if x == y else change)

    def _nodes(self, source: str, target: str, flow: sympy.Expr, counted: bool = False) -> None:
        if source != target:
            self.sums[source].append(-flow)
            self.sums[target].append(flow)
        if counted:
            self.sums[CONFIRMED].append(flow)

    def add(self, rule: Infect | Move | Pulse) -> None:
        if isinstance(rule, Infect):
            self._infect(rule)
        elif isinstance(rule, Move):
            self._move(rule)
        elif not any(term.has(symbol(PULSE_RATE)) for terms in self.sums.values() for term in terms):
            for x, y in combinations_with_replacement(self.partners, 2):
                factor = formulas.parse(rule.same_state_factor) / 2 if x == y else 1
                self._links(x, y, factor * symbol(PULSE_RATE) * self.pair(x, y))

    def _infect(self, rule: Infect) -> None:
        source, target = rule._ends
        for by, formula in rule.by.items():
            rate = formulas.parse(formula)
            self._nodes(source, target, rate * self.pair(source, by), rule.counted)
            carried = [(by, self.pair(source, by)), *((z, self.triple(by, source, z)) for z in self.linked)]
            for neighbour, links in carried:
                self._links(source, neighbour, -rate * links)
                self._links(target, neighbour, rate * links)

    def _move(self, rule: Move) -> None:
        source, target = rule._ends
        rate, traced, new_links = map(formulas.parse, (rule.rate, rule.share_traced, rule.new_links))
        self._nodes(source, target, rate * symbol(source), rule.counted)
        severed = set(map(self._known, [*rule.traces, *rule.cuts]))
        for neighbour in self.linked if source in self.linked else ():
            links = rate * self.pair(source, neighbour)
            self._links(source, neighbour, -links)
            self._links(target, neighbour, links * (1 - traced) if neighbour in severed else links)
        for contact, quarantine in rule.traces.items():
            self._nodes(contact, quarantine, traced * rate * self.pair(source, contact))
            for neighbour in self.linked:
                self._links(contact, neighbour, -traced * rate * self.triple(source, contact, neighbour))
        for partner in self.partners if new_links != 0 else ():
            self._links(self._known(target), partner, new_links * rate * symbol(source) * symbol(partner) / _POOL)
