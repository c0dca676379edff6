"""Bayesian inference on epidemic models. docs/api.md lists what is public."""
# ruff: noqa: F401

from importlib import import_module
from typing import TYPE_CHECKING, Any

from bayescov.errors import ConvergenceWarning, InputError, SolverError
from bayescov.models.registry import SAVED_CLASSES

if TYPE_CHECKING:
    # For editors and type checkers, which do not run `__getattr__`.
    from bayescov import ode, pairwise, varying
    from bayescov.backtests import backtest
    from bayescov.calibration import calibrate
    from bayescov.cases import Cases, read_cases
    from bayescov.comparison import compare, table, write_report
    from bayescov.dynamics.delays import Delay
    from bayescov.fit import Fit, load
    from bayescov.models.changes import Change
    from bayescov.models.compartments import Compartments
    from bayescov.models.observation.observe import Observe
    from bayescov.models.pairwise.feng import Feng
    from bayescov.models.pairwise.luo import Luo
    from bayescov.models.priors import Prior
    from bayescov.models.renewal import Renewal
    from bayescov.models.sihc.model import SIHC
    from bayescov.models.sir import SEIR, SIR
    from bayescov.models.worden.model import Worden
    from bayescov.studies import study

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
