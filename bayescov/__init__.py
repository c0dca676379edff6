"""Bayesian inference on epidemic models. docs/api.md lists what is public."""
# ruff: noqa: F401

from importlib import import_module
from typing import TYPE_CHECKING, Any

from bayescov.errors import ConvergenceWarning, InputError, SolverError
from bayescov.locations import move_unwritable_caches as _move_unwritable_caches
from bayescov.registry import SAVED_CLASSES

if TYPE_CHECKING:
    # For editors and type checkers, which do not run `__getattr__`.
    from bayescov import ode, pairwise, varying
    from bayescov.api.backtests import backtest
    from bayescov.api.calibration import calibrate
    from bayescov.api.comparison import compare, table, write_report
    from bayescov.api.fit import Fit, load
    from bayescov.cases import Cases, read_cases, read_regions
    from bayescov.core.changes import Change
    from bayescov.core.observation.observe import Observe
    from bayescov.core.priors import Prior
    from bayescov.dynamics.delays import Delay
    from bayescov.models.compartments import Compartments
    from bayescov.models.papers.feng import Feng
    from bayescov.models.papers.luo import Luo
    from bayescov.models.papers.sihc import SIHC
    from bayescov.models.papers.worden.model import Worden
    from bayescov.models.renewal import Renewal
    from bayescov.models.sir import SEIR, SIR
    from bayescov.studies import study

__version__ = "0.1.0"

_move_unwritable_caches()

_MODELS = ("SIHC", "Luo", "Feng", "Worden", "SIR", "SEIR", "Renewal", "Compartments")
_NAMESPACES = ("ode", "pairwise", "varying")
# Imported on first use, since PyMC takes seconds to load.
_HOMES = {
    **{name: SAVED_CLASSES[name] for name in (*_MODELS, "Observe", "Delay")},
    "Prior": "bayescov.core.priors",
    "Change": "bayescov.core.changes",
    "Cases": "bayescov.cases",
    "read_cases": "bayescov.cases",
    "read_regions": "bayescov.cases",
    "Fit": "bayescov.api.fit",
    "load": "bayescov.api.fit",
    "study": "bayescov.studies",
    "table": "bayescov.api.comparison",
    "compare": "bayescov.api.comparison",
    "write_report": "bayescov.api.comparison",
    "backtest": "bayescov.api.backtests",
    "calibrate": "bayescov.api.calibration",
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
