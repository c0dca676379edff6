"""Solutions for many draws at once, on NumPy arrays."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from bayescov.ode import calls, layout
from bayescov.ode.settings import Settings, failure, ordered_values
from bayescov.ode.system import System


def solve_batch(
    system: System,
    initial: Mapping[str, Any],
    parameters: Mapping[str, Any],
    times: Any,
    *,
    breakpoints: Any = (),
    rtol: float = 1e-6,
    atol: float = 1e-6,
    solver: str = "auto",
    max_steps: int = 100_000,
    failures_as_nan: bool = False,
) -> dict[str, np.ndarray]:
    """As ``solve``, with draws on a last axis.

    A constant is a number or has shape (draws,), a value that changes has (segments, draws), and each
    state comes back as (times, draws). An axis of draws may have length 1.
    """
    values = list(ordered_values(system, initial, parameters, lambda value: np.asarray(value, float)).values())
    targets = tuple(position for position, value in enumerate(values) if value.ndim == 2)
    settings = Settings(system, targets, rtol, atol, solver, max_steps)
    times, breakpoints = (np.array(each, float).ravel() for each in (times, breakpoints))
    (draws,) = np.broadcast_shapes((1,), *(value.shape[-1:] for value in values))

    z = np.zeros((draws, len(values)))
    schedule = np.empty((draws, len(targets), len(breakpoints) + 1))
    for position, value in enumerate(values):
        if value.ndim == 2:
            schedule[:, targets.index(position)] = value.T
        else:
            z[:, position] = value
    needed = needed_breakpoints(system, targets, schedule)
    schedule, breakpoints = np.ascontiguousarray(schedule[..., np.append(True, needed)]), breakpoints[needed]
    paths = np.empty((draws, len(times), len(system.states)))
    reports = np.empty((draws, layout.REPORT_LENGTH))
    table = settings.kernel().address
    calls.forward_each(table, *settings.packed(), z, schedule, breakpoints, times, paths, reports)
    failed = reports[:, layout.STATUS] != layout.SOLVED
    if failed.any() and not failures_as_nan:
        raise failure(reports[failed][0])
    paths[failed] = np.nan
    return dict(zip(system.states, paths.T, strict=True))


def needed_breakpoints(system: System, targets: Any, schedule: np.ndarray) -> np.ndarray:
    """Which breakpoints change anything. The last axis of ``schedule`` runs over the segments."""
    changed = (schedule[..., 1:] != schedule[..., :-1]).any(axis=tuple(range(schedule.ndim - 1)))
    return changed | any(target < len(system.states) for target in targets)
