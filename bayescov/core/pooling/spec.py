"""What regions have in common, before that meets any data. See docs/pooling.md."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import cached_property
from typing import Any, cast

import numpy as np

from bayescov.core.link import Link
from bayescov.core.moving.walks import steps_among
from bayescov.core.parameters import FromData, Parameter, customised
from bayescov.core.plain import PicklesItsFields
from bayescov.core.priors import Prior, as_prior, quantile
from bayescov.core.spec import ModelSpec
from bayescov.errors import InputError, some, unknown_name
from bayescov.names import Key


def _spread_prior(prior: Prior, link: Link) -> Prior:
    """Regions may differ by about as much as the prior was unsure of one."""
    low, high = link.there(quantile(prior, np.array([0.1587, 0.8413])))
    return Prior("HalfNormal", float(f"{(high - low) / 2:.2g}"))


def above(name: str) -> dict[str, str]:
    """The names of the hyperparameters of a partially pooled parameter, by their roles."""
    return {role: str(Key(name, role=role)) for role in ("typical", "spread")}


def _hyperparameters(parameter: Parameter) -> list[Parameter]:
    """Those that stand above a partially pooled parameter."""
    name, setting, link = parameter.name, parameter.setting, Link(*parameter.bounds)
    width: Any = FromData(f"HalfNormal(the sd of that prior on the {link.name} scale)", lambda data: None)
    return [
        replace(
            parameter,
            name=above(name)["typical"],
            description=f"{parameter.description}, in the median region",
        ),
        Parameter(
            above(name)["spread"],
            f"sd of {name} between regions, on the {link}",
            _spread_prior(setting, link) if isinstance(setting, Prior) else width,
        ),
    ]


@dataclass(frozen=True, repr=False)
class PooledSpec(PicklesItsFields):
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
            names = in_each_group(_names(argument, getattr(self, argument)), models_of(self)[0])
            object.__setattr__(self, argument, names)
        parameters = (each for model in models_of(self) for each in model.outline.parameters.values())
        common = (each.name for each in parameters if each.common and not each.is_fixed)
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
        return common_parameters(self, {name: replace(each, bounds=each.limits) for name, each in pooled.items()})


def models_of(spec: PooledSpec) -> list[ModelSpec]:
    return list(spec.model.values()) if isinstance(spec.model, dict) else [spec.model]


def model_for(spec: PooledSpec, region: str) -> ModelSpec:
    if not isinstance(spec.model, dict):
        return cast(ModelSpec, spec.model)
    if region not in spec.model:
        raise InputError(f"The data have a region with no model. {unknown_name('region', region, spec.model)}")
    return cast(ModelSpec, spec.model[region])


def in_each_group(names: Iterable[str], model: ModelSpec) -> tuple[str, ...]:
    """The plain name of a parameter that differs by age stands for every group's."""
    outline = model.outline
    by_age = ([each for each in outline.each(name) if each in outline.parameters] or [name] for name in names)
    return tuple(dict.fromkeys(each for own in by_age for each in own))


def declared(spec: PooledSpec) -> dict[str, Parameter]:
    """What the regions have in common, as far as that is known without data."""
    return spec._declared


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
        parameter, limit = parameters[name], parameters[name].at_most
        if parameter.is_fixed:
            raise InputError(f"{name} is fixed, so there is nothing to pool. Give it a prior in the model's `priors`.")
        if parameter.latent and not parameter.common:
            raise InputError(
                f"{name} holds an epidemic's own latent values, which cannot be pooled. Pool the parameters "
                "that set their scale instead, or share a walk by bayescov.varying.Common."
            )
        if limit and not parameters[limit].is_fixed and not {name, limit} <= set(spec.shared):
            raise InputError(f"{name} is cut off at {limit}. Share both, or fix {limit}, or leave {name} unpooled.")
        found.append(parameter)
    if len({each.walk for each in steps_among(found)}) > 1:
        raise InputError(f"The regions' models differ in the walk of {name}. Give them the same.")
    settings = [each.setting.text if isinstance(each.setting, FromData) else each.setting for each in found]
    if any(each != settings[0] for each in settings):
        if any(name in model.priors for model in models_of(spec)):
            raise InputError(
                f"The regions' models have different priors of {name}, which is pooled. Give them the same."
            )
        return replace(found[0], setting=FromData("the default of the median region", lambda data: None))
    if isinstance(setting := found[0].setting, FromData):
        return replace(found[0], setting=replace(setting, text=f"{setting.text}, for the median region"))
    return found[0]
