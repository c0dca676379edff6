"""How far chance would move a smooth epidemic, to first order: the linear noise approximation, in NumPy alone."""

from collections.abc import Callable, Mapping

import numpy as np
import scipy.linalg
import sympy

from bayescov.dynamics import formulas
from bayescov.dynamics.chance.process import Jump

_NUDGE = 1e-5


def leading_growth(derivatives: Mapping[str, sympy.Expr], value_of: Callable[[str], np.ndarray]) -> np.ndarray:
    """The rate at which these states would grow in the long run, were all else held: their leading eigenvalue.

    Unlike the slope of a path in whole people, it holds none of the day's luck, and is defined when the states are 0.
    """

    def slopes_at(nudged: str | None) -> np.ndarray:
        def moved(name: str) -> np.ndarray:
            return value_of(name) + _NUDGE * (name == nudged) * (1 + abs(value_of(name)))

        return np.stack(np.broadcast_arrays(*(formulas.evaluate(each, moved) for each in derivatives.values())), -1)

    at_rest = slopes_at(None)
    columns = [(slopes_at(name) - at_rest) / (_NUDGE * (1 + abs(value_of(name))))[..., None] for name in derivatives]
    return np.linalg.eigvals(np.stack(columns, axis=-1)).real.max(axis=-1)


def departures(
    jumps: Mapping[str, Jump],
    states: Mapping[str, np.ndarray],
    value_of: Callable[[str], np.ndarray],
    rng: np.random.Generator,
    count: int,
) -> dict[str, np.ndarray]:
    """Draws of each state's departure from its one path in ``states``, with axes (day, draw).

    ``value_of`` gives any other name in the rates: a constant, or a column with its value from each day to the next.
    """
    middle = np.hstack([(path[1:] + path[:-1]) / 2 for path in states.values()])
    nudges = _NUDGE * (abs(middle) + 1)
    # The first column is the path itself, and each further one has one state nudged.
    points = middle[:, :, None] + nudges[:, :, None] * np.eye(len(states), len(states) + 1, 1)
    nudged = dict(zip(states, points.swapaxes(0, 1), strict=True))

    def at_points(name: str) -> np.ndarray:
        value = nudged[name] if name in nudged else value_of(name)
        return value[: len(middle)] if np.ndim(value) == 2 else value

    by_jump = (formulas.evaluate(jump.rate, at_points) for jump in jumps.values())
    rates = np.stack([np.broadcast_to(each, points[:, 0].shape) for each in by_jump], axis=1)
    changes = np.array([[jump.changes.get(state, 0) for jump in jumps.values()] for state in states])
    half_days = scipy.linalg.expm(changes @ ((rates[..., 1:] - rates[..., :1]) / nudges[:, None]) / 2)
    found = np.zeros((len(middle) + 1, len(states), count))
    for day, half in enumerate(half_days):
        noise = np.sqrt(np.maximum(rates[day, :, :1], 0)) * rng.standard_normal((len(jumps), count))
        found[day + 1] = half @ (half @ found[day] + changes @ noise)
    return dict(zip(states, found.swapaxes(0, 1), strict=True))
