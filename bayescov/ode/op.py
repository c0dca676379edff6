"""The solver as a pair of PyTensor Ops: the solution, and its gradient."""

import hashlib
from collections.abc import Mapping
from typing import Any

import numpy as np
import pytensor
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType, grad_not_implemented
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op
from pytensor.graph.rewriting.basic import GraphRewriter
from pytensor.graph.traversal import ancestors
from pytensor.tensor.random.type import RandomType
from pytensor.tensor.shape import Shape_i

from bayescov import internals
from bayescov.errors import InputError, SolverError
from bayescov.ode import calls, layout
from bayescov.ode.native import SOURCE_DIGEST, address_of
from bayescov.ode.settings import Settings, failure, ordered_values
from bayescov.ode.system import System


def solve(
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
) -> dict[str, pt.TensorVariable]:
    """Solve a system from t = 0, differentiably in its parameters and initial values.

    Parameters
    ----------
    system
        The equations.
    initial, parameters
        A number or a PyTensor scalar for each name. Or a vector with one entry more than
        ``breakpoints``, for the stretches before, between and after them: a parameter holds its entry
        over each stretch, and a state restarts from it.
    times
        Increasing, and at least 0. At a breakpoint the value is the one before any restart.
    breakpoints
        Increasing times at which the integration stops and starts afresh.
    rtol, atol
        Each step keeps its error in a state ``y`` below about ``atol + rtol * abs(y)``.
    solver
        ``"auto"`` switches between ``"dopri5"`` (explicit) and ``"rodas5p"`` (stiff) as it goes.
        ``"sunode"`` uses CVODES, where sunode is installed.
    max_steps
        The solve fails after this many attempted steps.

    Returns
    -------
    dict
        For each state, a PyTensor vector with one value for each of ``times``.

    Raises
    ------
    SolverError
        On evaluation, if the solve fails. In a log density that PyMC compiles, a failure gives
        ``-inf`` instead, so that a sampler rejects the proposal.
    """
    values = ordered_values(system, initial, parameters, _as_float)
    times, breakpoints = _as_times("times", times), _as_times("breakpoints", breakpoints)
    cuts = breakpoints.type.shape[0]
    for name, value in values.items():
        wrong_length = value.ndim == 1 and cuts is not None and value.type.shape[0] not in (None, cuts + 1)
        if value.ndim > 1 or wrong_length:
            raise InputError(
                f"{name!r} has shape {value.type.shape}. Give a scalar, or a vector with one entry more "
                "than `breakpoints`."
            )
    changing = {position: value for position, value in enumerate(values.values()) if value.ndim == 1}
    z = pt.stack([_as_float(0.0) if value.ndim else value for value in values.values()])
    schedule = pt.stack(list(changing.values())) if changing else pt.zeros((0, breakpoints.shape[0] + 1), "float64")
    settings = Settings(system, tuple(changing), rtol, atol, solver, max_steps)
    path = Solve(settings, raises=True)(z, schedule, breakpoints, times)[0]
    return {name: path[:, position] for position, name in enumerate(system.states)}


def _as_float(value: Any) -> pt.TensorVariable:
    if not isinstance(value, pytensor.graph.basic.Variable | list | tuple):
        value = np.asarray(value, float)
    return pt.as_tensor_variable(value).astype("float64")


def _as_times(argument: str, value: Any) -> pt.TensorVariable:
    if not isinstance(value, pytensor.graph.basic.Variable):
        value = np.asarray(value, float)
        if value.ndim == 1 and not (np.isfinite(value).all() and (np.diff(value) >= 0).all()):
            raise InputError(f"`{argument}` must be finite and increasing. Sort them.")
        if argument == "times" and (value.size == 0 or (value < 0).any()):
            raise InputError("`times` needs at least one time, and none before the initial values at t = 0.")
    if value.ndim != 1:
        raise InputError(f"`{argument}` must be a vector, such as [1.0, 2.5].")
    return _as_float(value)


class Solve(Op):
    """(z, schedule, breakpoints, times) to the path, and the report, log and tape that the gradient reads."""

    __props__ = ("settings", "raises")

    def __init__(self, settings: Settings, raises: bool) -> None:
        self.settings, self.raises = settings, raises

    def __str__(self) -> str:
        return "Solve"

    def make_node(self, *inputs: Any) -> Apply:
        path = pt.tensor(dtype="float64", shape=(inputs[3].type.shape[0], len(self.settings.system.states)))
        return Apply(self, list(inputs), [path, pt.dvector(), pt.dmatrix(), pt.dmatrix()])

    def perform(self, node: Apply, inputs: Any, outputs: Any) -> None:
        table = self.settings.kernel().address
        results = calls.forward(table, *self.settings.packed(), *map(np.array, inputs))
        if self.raises and results[1][layout.STATUS] != layout.SOLVED:
            raise failure(results[1])
        for output, result in zip(outputs, results, strict=True):
            output[0] = result

    def do_constant_folding(self, fgraph: Any, node: Apply) -> bool:
        # A failure must surface when the graph is run, not as a logged error of the rewriter.
        return False

    def infer_shape(self, *context: Any) -> list[Any]:
        # PyTensor 2 passes the graph before these two, and PyTensor 3 does not.
        node, shapes = context[-2:]
        records = [tuple(Shape_i(axis)(each) for axis in range(each.ndim)) for each in node.outputs[1:]]
        return [(shapes[3][0], len(self.settings.system.states)), *records]

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Any]:
        if isinstance(cotangents[0].type, DisconnectedType):
            return [DisconnectedType()() for _ in inputs]
        gradients = SolveBack(self.settings)(*inputs, *outputs[1:], cotangents[0].astype("float64"))
        remedy = "Times are not differentiable. Rescale time by a parameter in the right-hand side."
        return [*gradients, *(grad_not_implemented(self, at, inputs[at], remedy) for at in (2, 3))]

    if not hasattr(Op, "pullback"):
        L_op = pullback


class SolveBack(Op):
    """The inputs and records of ``Solve`` and a gradient for its path, to those for z and schedule."""

    __props__ = ("settings",)

    def __init__(self, settings: Settings) -> None:
        self.settings = settings

    def __str__(self) -> str:
        return "SolveBack"

    def make_node(self, *inputs: Any) -> Apply:
        return Apply(self, list(inputs), [inputs[0].type(), inputs[1].type()])

    def perform(self, node: Apply, inputs: Any, outputs: Any) -> None:
        table = self.settings.kernel().address
        arrays = (np.require(each, requirements=["C", "W"]) for each in inputs)
        outputs[0][0], outputs[1][0] = calls.backward(table, *self.settings.packed(), *arrays)

    def infer_shape(self, *context: Any) -> list[Any]:
        return context[-1][:2]


def _cache_key(op: Solve | SolveBack) -> str:
    key = (
        str(op),
        SOURCE_DIGEST,
        op.settings.kernel().symbol,
        op.settings.packed(),
        getattr(op, "raises", None),
    )
    return hashlib.sha256(repr((*key, op.settings.targets)).encode()).hexdigest()


@internals.compiled_by_numba(Solve)
def _compile_solve(op: Solve) -> tuple[Any, str]:
    symbol, raises = op.settings.kernel().symbol, op.raises
    settings, targets = op.settings.packed()
    causes = [f"The ODE solve failed. {cause}" for cause in layout.FAILURES.values()]
    bad_times, not_finite, step_underflow, too_many_steps = causes

    def solve_ode(z: Any, schedule: Any, breakpoints: Any, times: Any) -> Any:
        results = calls.forward(address_of(symbol), settings, targets, z, schedule, breakpoints, times)
        status = results[1][layout.STATUS]
        # Bad times are a mistake in the model, and would fail at every draw. So they raise, even in a density.
        if status == layout.BAD_TIMES:
            raise SolverError(bad_times)
        if raises and status == layout.NOT_FINITE:
            raise SolverError(not_finite)
        if raises and status == layout.STEP_UNDERFLOW:
            raise SolverError(step_underflow)
        if raises and status == layout.TOO_MANY_STEPS:
            raise SolverError(too_many_steps)
        return results

    return solve_ode, _cache_key(op)


@internals.compiled_by_numba(SolveBack)
def _compile_solve_back(op: SolveBack) -> tuple[Any, str]:
    symbol = op.settings.kernel().symbol
    settings, targets = op.settings.packed()

    def solve_ode_back(*inputs: Any) -> Any:
        return calls.backward(address_of(symbol), settings, targets, *inputs)

    return solve_ode_back, _cache_key(op)


class _RejectFailures(GraphRewriter):
    """In a log density or its gradient, let a failed solve give -inf in place of an error.

    Such a graph has inputs, draws nothing, and either has only scalar outputs or holds a gradient.
    """

    def apply(self, fgraph: Any) -> None:
        nodes = fgraph.toposort()
        solves = [node for node in nodes if isinstance(node.op, Solve) and node.op.raises]
        draws = any(isinstance(each.type, RandomType) for each in fgraph.inputs)
        gradient = any(isinstance(node.op, SolveBack) for node in nodes)
        scalar = all(getattr(output, "ndim", None) == 0 for output in fgraph.outputs)
        if not solves or not fgraph.inputs or draws or not (gradient or scalar):
            return
        solved = []
        for node in solves:
            lenient = Solve(node.op.settings, raises=False)(*node.inputs)
            fgraph.replace_all(list(zip(node.outputs, lenient, strict=True)), reason="reject_failures")
            solved.append((lenient[0], pt.eq(lenient[1][layout.STATUS], layout.SOLVED)))
        for position, output in enumerate(list(fgraph.outputs)):
            if output.ndim == 0 and output.dtype.startswith("float"):
                sources = set(ancestors([output]))
                for path, succeeded in solved:
                    if path in sources:
                        output = pt.switch(succeeded, output, np.array(-np.inf, output.dtype))
                client, index = fgraph.get_output_client(position)
                fgraph.change_node_input(client, index, output, reason="reject_failures")


# PyMC asks for one of these two rewrites in everything that it compiles, and plain PyTensor asks for neither.
# Registering under their names therefore applies this one to PyMC's functions alone.
pytensor.compile.optdb.register(
    "bayescov_reject_failures",
    _RejectFailures(),
    "local_check_parameter_to_ninf_switch",
    "local_remove_check_parameter",
    use_db_name_as_tag=False,
    position=0.05,
)
