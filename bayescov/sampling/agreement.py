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
# PyTensor is slow uncompiled. So many draws of each kind are screened together, and so many points are then looked
# at one by one.
_SCREENED, _LOOKED_AT = 24, 8
_PROBES = 200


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

    def doubtful(self, values: Mapping[Any, np.ndarray], ours: np.ndarray) -> np.ndarray:
        """At which of some draws it seems to differ. They are valid points, so PyMC's checks are skipped."""
        try:
            (theirs,) = Graph(list(values), [self._log_density])(*values.values())
        except REJECTIONS:
            return np.ones(len(ours), bool)
        return np.isfinite(theirs) & ~_close(ours, theirs)

    def differs(self, values: Mapping[Any, np.ndarray], ours: np.ndarray) -> bool:
        """Where PyTensor overflows or loses its digits, the tape's stable forms are right to differ."""
        plain = Graph(list(values), [self._log_density], checked=True)
        for at, our in enumerate(ours):
            point = [each[at, ...] for each in values.values()]
            theirs = _value(plain, point)
            if not np.isfinite(theirs) or _close(our, theirs):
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


def _close(ours: Any, theirs: Any) -> np.ndarray:
    return np.isclose(ours, theirs, rtol=1e-6, atol=1e-4)


def _value(graph: Graph, point: Sequence[np.ndarray], rng: np.random.Generator | None = None) -> float:
    try:
        return float(graph(*point, rng=rng)[0])
    except REJECTIONS:
        return np.nan


def probes(draws: np.ndarray, diverged: np.ndarray) -> np.ndarray:
    """Points beyond the draws and about the divergent ones, which is where a wrong density would have put a wall."""
    rng, centre = np.random.default_rng(0), draws.mean(axis=0)
    outermost = _outermost(draws, _PROBES)
    beyond = [centre + stretch * (outermost - centre) for stretch in (1.2, 2.0)]
    starts = rng.choice(draws[diverged], _PROBES) if diverged.any() else draws[:0]
    return np.vstack([beyond[0], starts + 0.5 * draws.std(axis=0) * rng.standard_normal(starts.shape), beyond[1]])


def to_screen(draws: np.ndarray, diverged: np.ndarray) -> np.ndarray:
    return np.vstack([_some(draws, _SCREENED), _some(draws[diverged], _SCREENED), _outermost(draws, _SCREENED)])


def to_look_at(doubtful: np.ndarray, rejected: np.ndarray) -> np.ndarray:
    """Some of the draws that the screening left in doubt, and of the probes that the tape rejects."""
    return np.vstack([_some(doubtful, _LOOKED_AT), _some(rejected, _LOOKED_AT)])


def _outermost(draws: np.ndarray, most: int) -> np.ndarray:
    """The lowest and the highest in each coordinate, or in some."""
    return draws[np.concatenate([_some(extreme(draws, axis=0), most // 2) for extreme in (np.argmin, np.argmax)])]


def _some(rows: np.ndarray, most: int) -> np.ndarray:
    return rows[:: max(-(-len(rows) // most), 1)]
