"""Bayesian inference on epidemic models. The names here and in ``bayescov.ode`` are the public interface."""

from importlib import import_module
from typing import Any

from bayescov.errors import ConvergenceWarning, InputError, SolverError
from bayescov.models.registry import SAVED_CLASSES

__version__ = "0.1.0"

# Imported on first use, since PyMC takes seconds to load.
_HOMES = {
    **SAVED_CLASSES,
    "Cases": "bayescov.cases",
    "read_cases": "bayescov.cases",
    "Prior": "bayescov.models.priors",
    "Change": "bayescov.models.changes",
    "household_network": "bayescov.dynamics.households",
    "Fit": "bayescov.fit",
    "load": "bayescov.fit",
    "study": "bayescov.studies",
    "table": "bayescov.comparing",
    "compare": "bayescov.comparing",
    "write_report": "bayescov.comparing",
    "backtest": "bayescov.backtesting",
    "calibrate": "bayescov.calibrating",
}

__all__ = ["ConvergenceWarning", "InputError", "SolverError", *_HOMES]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"bayescov has no {name!r}. It has: {', '.join(sorted(__all__))}.")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return sorted(__all__)
