"""The context in which a model's ``simulate`` writes a ``pm.Model``."""

import math
from collections.abc import Callable, Mapping
from typing import Any, cast

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pytensor.tensor.random.basic import UniformRV

from bayescov import internals
from bayescov.core import priors
from bayescov.core.context import Context
from bayescov.core.data import Data
from bayescov.core.distributions import Distribution
from bayescov.core.families import in_double_precision
from bayescov.core.observation.observation import Observation
from bayescov.core.outline import Outline
from bayescov.core.parameters import Parameter, Unknown
from bayescov.dynamics.arrays import Array
from bayescov.errors import InputError, some
from bayescov.names import Key, prefix_of
from bayescov.ode import solve
from bayescov.ode.system import System

_SUBMODEL = 'Build it in a submodel with a name of its own: `with pm.Model("NY"): model.build(cases)`.'


class _UniformFromStartRV(UniformRV):  # type: ignore[misc]
    """A uniform that samplers start at a given point. With PyMC's ``initval``, ``pm.do`` refuses a model."""

    start: np.ndarray

    def __new__(cls, *_: Any, **__: Any) -> "_UniformFromStartRV":
        # Unlike __init__, this also runs when a model is unpickled.
        internals.register_start(cls, _start_of)
        return cast(_UniformFromStartRV, super().__new__(cls))


def _start_of(op: _UniformFromStartRV, rv: Array, *_: Any) -> Array:
    return pt.full(rv.shape, op.start)


class SymbolicContext(Context):
    """Names and dimensions are those of the model after ``prefix``, which by default is the submodel's own."""

    def __init__(self, outline: Outline, data: Data, graph: pm.Model, prefix: str | None = None) -> None:
        super().__init__(outline, data, data.dates, len(data.dates))
        self.prefix = prefix_of(graph.prefix) if prefix is None else prefix
        self._graph = graph
        self._variables: dict[str, Array] = {}
        # Kept apart from the variables, whose names are the user's to choose.
        self._arrays: dict[str, list[Array]] = {}
        self._reserved = {*outline.labels, *data.series}

    def claim_names(self, observations: Mapping[str, Observation], tensors: Mapping[str, Any]) -> None:
        """Refuse what would collide before anything is added, and then put the user's tensors under their names."""
        graph, prefix = self._graph, self.prefix
        given = {name: self._checked_tensor(name, value) for name, value in tensors.items()}
        present = {name: graph.root.named_vars.get(prefix + name) for name in (*self.outline.labels, *observations)}
        if taken := [name for name, each in present.items() if each is not None and each is not tensors.get(name)]:
            raise InputError(
                f"The PyMC model has {some(taken)} already, and so has {self.outline.title}. {_SUBMODEL} "
                "To use a variable of yours for a parameter, give it in `parameters`."
            )
        axes = {each.axis: self.dates[self.data.reports(name).through] for name, each in observations.items()}
        self._reserved |= {name for each in observations.values() for name in each.variables}
        for name, dates in {"date": self.dates, **axes}.items():
            if prefix + name in graph.coords and list(graph.coords[prefix + name] or ()) != list(dates):
                raise InputError(f"The PyMC model has a dimension {name!r} with other values. {_SUBMODEL}")
        for name, dates in {"date": self.dates, **axes}.items():
            graph.add_coord(prefix + name, dates)
        for name, value in given.items():
            self._variables[name] = value if present[name] is not None else pm.Deterministic(prefix + name, value)

    def _checked_tensor(self, name: str, value: Any) -> Array:
        size = self.outline.parameters[name].size
        shape = (size(self.data),) if size else ()
        try:
            tensor = pt.as_tensor_variable(value if hasattr(value, "owner") else np.asarray(value, float))
        except (TypeError, ValueError, NotImplementedError):
            raise InputError(
                f"parameters[{name!r}] must be a PyMC variable, not {value!r}. Priors go in `priors`."
            ) from None
        if tensor.ndim != len(shape) or tensor.type.shape not in (shape, (None,)):
            wanted = f"a vector of {shape[0]}" if shape else "a scalar"
            raise InputError(
                f"parameters[{name!r}] has the shape {tensor.type.shape}, and must be {wanted}. Index it, or for a "
                "rate that moves with time use `varying`."
            )
        return tensor

    def constant(self, name: str) -> Array:
        if (shared := self._shared_out(name, self.constant)) is not None:
            return shared
        value = self._variables[name] if name in self._variables else self._graph.named_vars[self.prefix + name]
        return self._with_unreported(name, value, self.constant)

    def fix(self, name: str, value: float) -> None:
        """A parameter's value, as data that pm.set_data can change."""
        self._variables[name] = self._data_variable(name, np.asarray(value, float))

    def known(self, name: str, value: Any) -> Array:
        return self._array(name, np.asarray(value, float))

    def index(self, name: str, positions: np.ndarray) -> Array:
        return self._array(name, np.asarray(positions, np.int64))

    def _array(self, name: str, value: np.ndarray) -> Array:
        made = self._arrays.setdefault(name, [])
        for each in made:
            if each.dtype == value.dtype and np.array_equal(each.get_value(borrow=True), value, equal_nan=True):
                return each
        made.append(pytensor.shared(value) if name in self._reserved else self._data_variable(name, value))
        return made[-1]

    def _data_variable(self, name: str, value: np.ndarray) -> Array:
        variable = pytensor.shared(value, name=self.prefix + name)
        # A user's variable may be called `day` too, and then ours goes without the name.
        if variable.name not in self._graph.root.named_vars:
            # pm.Data would cast whole numbers to 32 bits.
            self._graph.register_data_var(variable)
        return variable

    def varies(self, value: Array) -> bool:
        return getattr(value, "ndim", 0) == 1

    def solve(self, system: System, initial: Mapping[str, Array], parameters: Mapping[str, Array],
              times: Array, **options: Any) -> dict[str, Array]:  # fmt: skip
        return solve(system, initial, parameters, times, **options)

    def factor(self, name: str, log_density: Callable[[], Array]) -> None:
        pm.Potential(self.prefix + name, log_density()).tag.of_a_model = True

    def standard_normals(self, name: str, count: int) -> np.ndarray:
        return np.zeros(0)

    def _named_rate(self, name: str, value: Array) -> Array:
        # What follows is computed from the named variable, or pm.do on it would change nothing.
        is_result = name in (self.outline.kept if self.varies(value) else self.outline.constants)
        return self.record(name, value) if is_result else value

    def record(self, name: str, value: Array, axis: str = "date") -> Array:
        """A result under its name, once."""
        if name not in self._variables:
            value = pt.as_tensor_variable(value)
            self._variables[name] = pm.Deterministic(self.prefix + name, value, dims=[self.prefix + axis][: value.ndim])
        return self._variables[name]

    def expected(self, series: str, mean: Array) -> Array:
        return self.record(str(Key(series, role="expected")), mean, str(Key(series, role="date")))

    def add_reports(self, observation: Observation, distribution: Distribution) -> Array:
        """The likelihood of a series. Gives the variable that holds its data."""
        values = observation.values(self.data) + distribution.shift
        observed = self._data_variable(observation.observed, values.astype(np.int64 if distribution.counts else float))
        distribution.add_to_model(self.prefix + observation.series, observed, self.prefix + observation.axis)
        observed.tag.as_built = values
        return observed

    def add_unknown(self, unknown: Unknown) -> None:
        add_unknown(self.prefix + unknown.name, unknown, self.constant(unknown.at_most) if unknown.at_most else None)


def variable_of(parameter: Parameter) -> Array:
    """In the open model, for a parameter that takes nothing from data."""
    if parameter.is_fixed:
        return pt.constant(parameter.setting, dtype="float64")
    prior = priors.as_prior(parameter.setting)
    start = np.asarray(priors.quantile(prior, 0.5))
    add_unknown(parameter.name, Unknown(parameter.name, prior, start, None, 1.0, 1.0))
    return pm.modelcontext(None)[parameter.name]


def add_unknown(name: str, unknown: Unknown, at_most: Array = None) -> None:
    """A variable with the unknown's prior, in the open model. ``at_most`` is the variable that cuts it off."""
    prior, shape = unknown.prior, unknown.start.shape
    whole = priors.whole(prior)
    arguments, limits = (in_double_precision(each) for each in (priors.own_arguments(prior), priors.cuts(prior)))
    if unknown.at_most:
        ends = arguments if prior.family == "Uniform" else limits
        ends["upper"] = pt.minimum(unknown.at_most_times * at_most, np.float64(prior.upper))
    # PyMC takes the transform from the limits alone, so the family's own ends are stated too.
    finite = {end: np.float64(limit) for end in ("lower", "upper") if math.isfinite(limit := getattr(prior, end))}
    if prior.family == "Uniform":
        uniform = _UniformFromStartRV(dtype="float64")
        uniform.start = np.array(unknown.start)
        node = uniform.make_node(pytensor.shared(np.random.default_rng()), shape or None, *arguments.values())
        pm.modelcontext(None).register_rv(node.outputs[1], name)
    elif not arguments or whole.is_circular or (limits and not whole.log_cdf):
        _add_by_its_density(name, unknown, finite)
    elif not limits:
        getattr(pm, prior.family)(name, **arguments, shape=shape)
    elif prior.family == "Normal":
        pm.TruncatedNormal(name, **arguments, **limits, shape=shape)
    else:
        pm.Truncated(name, getattr(pm, prior.family).dist(**arguments), **(finite | limits), shape=shape)


def _add_by_its_density(name: str, unknown: Unknown, ends: Mapping[str, float]) -> None:
    """For a prior that ``pm.Truncated`` cannot take."""
    prior, whole = unknown.prior, priors.whole(unknown.prior)
    if unknown.at_most:
        raise InputError(
            f"The prior of {unknown.name} is cut off at {unknown.at_most}, and PyMC cannot do that to {prior:.4g}. "
            f"Choose another family, or fix {unknown.at_most}."
        )
    log_mass = np.log(np.diff(whole.cdf([prior.lower, prior.upper]))[0])

    def log_density(value: Array) -> Array:
        inside = (value >= prior.lower) & (value <= prior.upper)
        return pt.switch(inside, pm.logp(whole.dist, value) - log_mass, -np.inf)

    pm.CustomDist(
        name,
        logp=log_density,
        random=lambda rng, size: priors.quantile(prior, rng.uniform(size=size)),
        support_point=lambda variable, size: pt.full(variable.shape, unknown.start),
        transform=pm.distributions.transforms.Interval(**ends) if ends else None,
        shape=unknown.start.shape,
    )
