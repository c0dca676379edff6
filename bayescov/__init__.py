"""Bayesian inference on epidemic models. docs/api.md lists what is public."""

from importlib import import_module
from typing import Any

from bayescov.errors import ConvergenceWarning, InputError, SolverError
from bayescov.models.registry import SAVED_CLASSES

__version__ = "0.1.0"

_MODELS = ("SIHC", "Luo", "Feng", "Worden", "SIR", "SEIR", "Renewal", "Compartments")
_NAMESPACES = ("ode", "pairwise", "varying")
# Imported on first use, since PyMC takes seconds to load.
_HOMES = {
    **{name: SAVED_CLASSES[name] for name in (*_MODELS, "Observe", "Delay")},
    "Prior": "bayescov.models.priors",
    "Change": "bayescov.models.changes",
    "Cases": "bayescov.cases",
    "read_cases": "bayescov.cases",
    "Fit": "bayescov.fit",
    "load": "bayescov.fit",
    "study": "bayescov.studies",
    "table": "bayescov.comparison",
    "compare": "bayescov.comparison",
    "write_report": "bayescov.comparison",
    "backtest": "bayescov.backtests",
    "calibrate": "bayescov.calibration",
}

__all__ = ["ConvergenceWarning", "InputError", "SolverError", *_HOMES, *_NAMESPACES]


def __getattr__(name: str) -> Any:
    if name in _NAMESPACES:
        return import_module(f"bayescov.{name}")
    if name in _HOMES:
        return getattr(import_module(_HOMES[name]), name)
    raise AttributeError(f"bayescov has no {name!r}. It has: {', '.join(sorted(__all__))}.")


def __dir__() -> list[str]:
    return sorted(__all__)
