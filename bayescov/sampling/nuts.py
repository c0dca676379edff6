"""Chains of nutpie's NUTS on a tape. All that depends on nutpie's inner workings is here."""

import dataclasses
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import nutpie
import pyarrow
from nutpie.compile_pymc import CompiledPyMCModel

from bayescov.sampling.tape.interpreter import Program, entry_points

# nutpie's statistics, by PyMC's names.
STATISTICS = {
    "lp": "logp",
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


class _TapeModel(CompiledPyMCModel):
    """Holds the program, so that its memory outlives the sampler's threads."""

    program: Program


def _as_nutpie_model(program: Program, start: np.ndarray) -> Any:
    size = program.dimension
    log_density, keep_point, _ = entry_points()
    used = {
        "compiled_logp_func": log_density,
        "compiled_expand_func": keep_point,
        "initial_point_func": lambda seed: np.ascontiguousarray(start),
        "user_data": program.header,
        "n_expanded": size,
        "shape_info": (["z"], [slice(0, size)], [(size,)]),
        "dims": {},
        "_n_dim": size,
        "_shapes": {"z": (size,)},
        "_coords": {},
    }
    model = _TapeModel(**{field.name: used.get(field.name) for field in dataclasses.fields(CompiledPyMCModel)})
    model.program = program
    return model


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
    interrupted, reported = False, time.monotonic()
    try:
        while len(traces) < len(starts):
            chain = len(traces) + len(running)
            if chain < len(starts) and len(running) < cores:
                model = _as_nutpie_model(program, starts[chain])
                running[chain] = nutpie.sample(model, chains=1, cores=1, seed=seeds[chain], **_RAW, **settings)
                continue
            for chain, sampler in list(running.items()):
                with suppress(TimeoutError):
                    traces[chain] = sampler.wait(timeout=0.01).get_arrow_trace()
                    del running[chain]
            if time.monotonic() - reported > 0.3:
                so_far = [
                    *traces.values(),
                    *(sampler.inspect().get_arrow_trace() for sampler in running.values()),
                ]
                report(sum(batch.num_rows for draws, _ in so_far for batch in draws))
                reported = time.monotonic()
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
