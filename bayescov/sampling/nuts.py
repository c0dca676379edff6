"""Chains of nutpie's NUTS on a tape."""

import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import nutpie
import pyarrow
from nutpie.compiled_pyfunc import from_pyfunc

from bayescov import internals
from bayescov.sampling.tape.interpreter import ITERATIONS, Program, entry_points

# nutpie's statistics, by PyMC's names.
STATISTICS = {
    "diverging": "diverging",
    "energy": "energy",
    "energy_error": "energy_error",
    "tree_depth": "depth",
    "reached_max_treedepth": "maxdepth_reached",
    "n_steps": "n_steps",
    "step_size": "step_size",
    "acceptance_rate": "mean_tree_accept",
}

_RAW = {"progress_bar": False, "blocking": False, "return_raw_trace": True}

Chain = dict[str, np.ndarray]


class _Model:
    """One chain's model for nutpie. ``workspace`` counts its iterations."""

    def __init__(self, program: Program, start: np.ndarray) -> None:
        self._program, self._start, self.workspace = program, np.ascontiguousarray(start), program.workspace()

    def native(self) -> Any:
        """One of which no step calls Python, or None if nutpie has changed inside."""
        log_density, keep_point, _ = entry_points()
        # The start is given as a method, so that the program's memory outlives the sampler's threads.
        return internals.nutpie_model(
            self._program.dimension, log_density, keep_point, self._initial_point, self.workspace
        )

    def through_python(self) -> Any:
        def keep_point(z: np.ndarray) -> dict[str, np.ndarray]:
            self.workspace[ITERATIONS] += 1
            return {"z": z.copy()}

        size = self._program.dimension
        functions = (lambda: self._program, lambda *_: keep_point)
        return from_pyfunc(
            size, *functions, [np.dtype(float)], [(size,)], ["z"], make_initial_point_fn=self._initial_point
        )

    def _initial_point(self, seed: int) -> np.ndarray:
        return self._start

    def launch(self, seed: int, settings: dict[str, Any]) -> Any:
        if native := self.native():
            with suppress(AttributeError, TypeError, KeyError):
                return nutpie.sample(native, chains=1, cores=1, seed=seed, **_RAW, **settings)
        warnings.warn(
            f"nutpie {nutpie.__version__} has changed inside, so it samples through Python, which will be slower.",
            stacklevel=1,
        )
        return nutpie.sample(self.through_python(), chains=1, cores=1, seed=seed, **_RAW, **settings)


def fixed_step(size: float) -> dict[str, Any]:
    """The settings for a step size that is not adapted."""
    return {"step_size_adapt_method": repr(size)}


def safest_start(program: Program, points: np.ndarray) -> np.ndarray:
    """The point whose gradient is nearest to 1 or -1 throughout, which also makes it a typical one.

    nutpie's first variances are one over the gradient's sizes. After an entry near 0, a fixed step would diverge
    for ever, since adaptation learns nothing from such draws.
    """
    return min(points, key=lambda point: np.abs(np.log(np.abs(program(point)[1]) + 1e-300)).max())


def run_chains(
    program: Program,
    starts: np.ndarray,
    seeds: Sequence[int],
    cores: int,
    report: Callable[[int], None],
    **settings: Any,
) -> tuple[list[Chain], bool]:
    """Each chain's ``z``, ``gradient`` and statistics after tuning, and whether Ctrl-C cut them short.

    Each has a sampler of its own, because nutpie cannot be told which chain starts where. ``report``
    is given the number of iterations done.
    """
    running: dict[int, Any] = {}
    traces: dict[int, Any] = {}
    models: list[_Model] = []
    interrupted = False
    try:
        while len(traces) < len(starts):
            chain = len(traces) + len(running)
            if chain < len(starts) and len(running) < cores:
                models.append(_Model(program, starts[chain]))
                running[chain] = models[chain].launch(seeds[chain], settings)
                continue
            for chain, sampler in list(running.items()):
                with suppress(TimeoutError):
                    traces[chain] = sampler.wait(timeout=0.01).get_arrow_trace()
                    del running[chain]
            report(sum(int(model.workspace[ITERATIONS]) for model in models))
    except KeyboardInterrupt:
        interrupted = True
        traces |= {chain: each.abort().get_arrow_trace() for chain, each in running.items() if chain not in traces}
    pairs = (pair for chain in sorted(traces) for pair in zip(*traces[chain], strict=True))
    return [_after_tuning(draws, stats, "store_gradient" in settings) for draws, stats in pairs], interrupted


def _after_tuning(draws: Any, statistics: Any, with_gradient: bool) -> Chain:
    def column(batch: Any, name: str) -> np.ndarray:
        values = pyarrow.array(batch.column(name))
        if hasattr(values, "flatten"):
            return values.flatten().to_numpy(zero_copy_only=False).reshape(len(values), -1 if len(values) else 0)
        return values.to_numpy(zero_copy_only=False)

    chain = {name: column(statistics, theirs) for name, theirs in STATISTICS.items()}
    chain |= {"gradient": column(statistics, "gradient")} if with_gradient else {}
    sampled = ~column(statistics, "tuning")
    return {name: values[sampled] for name, values in (chain | {"z": column(draws, "z")}).items()}
