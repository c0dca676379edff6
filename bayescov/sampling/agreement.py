"""Whether the tape's log density is PyTensor's, for a model with terms that bayescov's tests have never seen."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from pymc.logprob.utils import ParameterValueError
from pytensor.compile.mode import Mode
from pytensor.tensor.elemwise import Elemwise

from bayescov.errors import SolverError
from bayescov.sampling.graphs import Graph

# What PyTensor raises, uncompiled, where a sampler would reject the point.
REJECTIONS = (ParameterValueError, SolverError, AssertionError)
# PyTensor is slow uncompiled, so it is asked about so many points of each kind, chosen among so many.
_ASKED, _PROBES = 3, 200


class _Rounded(Graph):
    """As if each result were rounded differently, which shows how many of the last one's digits mean anything."""

    def _results(self, node: Any, values: list[Any], rng: Any, draws: tuple[int, ...]) -> list[Any]:
        results = super()._results(node, values, rng, draws)
        if not (isinstance(node.op, Elemwise) and node.outputs[0].dtype == "float64"):
            return results
        errors = (4e-16 * rng.standard_normal(np.shape(each)) * (each != np.round(each)) for each in results)
        return [each * (1 + error) for each, error in zip(results, errors, strict=True)]


class Reference:
    """``model.logp()`` as it is written. Points come as PyMC's value variables, each with a row for each point."""

    def __init__(self, model: Any) -> None:
        self._model, self._log_density = model, model.logp()

    def differs(self, values: Mapping[Any, np.ndarray], ours: np.ndarray) -> bool:
        """Where PyTensor overflows or loses its digits, the tape's stable forms are right to differ."""
        plain = Graph(list(values), [self._log_density], checked=True)
        for at, our in enumerate(ours):
            point = [each[at, ...] for each in values.values()]
            theirs = _value(plain, point)
            if not np.isfinite(theirs) or np.isclose(our, theirs, rtol=1e-6, atol=1e-4):
                continue
            rounded, rng = _Rounded(list(values), [self._log_density], checked=True), np.random.default_rng(0)
            error = np.max([abs(_value(rounded, point, rng) - theirs) for _ in range(4)])
            if np.isfinite(error) and not abs(our - theirs) < 10 * error:
                return True
        return False

    def is_finite_when_compiled(self, values: Mapping[Any, np.ndarray]) -> bool:
        """At any of the points, after the rewrites by which PyTensor's compiler stabilises a graph."""
        function = self._model.compile_fn(self._log_density, inputs=list(values), mode=Mode("py", "stabilize"))
        for point in zip(*values.values(), strict=True):
            try:
                with np.errstate(all="ignore"):
                    if np.isfinite(function({each.name: value for each, value in zip(values, point, strict=True)})):
                        return True
            except REJECTIONS:
                continue
        return False


def _value(graph: Graph, point: Sequence[np.ndarray], rng: np.random.Generator | None = None) -> float:
    try:
        return float(graph(*point, rng=rng)[0])
    except REJECTIONS:
        return np.nan


def probes(draws: np.ndarray, diverged: np.ndarray) -> np.ndarray:
    """Points beyond the draws and about the divergent ones, which is where a wrong density would have put a wall."""
    rng, centre = np.random.default_rng(0), draws.mean(axis=0)
    outermost = draws[rng.permutation(np.append(draws.argmin(axis=0), draws.argmax(axis=0)))[:_PROBES]]
    beyond = [centre + stretch * (outermost - centre) for stretch in (1.2, 2.0)]
    starts = rng.choice(draws[diverged], _PROBES) if diverged.any() else draws[:0]
    return np.vstack([beyond[0], starts + 0.5 * draws.std(axis=0) * rng.standard_normal(starts.shape), beyond[1]])


def worth_asking(draws: np.ndarray, diverged: np.ndarray, rejected: np.ndarray) -> np.ndarray:
    """A few draws, a few divergent ones, the outermost, and a few of the probes that the tape has ``rejected``."""
    distances = np.abs((draws - draws.mean(axis=0)) / (draws.std(axis=0) + 1e-300)).max(axis=1)
    kinds = (draws, draws[diverged], draws[distances.argsort()[-_ASKED:]], rejected[:_PROBES], rejected[_PROBES:])
    return np.vstack([each[:: -(-len(each) // _ASKED)] for each in kinds if len(each)])
