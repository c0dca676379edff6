"""Differentiable ODE solutions: a SymPy right-hand side, compiled, as a PyTensor Op."""

from bayescov.errors import SolverError
from bayescov.ode.op import solve
from bayescov.ode.system import System

__all__ = ["SolverError", "System", "solve"]
