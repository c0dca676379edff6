"""What regions have in common, before that meets any data. See docs/pooling.md."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from bayescov.core.moving.common_walk import CommonSteps, common_names
from bayescov.core.parameters import FromData, Parameter, customised
from bayescov.core.priors import Prior, as_prior, quantile
from bayescov.core.spec import ModelSpec
from bayescov.dynamics import arrays
from bayescov.dynamics.arrays import Array
from bayescov.errors import InputError, some, unknown_name


@dataclass(frozen=True)
class Link:
    """The scale on which regions differ: the log beside one limit, the logit between two, and else the value."""

    low: float
    high: float

    @property
    def name(self) -> str:
        return ("linear", "log", "logit")[math.isfinite(self.low) + math.isfinite(self.high)]

    def __str__(self) -> str:
        if (self.low, self.high) in ((-math.inf, math.inf), (0, math.inf), (0, 1)):
            return f"{self.name} scale"
        return f"{self.name} scale, within {self.low:.4g} to {self.high:.4g}"

    def there(self, value: Array) -> Array:
        if self.name == "linear":
            return value
        above = arrays.log(value - self.low) if math.isfinite(self.low) else 0.0
        return above - (arrays.log(self.high - value) if math.isfinite(self.high) else 0.0)

    def back(self, linked: Array) -> Array:
        if self.name == "logit":
            return self.low + (self.high - self.low) * arrays.logistic(linked)
        if self.name == "log":
            return self.low + arrays.exp(linked) if math.isfinite(self.low) else self.high - arrays.exp(-linked)
        return linked


def _spread_prior(prior: Prior, link: Link) -> Prior:
    """Regions may differ by about as much as the prior was unsure of one."""
    low, high = link.there(quantile(prior, np.array([0.1587, 0.8413])))
    return Prior("HalfNormal", float(f"{(high - low) / 2:.2g}"))


def _hyperparameters(parameter: Parameter) -> list[Parameter]:
    """Those that stand above a partially pooled parameter."""
    name, setting, link = parameter.name, parameter.setting, Link(*parameter.bounds)
    width: Any = FromData(f"HalfNormal(the sd of that prior on the {link.name} scale)", lambda data: None)
    return [
        replace(
            parameter,
            name=f"{name}_typical",
            description=f"{parameter.description}, in the median region",
        ),
        Parameter(
            f"{name}_spread",
            f"sd of {name} between regions, on the {link}",
            _spread_prior(setting, link) if isinstance(setting, Prior) else width,
        ),
    ]


@dataclass(frozen=True, repr=False)
class PooledSpec:
    """The fields are what a saved fit records."""

    model: Any
    _: KW_ONLY
    shared: Sequence[str] = ()
    partial: Sequence[str] = ()
    priors: Mapping[str, Any] = field(default_factory=dict)
    fixed: Mapping[str, float] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if isinstance(self.model, Mapping):
            object.__setattr__(self, "model", dict(self.model))
        for model in models_of(self) or [self.model]:
            if not isinstance(model, ModelSpec):
                raise InputError(
                    f"`model` must be a model, such as bayescov.SIR(), or a dict of them by region, not {model!r}."
                )
            if model.outline.is_seeded:
                raise InputError("Pooling needs a likelihood, and resampling has none. Give the model method='nuts'.")
        for argument in ("shared", "partial"):
            # The plain name of a parameter that differs by age stands for every group's.
            names, outline = _names(argument, getattr(self, argument)), models_of(self)[0].outline
            by_age = ([each for each in outline.each(name) if each in outline.parameters] or [name] for name in names)
            object.__setattr__(self, argument, tuple(dict.fromkeys(each for own in by_age for each in own)))
        common = (name for model in models_of(self) for name in common_names(model.outline.parameters))
        object.__setattr__(self, "shared", tuple(dict.fromkeys([*self.shared, *common])))
        if both := [name for name in self.shared if name in self.partial]:
            raise InputError(f"{some(both)} cannot be both `shared` and `partial`. Remove one of the two.")
        for argument in ("priors", "fixed"):
            if not isinstance(given := getattr(self, argument), Mapping):
                raise InputError(f"`{argument}` must be a dict by parameter name, not {given!r}.")
        object.__setattr__(self, "priors", {name: as_prior(each) for name, each in self.priors.items()})
        object.__setattr__(self, "fixed", dict(self.fixed))
        _ = self._declared

    @cached_property
    def _declared(self) -> dict[str, Parameter]:
        names = (*self.shared, *self.partial)
        pooled = {name: _poolable(self, name) for name in names}
        return common_parameters(self, {name: replace(each, bounds=limits_of(each)) for name, each in pooled.items()})

    def __getstate__(self) -> dict[str, Any]:
        return {each.name: getattr(self, each.name) for each in fields(self)}


def models_of(spec: PooledSpec) -> list[ModelSpec]:
    return list(spec.model.values()) if isinstance(spec.model, dict) else [spec.model]


def model_for(spec: PooledSpec, region: str) -> ModelSpec:
    if not isinstance(spec.model, dict):
        return spec.model
    if region not in spec.model:
        raise InputError(f"The data have a region with no model. {unknown_name('region', region, spec.model)}")
    return spec.model[region]


def declared(spec: PooledSpec) -> dict[str, Parameter]:
    """What the regions have in common, as far as that is known without data."""
    return spec._declared


def limits_of(parameter: Parameter) -> tuple[float, float]:
    (low, high), prior = parameter.bounds, parameter.setting
    return (max(low, prior.lower), min(high, prior.upper)) if isinstance(prior, Prior) else (low, high)


def common_parameters(spec: PooledSpec, pooled: Mapping[str, Parameter]) -> dict[str, Parameter]:
    """The shared parameters and the hyperparameters, with the user's priors and values in place.

    The bounds of those that are ``pooled`` set their scales.
    """
    common: list[Parameter] = []
    # In the model's order, since one may be cut off at an earlier one.
    for name in (name for name in models_of(spec)[0].outline.parameters if name in pooled):
        common += [pooled[name]] if name in spec.shared else _hyperparameters(pooled[name])
    known, taken = [each.name for each in common], {name for each in models_of(spec) for name in each.outline.labels}
    if clashes := [name for name in known if name in taken and name not in spec.shared]:
        raise InputError(f"Pooling adds {some(clashes)}, which the model has already. Rename the model's.")
    for name in (*spec.priors, *spec.fixed):
        if name in taken and (name not in known or name in spec.fixed):
            more = f", or set {name}_typical and {name}_spread here" * (name in spec.partial)
            raise InputError(f"{name} is a parameter of the model. Set it in the model's own arguments{more}.")
        if name not in known:
            raise unknown_name("hyperparameter", name, known)
    parameters = customised(common, spec.priors, spec.fixed)
    for name, value in spec.fixed.items():
        if value in parameters[name].bounds:
            raise InputError(f"{name} cannot be fixed at its limit, {value:g}. For no spread at all, use `shared`.")
    return parameters


def _names(argument: str, given: Any) -> tuple[str, ...]:
    names = [given] if isinstance(given, str) or not isinstance(given, Iterable) else list(given)
    if isinstance(given, Mapping) or not all(isinstance(name, str) for name in names):
        raise InputError(f"`{argument}` must be a list of parameter names, not {given!r}.")
    return tuple(dict.fromkeys(names))


def _poolable(spec: PooledSpec, name: str) -> Parameter:
    """The parameter, if every region's model estimates it, and alike."""
    found = []
    for parameters in (model.outline.parameters for model in models_of(spec)):
        if name not in parameters:
            raise unknown_name("parameter", name, parameters)
        parameter, above = parameters[name], parameters[name].at_most
        if parameter.is_fixed:
            raise InputError(f"{name} is fixed, so there is nothing to pool. Give it a prior in the model's `priors`.")
        if parameter.latent and not isinstance(parameter, CommonSteps):
            raise InputError(
                f"{name} holds an epidemic's own latent values, which cannot be pooled. Pool the parameters "
                "that set their scale instead, or share a walk by bayescov.varying.Common."
            )
        if above and not parameters[above].is_fixed and not {name, above} <= set(spec.shared):
            raise InputError(f"{name} is cut off at {above}. Share both, or fix {above}, or leave {name} unpooled.")
        found.append(parameter)
    if isinstance(found[0], CommonSteps) and len({each.common.walk for each in found}) > 1:  # type: ignore[attr-defined]
        raise InputError(f"The regions' models differ in the walk of {found[0].rate}. Give them the same.")
    settings = [each.setting.text if isinstance(each.setting, FromData) else each.setting for each in found]
    if any(each != settings[0] for each in settings):
        if any(name in model.priors for model in models_of(spec)):
            raise InputError(
                f"The regions' models have different priors of {name}, which is pooled. Give them the same."
            )
        return replace(found[0], setting=FromData("the default of the median region", lambda data: None))  # type: ignore[arg-type, return-value]
    if isinstance(setting := found[0].setting, FromData):
        return replace(found[0], setting=replace(setting, text=f"{setting.text}, for the median region"))
    return found[0]
