"""The moment filter's equations: a step of the linear noise approximation, and what a report teaches."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial, reduce

import sympy

from bayescov.dynamics.chance.arithmetic import Formulas
from bayescov.dynamics.chance.process import Family, Jump, Process, Report
from bayescov.ode.graph import Graph
from bayescov.ode.system import TIME, symbol

# The predicted mean and variance of a reported state. No user's name has a space.
MEAN, VARIANCE = "its mean", "its variance"
# Keeps a report's distribution defined once an epidemic is over.
SMALLEST_MEAN = 1e-6


@dataclass(frozen=True)
class Step:
    """Nodes for one step. With x the states' departures from their means, and each event's own noise e:

    ``extra[event] = sum(slopes[event][state] * x[state]) + e``, where e has the variance ``events[event]``, and
    ``x[state] += sum(effects[state][event] * extra[event])``.
    """

    events: Mapping[str, int]
    means: Mapping[str, int]
    slopes: Mapping[str, Mapping[str, int]]
    effects: Mapping[str, Mapping[str, int]]


def _total(graph: Graph, terms: Iterable[int]) -> int:
    return reduce(graph.add, terms, graph.zero)


def _larger(graph: Graph, a: int, b: int) -> int:
    return graph.if_less(a, b, b, a)


def _by_event(process: Process, graph: Graph, by_state: Sequence[Mapping[str, int]]) -> dict[str, dict[str, int]]:
    """How much each event's rate changes when another has happened."""

    def change_in(slopes: Mapping[str, int], jump: Jump) -> int:
        return _total(graph, (graph.multiply(graph.constant(by), slopes[state]) for state, by in jump.changes.items()))

    return {
        name: {other: change_in(slopes, jump) for other, jump in process.jumps.items()}
        for name, slopes in zip(process.jumps, by_state, strict=True)
    }


def speed_of(process: Process, rates: Formulas, graph: Graph, nodes: Mapping[str, int]) -> int:
    """About the fastest rate at which anything changes, per day."""
    speeds = []
    for name, row in _by_event(process, graph, rates.slopes(graph, nodes)).items():
        sizes = {other: _larger(graph, each, graph.negate(each)) for other, each in row.items()}
        # A state's inflow and outflow each bring the same slope, so the other events' sum counts it twice.
        speeds += [sizes.pop(name), graph.multiply(graph.constant(0.5), _total(graph, sizes.values()))]
    return reduce(partial(_larger, graph), speeds)


def step_of(process: Process, rates: Formulas, graph: Graph, nodes: Mapping[str, int], length: int) -> Step:
    """The means move by the classical Runge-Kutta method, and the departures by the midpoint rule."""
    jumps, add, times, number = process.jumps, graph.add, graph.multiply, graph.constant
    changed = list(dict.fromkeys(state for jump in jumps.values() for state in jump.changes))

    def net(state: str, amounts: Mapping[str, int]) -> int:
        return _total(graph, (times(number(jumps[name].changes.get(state, 0)), each) for name, each in amounts.items()))

    def rates_at(point: Mapping[str, int]) -> dict[str, int]:
        return dict(zip(jumps, rates.written(graph, point), strict=True))

    def ahead(pace: Mapping[str, int], time: int) -> dict[str, int]:
        moved = {state: add(nodes[state], times(time, net(state, pace))) for state in changed}
        return {**nodes, **moved, TIME.name: add(nodes[TIME.name], time)}

    half = times(number(0.5), length)
    first = rates_at(nodes)
    second = rates_at(middle := ahead(first, half))
    third = rates_at(ahead(second, half))
    fourth = rates_at(ahead(third, length))
    events = {}
    for name in jumps:
        pace = _total(graph, [first[name], times(number(2), add(second[name], third[name])), fourth[name]])
        events[name] = _larger(graph, times(times(number(1 / 6), length), pace), graph.zero)

    by_state = rates.slopes(graph, middle)
    by_event = _by_event(process, graph, by_state)

    def effect(state: str, event: str) -> int:
        """Its own, and that of the events which it sets off in the rest of the step."""
        set_off = net(state, {name: row[event] for name, row in by_event.items()})
        return add(number(jumps[event].changes.get(state, 0)), times(half, set_off))

    return Step(
        events,
        {state: _larger(graph, add(nodes[state], net(state, events)), graph.zero) for state in changed},
        {name: {state: times(length, by[state]) for state in by} for name, by in zip(jumps, by_state, strict=True)},
        {state: {event: effect(state, event) for event in jumps} for state in changed},
    )


def gains_of(report: Report) -> tuple[sympy.Expr, sympy.Expr]:
    """With c the covariances with the reported state, the means gain ``a * c`` and the covariance ``b * c c'``."""
    mean, variance, count = symbol(MEAN) + SMALLEST_MEAN, symbol(VARIANCE), report.count
    noise = {
        Family.EXACT: report.noise + SMALLEST_MEAN,
        Family.COUNTS: mean + report.noise * (mean**2 + variance),
        Family.GAUSSIAN: report.noise * sympy.Max(mean, 1),
    }[report.family]
    whole = variance + noise
    on_means, on_covariance = (count - mean) / whole, -1 / whole
    if report.irregular == 0:
        return on_means, on_covariance
    regular = _chance_of_regular(count, mean, mean**2 / (whole - mean + SMALLEST_MEAN * mean**2), report.irregular)
    return regular * on_means, regular * (on_covariance + (1 - regular) * on_means**2)


def _chance_of_regular(count: sympy.Expr, mean: sympy.Expr, shape: sympy.Expr, irregular: sympy.Expr) -> sympy.Expr:
    """That a count is negative binomial and no outlier, by the saddlepoint approximation of its mass."""
    rise = sympy.Max(count, 1e-12)
    deviance = rise * sympy.log(rise / mean) - (rise + shape) * sympy.log((rise + shape) / (mean + shape))
    is_no_fall = sympy.Min(sympy.Max(count + 1, 0), 1)
    regular = is_no_fall * sympy.exp(-deviance) / sympy.sqrt(1 + 2 * sympy.pi * rise * (1 + rise / shape))
    outlier = irregular / (mean + 1) * (2 + ((count - mean) / (mean + 1)) ** 2) ** -1.5
    return (1 - irregular) * regular / ((1 - irregular) * regular + outlier)
