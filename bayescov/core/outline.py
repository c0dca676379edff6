"""What a model says of itself, and the outline of its names that follows from that."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from bayescov.core.link import Link
from bayescov.core.parameters import Parameter
from bayescov.dynamics.mixing import CONTACTS, Mixing
from bayescov.errors import InputError, unknown_name
from bayescov.names import in_group


@dataclass(frozen=True, kw_only=True)
class Description:
    """What ``ModelSpec.describe`` gives.

    Attributes
    ----------
    title
        The model's name in tables and reports.
    kept, constants
        The series that a fit keeps, and the constants that ``derive`` gives, each with its meaning.
        ``R_t`` is the reproduction number, if there is one.
    rates
        The names that ``simulate`` reads day by day, which can vary and be changed from a date.
    states
        The names whose initial values ``simulate`` passes through ``context.initial``.
    confirmed, active
        The running total that is observed by default, and the series whose peak and end are the epidemic's.
    totals_with_history
        The running totals that start from the count so far, and not from zero.
    inputs
        The series that the model is given beside those that it observes.
    notes, assumptions
        What a reader of any result should know, and what a reader of a forecast should.
    counts, by_age
        With groups: the parameters that are numbers of people, and so are shared out; and the names that have a value
        only in each group.
    scenario_days, target_accept
        The defaults of a scenario's length, and of the sampler's setting.
    """

    title: str
    kept: Mapping[str, str]
    constants: Mapping[str, str] = field(default_factory=dict)
    rates: Sequence[str] = ()
    states: Sequence[str] = ()
    confirmed: str = "C"
    active: str = "I"
    totals_with_history: Sequence[str] = ()
    inputs: Sequence[str] = ()
    counts: Sequence[str] = ()
    by_age: Sequence[str] = ()
    notes: tuple[str, ...] = ()
    assumptions: tuple[str, ...] = ()
    scenario_days: int = 1000
    target_accept: float = 0.9


@dataclass(frozen=True, kw_only=True)
class Outline(Description):
    """With what the user's arguments add: moving rates, the observation's parameters, priors and fixed values.

    ``labels`` describe every parameter and derived quantity. ``changeable`` are the rates, the observation's too,
    and the ``covariates``. ``derived`` describes the series that follow from any model's: see ``derived.py``.
    ``moving`` describes the parameters that move, as series.
    ``fractions_reported`` has, for each count of earlier cases, the weight of each parameter in its fraction.
    A model that runs ``by_chance`` has random paths, which its PyMC model does not hold.
    """

    parameters: Mapping[str, Parameter]
    varying: Mapping[str, Any]
    labels: Mapping[str, str]
    changeable: Sequence[str]
    covariates: Sequence[str] = ()
    mixing: Mixing | None = None
    derived: Mapping[str, str] = field(default_factory=dict)
    moving: Mapping[str, str] = field(default_factory=dict)
    fractions_reported: Mapping[str, Mapping[str, float]] = field(default_factory=dict)
    by_chance: bool = False

    def split(self, name: str) -> tuple[str, str | None]:
        """A name's stem and group. The factor on a group's contacts is no instance of that on all contacts."""
        stem, group = self.mixing.split(name) if self.mixing else (name, None)
        return (name, None) if stem == CONTACTS else (stem, group)

    @property
    def ages(self) -> Sequence[str]:
        return self.mixing.groups if self.mixing else ()

    def each(self, name: str) -> list[str]:
        """The name in each group, if there are groups."""
        return self.mixing.each(name) if self.mixing else []

    def parameters_of(self, name: str) -> list[Parameter]:
        """Those behind a name: itself, the one that a group shares, or those of all groups."""
        found = (self.parameters[each] for each in (name, self.split(name)[0]) if each in self.parameters)
        return [*found][:1] or [self.parameters[each] for each in self.each(name) if each in self.parameters]

    def link_of(self, rate: str) -> Link:
        """The scale on which a rate moves. If it differs by group, one that spans every group's limits."""
        return Link.spanning(each.limits for each in self.parameters_of(rate))

    def share_of(self, name: str) -> float:
        """What a group has of a parameter that all share."""
        stem, group = self.split(name)
        return self.mixing.shares[group] if self.mixing and group and stem in self.counts else 1.0

    @property
    def series(self) -> list[str]:
        """All that has a value for each day."""
        names = dict.fromkeys([*self.kept, *self.states, *self.changeable, *self.derived])
        return [name for name in names if name not in self.by_age]

    def meaning_of(self, series: str) -> str:
        """Of a series by date. A rate's parameter is its value on one day, so it may be described otherwise."""
        return self.derived.get(series) or self.moving.get(series) or self.labels.get(series, series)

    def moves(self, rate: str) -> bool:
        return bool({rate, self.split(rate)[0]} & self.varying.keys())

    def check_series(self, name: str) -> str:
        if name not in self.series:
            if self.mixing and (example := in_group(name, self.mixing.groups[0])) in self.series:
                raise InputError(f"{name} differs by group. Name one, as in {example!r}.")
            raise unknown_name("series", name, self.series)
        return name

    @property
    def is_seeded(self) -> bool:
        """Whether each draw is one random simulation, which its seed repeats."""
        return any(each.seed for each in self.parameters.values())
