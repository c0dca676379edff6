"""Each solver, in each of the modes that could be its best. A solver imports its library when it is built.

``build(problem, mode)`` compiles, and gives ``run(values, tolerance, weigh)``. That returns the observed
state on each day, and the gradient of its sum with the weights ``weigh(path)``.
"""

from collections.abc import Callable
from functools import cache, lru_cache, partial
from typing import Any

import numpy as np
import sympy

from benchmarks.peers.problem import SCALAR, TIME, Problem, functions_of

Run = Callable[[np.ndarray, float, Callable[[np.ndarray], np.ndarray]], tuple[np.ndarray, np.ndarray]]
MAX_STEPS = 20_000


def bayescov(problem: Problem, mode: str) -> Run:
    """The fixed values stay parameters, as they do in a fit. With no ``weigh`` there is no gradient."""
    from bayescov.ode import System
    from bayescov.ode.graph import shared
    from bayescov.ode.settings import Settings
    from benchmarks.peers.both_passes import compiled

    equations = dict(zip(map(str, problem.states), problem.equations({}, shared), strict=True))
    parameters = [str(each) for each in (*problem.estimated, *problem.fixed)]
    system = System(lambda t, y, p: equations, list(equations), parameters, nonnegative=True)
    solve, start, column = compiled(), problem.start_and_jacobian(), problem.observed

    @cache
    def arguments(content: bytes, tolerance: float, weigh: Any) -> tuple[Any, ...]:
        values, settings = np.frombuffer(content), Settings(system, (), tolerance, tolerance, mode, MAX_STEPS)
        initial, jacobian = start(values)
        z = np.array([*initial, *values, *problem.fixed.values()], float)
        weights = np.zeros((len(problem.times) if weigh else 0, len(initial)))
        if weigh:
            weights[:, column] = weigh(run(values, tolerance, None)[0])
        return settings.kernel().address, settings.packed()[0], z, problem.times, weights, jacobian, 0 * values

    def run(values: np.ndarray, tolerance: float, weigh: Any) -> Any:
        given = arguments(values.tobytes(), tolerance, weigh)
        return solve(*given)[:, column], given[-1]

    return run


class _DiffSL(sympy.printing.StrPrinter):
    def _print_Symbol(self, symbol: Any) -> str:
        # An underscore would begin an index.
        return "t" if symbol == TIME else "x" + symbol.name.replace("_", "U")

    def _print_Pow(self, power: Any) -> str:
        base = f"({self._print(power.base)})"
        if not power.exp.is_Integer:
            return f"pow({base}, {self._print(power.exp)})"
        product = "(" + " * ".join([base] * abs(power.exp)) + ")"
        return product if power.exp > 0 else f"(1 / {product})"

    def _print_Abs(self, call: Any) -> str:
        return f"abs({self._print(call.args[0])})"

    def _print_Max(self, call: Any) -> str:
        return f"max({self.stringify(call.args, ', ')})"


def pydiffsol(problem: Problem, mode: str) -> Run:
    import pydiffsol

    problem, text = problem.with_constants(), _DiffSL({"min": -30, "max": 30}).doprint

    def tensor(name: str, entries: Any) -> str:
        return f"{name} {{ {', '.join(entries)} }}"

    lines = [
        tensor("in_i", (f"{text(each)} = 1" for each in problem.estimated)),
        tensor("u_i", (f"{text(y)} = {text(y0)}" for y, y0 in zip(problem.states, problem.initial, strict=True))),
        *(tensor(text(name), [text(step)]) for name, step in problem.steps),
        tensor("F_i", map(text, problem.derivatives)),
        tensor("out_i", [text(problem.states[problem.observed])]),
    ]
    method, gradient = mode.split()
    ode = pydiffsol.Ode("\n".join(lines), jit_backend=pydiffsol.llvm, ode_solver=getattr(pydiffsol, method))

    @lru_cache(1)
    def configure(tolerance: float) -> None:
        ode.rtol = ode.atol = tolerance
        # Forward sensitivities are quickest with no error control of their own.
        if gradient == "adjoint":
            ode.sens_rtol, ode.sens_atol = tolerance, tolerance * 1e-3

    def run(values: np.ndarray, tolerance: float, weigh: Any) -> Any:
        configure(tolerance)
        if gradient == "forward":
            solution = ode.solve_fwd_sens(values, problem.times)
            path = solution.ys[0]
            return path, np.concatenate(solution.sens) @ weigh(path)
        solution, checkpoint = ode.solve_adjoint_fwd(values, problem.times)
        path = solution.ys[0]
        return path, np.ravel(ode.solve_adjoint_bkwd(solution, checkpoint, weigh(path)[None]))

    return run


def diffrax_path(problem: Problem, mode: str) -> Callable[[Any, Any], Any]:
    """The observed state, as a JAX function of the values and the tolerance."""
    import diffrax
    import jax

    jax.config.update("jax_enable_x64", True)
    jnp, (method, gradient) = jax.numpy, mode.split()
    rhs, start = problem.rhs(functions_of(jnp)), problem.start(functions_of(jnp))
    forward = gradient == "forward"

    def path(values: Any, tolerance: Any) -> Any:
        return diffrax.diffeqsolve(
            diffrax.ODETerm(lambda t, y, p: jnp.array(rhs(t, y, p))),
            getattr(diffrax, method)(),
            0.0,
            problem.times[-1],
            None,
            jnp.array(start(values)),
            values,
            saveat=diffrax.SaveAt(ts=problem.times, fn=lambda t, y, p: y[problem.observed]),
            stepsize_controller=diffrax.PIDController(rtol=tolerance, atol=tolerance),
            adjoint=diffrax.ForwardMode() if forward else diffrax.RecursiveCheckpointAdjoint(checkpoints=256),
            max_steps=MAX_STEPS,
            throw=False,
        ).ys

    return path


def diffrax(problem: Problem, mode: str) -> Run:
    import jax

    path_at = diffrax_path(problem, mode)

    @partial(jax.jit, static_argnums=2)
    def compiled(values: Any, tolerance: Any, weigh: Any) -> Any:
        def objective(values: Any) -> Any:
            path = path_at(values, tolerance)
            return path @ weigh(path), path

        return (jax.jacfwd if mode.endswith("forward") else jax.grad)(objective, has_aux=True)(values)[::-1]

    return lambda *arguments: tuple(map(np.asarray, compiled(*arguments)))


_sunode_problems: dict[str, Any] = {}


def sunode(problem: Problem, mode: str) -> Run:
    """sunode's own interface, with no Op around it."""
    import sunode

    # Only to spell Max and Abs so that sunode can compile them.
    from bayescov.ode.cvodes.equations import rewritten

    def rhs(t: Any, y: Any, p: Any) -> dict[str, Any]:
        names = dict(zip([TIME, *problem.states, *problem.estimated], [t, *y.y, *p.p], strict=True))
        return {"y": rewritten(problem.with_constants().equations({}), names, t)}

    n, times, lib = len(problem.states), problem.times, sunode.basic.lib
    if problem.name not in _sunode_problems:
        theirs = sunode.SympyProblem({"p": (len(problem.values),)}, {"y": (n,)}, rhs, [("p",)])
        # Its modes then share what is compiled.
        for name in (name for name in dir(theirs) if name.startswith("make_sundials")):
            setattr(theirs, name, cache(getattr(theirs, name)))
        _sunode_problems[problem.name] = theirs
    method, start = mode.split()[0], problem.start_and_jacobian()
    solver = sunode.solver.AdjointSolver(
        _sunode_problems[problem.name], checkpoint_n=MAX_STEPS, solver=method, adjoint_solver=method
    )
    for memory in (solver._ode, lib.CVodeGetAdjCVodeBmem(solver._ode, solver._odeB)):
        lib.CVodeSetErrFile(memory, sunode.basic.ffi.NULL)
    (path, gradient, adjoint), weights = solver.make_output_buffers(times), np.zeros((len(times), n))

    def run(values: np.ndarray, tolerance: float, weigh: Any) -> Any:
        lib.CVodeSStolerances(solver._ode, tolerance, tolerance)
        solver.set_params(values.view(solver.params_dtype)[0])
        initial, jacobian = start(values)
        solver.solve_forward(0.0, times, initial, path)
        weights[:, problem.observed] = weigh(path[:, problem.observed])
        for set_tolerances in (lib.CVodeSStolerancesB, lib.CVodeQuadSStolerancesB):
            set_tolerances(solver._ode, solver._odeB, tolerance, tolerance * np.median(abs(weights.sum(axis=1))))
        solver.solve_backward(times[-1], 0.0, times, weights, gradient, adjoint)
        return path[:, problem.observed].copy(), gradient - adjoint @ jacobian

    return run


def pymc(problem: Problem, mode: str) -> Run:
    """What ``DifferentialEquation`` performs. It has no tolerance to set, so its call of SciPy is made here."""
    import pymc.ode
    import pytensor.tensor as pt
    from scipy.integrate import odeint

    rhs, start = problem.rhs(functions_of(pt)), problem.start_and_jacobian()
    n, m = len(problem.states), len(problem.values)
    op = pymc.ode.DifferentialEquation(
        lambda y, t, p: rhs(t, [y[i] for i in range(n)], [p[i] for i in range(m)]), problem.times, n_states=n, n_theta=m
    )

    def run(values: np.ndarray, tolerance: float, weigh: Any) -> Any:
        initial, jacobian = start(values)
        augmented, inputs = np.append(initial, op._sens_ic), np.append(initial, values)
        solution = odeint(op._system, augmented, problem.times, (inputs,), rtol=tolerance, atol=tolerance)
        path = solution[:, problem.observed]
        gradient = weigh(path) @ solution[:, n:].reshape(-1, n, n + m)[:, problem.observed]
        return path, gradient[:n] @ jacobian + gradient[n:]

    return run


def scipy(problem: Problem, mode: str) -> Run:
    """LSODA on plain Python, with no gradient."""
    from scipy.integrate import odeint

    rhs, start = problem.rhs(SCALAR), problem.start(SCALAR)

    def run(values: np.ndarray, tolerance: float, weigh: Any) -> Any:
        given = values.tolist()
        path = odeint(
            lambda y, t: rhs(t, y.tolist(), given), start(given), problem.times, rtol=tolerance, atol=tolerance
        )
        return path[:, problem.observed], None

    return run


# By the name of the module that each needs. The first mode is the one that start-up is timed with.
SOLVERS: dict[str, tuple[Callable[[Problem, str], Run], list[str]]] = {
    "bayescov": (bayescov, ["auto"]),
    "pydiffsol": (
        pydiffsol,
        [f"{method} {way}" for way in ("forward", "adjoint") for method in ("tsit45", "bdf", "esdirk34", "tr_bdf2")],
    ),
    "diffrax": (diffrax, ["Tsit5 forward", "Tsit5 reverse", "Kvaerno5 forward"]),
    "sunode": (sunode, ["BDF adjoint", "ADAMS adjoint"]),
    "scipy": (scipy, ["LSODA"]),
    "pymc": (pymc, ["LSODA forward"]),
}
