"""A PyMC model's free variables as one vector: through PyMC's own transforms, and then the hinted coordinates."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.distributions.distribution import support_point
from pytensor.graph.replace import graph_replace
from pytensor.graph.traversal import ancestors

from bayescov.errors import InputError, some
from bayescov.sampling.coordinates import Coordinates, Natural, Values
from bayescov.sampling.graphs import evaluate


@dataclass(frozen=True, eq=False)
class FreeVariable:
    """``natural`` is the random variable in terms of its unconstrained ``value`` and of earlier random variables."""

    rv: Any
    value: Any
    transform: Any
    natural: Any

    @classmethod
    def of(cls, model: Any, rv: Any) -> "FreeVariable":
        value, transform = model.rvs_to_values[rv], model.rvs_to_transforms[rv]
        return cls(rv, value, transform, transform.backward(value, *rv.owner.inputs) if transform else value)

    @cached_property
    def unconstrained(self) -> Any:
        """The value in terms of the random variables."""
        return self.transform.forward(self.rv, *self.rv.owner.inputs) if self.transform else self.rv


class Variables:
    """A point has the sampled values end to end. ``to_free`` has PyMC's values in terms of those."""

    def __init__(self, model: Any, start: Mapping[str, Any], coordinates: Sequence[tuple[str, Coordinates]]) -> None:
        _check_continuous(model)
        self.free = {rv.name: FreeVariable.of(model, rv) for rv in model.free_RVs}
        data = evaluate([model.rvs_to_values[rv] for rv in model.observed_RVs])
        self.observed = dict(zip(model.observed_RVs, data, strict=True))
        self._natural_start = self._starts(model, start)
        self._free_start = self._unconstrained(self._natural_start)
        self.shapes = {name: np.shape(value) for name, value in self._free_start.items()}
        ends = np.cumsum([0, *map(math.prod, self.shapes.values())])
        self.positions = {name: np.arange(*ends[at : at + 2]) for at, name in enumerate(self.free)}
        self._changes = [pair for pair in coordinates if all(pair[0] + name in self.free for name in pair[1].needs)]

        self._values = {name: each.value for name, each in self.free.items()}
        self.to_free, self.log_jacobian = dict(self._values), pt.constant(0.0, dtype="float64")
        for prefix, change in reversed(self._changes):
            local, log_jacobian = change.back(_within(prefix, self.to_free), self._natural(prefix, self.to_free))
            self.to_free |= {prefix + name: value for name, value in local.items()}
            if isinstance(log_jacobian, pt.TensorVariable) or log_jacobian:
                self.log_jacobian += pt.sum(log_jacobian)
        self.start = self._sampled({name: value[None] for name, value in self._free_start.items()})[0]

    def _starts(self, model: Any, given: Mapping[str, Any]) -> dict[Any, Any]:
        known = dict(self.observed)
        for name, each in self.free.items():
            rv, start = each.rv, given.get(name, model.rvs_to_initial_values.get(each.rv))
            if name in given and np.shape(start) == rv.type.shape:
                known[rv] = np.asarray(start, float)
                continue
            try:
                usual = support_point(rv)
            except NotImplementedError:
                usual = rv
            if isinstance(start, str):
                start = rv if start == "prior" else None
            values = evaluate([usual, usual if start is None else pt.as_tensor(start)], known)
            known[rv] = np.broadcast_to(values[1], np.shape(values[0])).astype(float)
        return known

    @cached_property
    def hierarchical(self) -> bool:
        """Whether a free variable shapes the prior of several others, which can make a funnel."""
        children: Counter[Any] = Counter()
        for name, each in self.free.items():
            for parent in self._among(each.rv.owner.inputs):
                children[parent] += len(self.positions[name])
        return any(count > 1 for count in children.values())

    def _among(self, expressions: Sequence[Any]) -> list[Any]:
        """The free variables that these depend on directly."""
        known = self._natural_start
        return [rv for rv in ancestors(expressions, known) if rv in known and rv not in self.observed]

    def _natural(self, prefix: str, everything: Values) -> Natural:
        def natural(name: str, values: Values) -> Any:
            each = self.free[name]
            known = {rv: natural(rv.name, values) for rv in self._among([each.natural])}
            return graph_replace(each.natural, known | {each.value: values[name]}, strict=False)

        return lambda name, local: natural(prefix + name, everything | {prefix + key: local[key] for key in local})

    @cached_property
    def _to_sampled(self) -> Values:
        sampled = dict(self._values)
        for prefix, change in self._changes:
            local = change.there(_within(prefix, sampled), self._natural(prefix, sampled))
            sampled |= {prefix + name: value for name, value in local.items()}
        return sampled

    def _unconstrained(self, natural: Mapping[Any, Any]) -> dict[str, np.ndarray]:
        values = evaluate([each.unconstrained for each in self.free.values()], {**self.observed, **natural})
        return {name: np.asarray(value, float) for name, value in zip(self.free, values, strict=True)}

    def _through(self, change: Values, values: Mapping[str, np.ndarray]) -> list[np.ndarray]:
        return evaluate([change[name] for name in self.free], {self._values[name]: values[name] for name in self.free})

    def _sampled(self, free: Mapping[str, np.ndarray]) -> np.ndarray:
        return np.hstack([part.reshape(len(part), -1) for part in self._through(self._to_sampled, free)])

    def split(self, points: np.ndarray) -> dict[str, np.ndarray]:
        """By name, from the last axis. The others lead."""
        leading = points.shape[:-1]
        return {name: points[..., at].reshape(leading + self.shapes[name]) for name, at in self.positions.items()}

    def pymc_values(self, points: np.ndarray) -> dict[Any, np.ndarray]:
        """The value of each of PyMC's value variables."""
        return dict(zip(self._values.values(), self._through(self.to_free, self.split(points)), strict=True))

    def constrain(self, points: np.ndarray) -> dict[str, np.ndarray]:
        known = self.observed | self.pymc_values(points)
        for each in self.free.values():
            (known[each.rv],) = evaluate([each.natural], known)
        return {name: np.moveaxis(known[each.rv], 0, -1) for name, each in self.free.items()}

    def unconstrain(self, values: Mapping[str, np.ndarray]) -> np.ndarray:
        natural = {each.rv: np.moveaxis(np.asarray(values[name], float), -1, 0) for name, each in self.free.items()}
        return self._sampled(self._unconstrained(natural))

    def draw_prior(
        self, count: int, rng: np.random.Generator, given: Mapping[str, Any], sd: np.ndarray | float = 1.0
    ) -> dict[str, np.ndarray]:
        """Natural values beside those given. One that cannot be drawn is spread about its start, by each draw's sd."""
        known = dict(self.observed)
        for name, each in self.free.items():
            if name in given:
                known[each.rv] = np.moveaxis(np.asarray(given[name], float), -1, 0)
                continue
            # An improper prior, or a user's own density, refuses in a way of its own.
            with suppress(Exception):
                (known[each.rv],) = evaluate([each.rv], known, rng=rng, draws=(count,))
            if np.shape(known.get(each.rv, 0)) != (count, *self._natural_start[each.rv].shape):
                known.pop(each.rv, None)
                spread = self._free_start[name] + (sd * rng.standard_normal((count, *self.shapes[name])).T).T
                (known[each.rv],) = evaluate([each.natural], known | {each.value: spread})
        return {name: np.moveaxis(known[each.rv], 0, -1) for name, each in self.free.items()}


def _within(prefix: str, values: Values) -> Values:
    return {name.removeprefix(prefix): value for name, value in values.items() if name.startswith(prefix)}


def _check_continuous(model: Any) -> None:
    if not model.free_RVs:
        raise InputError("Every parameter is fixed, so there is nothing to fit. Free one.")
    if discrete := [rv.name for rv in model.free_RVs if not rv.dtype.startswith("float")]:
        raise InputError(
            f"NUTS cannot sample the discrete free variables {some(discrete)}. Marginalise them, or draw with "
            "pm.sample and pass the result to bayescov.from_draws."
        )
