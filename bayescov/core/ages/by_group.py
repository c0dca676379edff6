"""What groups make of any model's parameters, observations and data. See docs/ages.md.

Every quantity stays a scalar or a series, with its group in its name: ``beta[0-14]``, ``cases[0-14]``.
"""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from bayescov.cases import Cases, first_series
from bayescov.cases.contacts import check_labels
from bayescov.core.data import Data, Reports
from bayescov.core.moving.movement import as_movement
from bayescov.core.moving.walks import steps_among
from bayescov.core.observation.incomplete import NOISE
from bayescov.core.observation.observation import SOLE_SERIES, Observation
from bayescov.core.outline import Description
from bayescov.core.parameters import FromData, Parameter, customised
from bayescov.dynamics.mixing import CONTACTS, Mixing
from bayescov.errors import InputError, some, unknown_name
from bayescov.names import groups_of, in_group, key_of, label_in, quantity_of


def flattened(given: Mapping[str, Any], mixing: Mixing, argument: str) -> dict[str, Any]:
    """``priors``, ``fixed`` or ``varying``, with each dict or Series by group as an entry for each group."""
    entries = {}
    for name, each in given.items():
        by_group = isinstance(each, pd.Series) or (isinstance(each, Mapping) and "family" not in each)
        for group, setting in each.items() if by_group else [(None, each)]:
            full = in_group(name, None if group is None else str(group))
            if (label := label_in(str(full))) is not None and key_of(full, mixing.groups).age is None:
                raise unknown_name(f"group in `{argument}`,", label, mixing.groups)
            entries[full] = setting
    return entries


def nested_by_age(cases: Any, ages: Sequence[str]) -> Any:
    """What ``read_regions`` gives by region and age, under labels such as "North, 0-14", as a dict for each region."""
    if not (ages and isinstance(cases, Mapping) and all(isinstance(each, Cases) for each in cases.values())):
        return cases
    nested: dict[str, dict[str, Cases]] = {}
    for label, series in cases.items():
        # The age may stand before or after the region, or between a county and its state.
        padded = f", {label}, "
        age = max((age for age in ages if f", {age}, " in padded), key=len, default=None)
        if age is None or label == age:
            return cases
        nested.setdefault(padded.replace(f", {age}, ", ", ", 1)[2:-2], {})[age] = series
    return nested


@dataclass(frozen=True, eq=False)
class _Scaled(Data):
    """With its counts times a factor, as a guide to the size of another group's."""

    factor: float = 1.0

    def reports(self, name: str | None = None) -> Reports:
        reports = super().reports(name)
        return replace(reports, counts=self.factor * reports.counts, before=self.factor * reports.before)


@dataclass(frozen=True, eq=False)
class Ages:
    """``by_age`` are the parameters that the user has made differ by group."""

    mixing: Mixing
    by_age: tuple[str, ...]

    def observations(self, plain: Mapping[str, Observation], varying: Mapping[str, Any]) -> dict[str, Observation]:
        """Each knows its group, and which of its parameters differ by group."""
        split, found = self.mixing.split, {}
        moving = self.moving_apart(varying)
        for series, each in plain.items():
            group = split(series)[1]
            if group and each.inputs:
                each = each.with_inputs({key: in_group(split(key)[0], group) for key in each.inputs})
            each = replace(each, group=split(each.settings.of or "")[1] or group)
            differing = (*self.by_age, *moving, *([each.named(NOISE)] if group else []))
            own = tuple(parameter.name for parameter in each.parameters() if parameter.name in differing)
            found[series] = replace(each, by_age=own, groups=tuple(self.mixing.groups))
        return found

    def parameters(
        self,
        own: Iterable[Parameter],
        observations: Collection[Observation],
        counts: Collection[str],
        priors: Mapping[str, Any],
        fixed: Mapping[str, float],
    ) -> dict[str, Parameter]:
        """The model's and the observations', with one for each group in place of any that differs by group.

        ``counts`` are numbers of people. Those that the data set follow each group's series, if each has one.
        """
        first = next(iter(observations))
        observed = {each.group for each in observations if each.stem == first.stem}
        found: dict[str, Parameter] = {}
        declared, given = customised(own, {}, {}), (*priors, *fixed)
        for name, each in declared.items():
            follows_data = name in counts and isinstance(each.setting, FromData) and name not in given
            if name in self.by_age or (follows_data and observed == set(self.mixing.groups)):
                found |= {in_group(name, at): self._for_data(each, at) for at in self.mixing.groups}
            else:
                found[name] = self._for_data(each, None)
        for observation in observations:
            for each in (each for each in observation.parameters() if each.name not in declared):
                differs = each.name in self.by_age or (each.name in observation.by_age and each.size is not None)
                groups = [observation.group] if observation.group else self.mixing.groups
                for group in groups if differs else [None]:
                    found.setdefault(in_group(each.name, group), replace(each, name=in_group(each.name, group)))
        self._check(found)
        stems = [self.mixing.split(name)[0] for name in found]
        found = dict(sorted(found.items(), key=lambda item: stems.index(self.mixing.split(item[0])[0])))
        return customised(found.values(), self._settings(priors, found, fixed), self._settings(fixed, found, priors))

    def _check(self, found: Mapping[str, Parameter]) -> None:
        stems = {self.mixing.split(name)[0]: each for name, each in found.items()}
        of_walks = {
            self.mixing.split(name)[0]: steps.rate
            for steps in steps_among(found.values())
            for name in (steps.name, steps.sd)
        }
        for name in self.by_age:
            if name not in stems:
                raise unknown_name("parameter to differ by group,", name, stems)
            if name in ("N", CONTACTS, *self.mixing.matrices):
                raise InputError(f"{name} cannot be set by group here. Change `population` or `contacts` instead.")
            if name in of_walks:
                example = in_group(of_walks[name], self.mixing.groups[0])
                raise InputError(f"{name} is one walk's. For a group's own walk, put {example!r} in `varying`.")

    def moving_apart(self, varying: Mapping[str, Any]) -> list[str]:
        """The rates that move in one group, or whose covariates or change points have effects by group."""
        apart = []
        for rate, given in varying.items():
            stem, group = self.mixing.split(rate)
            differing = [each.name for each in as_movement(rate, given).parameters(rate) if each.name in self.by_age]
            if differing and (group or rate in (CONTACTS, *self.mixing.matrices)):
                raise InputError(f"{some(differing)} cannot differ by group, since {rate} does not. Leave it out.")
            apart += [stem] if stem != CONTACTS and (group or differing) else []
        return apart

    def _for_data(self, parameter: Parameter, group: str | None) -> Parameter:
        """A group's, or the whole population's, with all that it takes from the data taken for that group."""
        setting, ceiling, share = parameter.setting, parameter.ceiling, self.mixing.shares.get(group or "", 1.0)
        if isinstance(setting, FromData):
            setting = replace(setting, compute=self._on_data_of(group, setting.compute))
        limit = (lambda data: share * ceiling(data)) if ceiling else None
        return replace(parameter, name=in_group(parameter.name, group), setting=setting, ceiling=limit)

    def _on_data_of(self, group: str | None, compute: Callable[[Data], Any]) -> Callable[[Data], Any]:
        def for_the_group(data: Data) -> Any:
            (stem, seen), shares = self.mixing.split(data.named(None)), self.mixing.shares
            if (series := in_group(stem, group)) in data.series:
                return compute(Data({series: data.series[series]}, data.lead))
            if group is None and len(groups_of(data.series)) == len(shares):
                with suppress(InputError):
                    return compute(Data({stem: first_series(data.series)}, data.lead))
            factor = shares.get(group or "", 1.0) / shares.get(seen or "", 1.0)
            return compute(_Scaled(data.series, data.lead, factor))

        return for_the_group

    def _settings(self, given: Mapping[str, Any], names: Collection[str], others: Collection[str]) -> dict[str, Any]:
        """``priors`` or ``fixed``, where a plain name serves each group that has no entry in either."""
        found: dict[str, Any] = {}
        for name, setting in given.items():
            if members := [each for each in self.mixing.each(name) if each in names]:
                if name in others:
                    raise InputError(f"{name} cannot both have a prior and be fixed. Remove one of the two.")
                found |= {each: setting for each in members if each not in (*given, *others)}
            else:
                found[name] = setting
        return found

    def keyed(self, cases: Any, wanted: Collection[str]) -> Any:
        """The user's data by the full names of their series. ``wanted`` are those that the model has so far."""
        if not isinstance(cases, Mapping):
            return cases
        groups, stems = self.mixing.groups, list(dict.fromkeys(self.mixing.split(name)[0] for name in wanted))
        if len(stems) == 1 and not any(self.mixing.split(str(key))[0] in stems for key in cases):
            cases = {stems[0]: cases}
        found = {}
        for name, each in cases.items():
            if not isinstance(each, Mapping):
                found[name] = each
                continue
            check_labels(each, groups, "the data" if name == SOLE_SERIES else f"the data {name!r}")
            by_label = {str(label): series for label, series in each.items()}
            found |= {in_group(name, group): by_label[group] for group in groups}
        return found

    def by_series(self, given: Mapping[str, Any], keys: Collection[str]) -> dict[str, Any]:
        """A setting by series, with an entry for each group of a series that the data give by group."""
        found: dict[str, Any] = {}
        for name, setting in given.items():
            members = [each for each in self.mixing.each(name) if each in keys]
            found |= dict.fromkeys(members if name not in keys and members else [name], setting)
        return found

    def check_totals(self, observations: Iterable[Observation]) -> None:
        for each in observations:
            noise = [name for name in each.by_age if name not in each.of_reporting]
            if noise and each.group is None:
                raise InputError(
                    f"{some(noise)} cannot differ by group, since {each.series!r} is a total. Give its counts by "
                    "group, or leave that out of `by_age`."
                )

    def check_complete(self, names: Iterable[str], given: Collection[str]) -> None:
        """For parameters that have no default."""
        for name in (name for name in names if name not in given):
            if missing := [each for each in self.mixing.each(name) if each not in given]:
                raise InputError(
                    f"There is no prior or value for {some(missing)}. Give one for each group, or one under {name!r}."
                )

    def factors(self) -> list[Parameter]:
        settings = (name for name in self.mixing.matrices if name != CONTACTS)
        return [
            Parameter(CONTACTS, "factor on all contacts", 1.0),
            *(Parameter(name, f"factor on the contacts of {name[len(CONTACTS) + 1 :]}", 1.0) for name in settings),
        ]

    def rates(self, plain: Iterable[str]) -> list[str]:
        """Each rate for all groups and for each, and the factors on the contacts."""
        settings = [name for name in self.mixing.matrices if name != CONTACTS]
        stems = [
            name for name in dict.fromkeys([*plain, CONTACTS]) if name not in settings and quantity_of(name) == name
        ]
        return [*stems, *settings, *(each for name in stems for each in self.mixing.each(name))]

    def described(self, plain: Description, varying: Mapping[str, Any]) -> Description:
        totals = [each for name in plain.totals_with_history for each in (name, *self.mixing.each(name))]
        groups = {name: self.mixing.split(name)[1] for name in plain.kept}
        return replace(
            plain,
            kept={name: label + f" ({groups[name]})" * bool(groups[name]) for name, label in plain.kept.items()},
            rates=self.rates(plain.rates),
            totals_with_history=totals,
            by_age=[*plain.by_age, *self.by_age, *self.moving_apart(varying)],
            notes=(*plain.notes, *self._notes),
        )

    @property
    def _notes(self) -> tuple[str, ...]:
        mixing = self.mixing
        notes = [f"The groups {some(mixing.groups, 20)} mix by their contacts, {mixing.radius:.3g} a day for a case."]
        matrix, sizes = np.sum(list(mixing.matrices.values()), axis=0), np.array(list(mixing.sizes.values()))[:, None]
        # Contacts are mutual, so the totals should be about symmetric.
        if _asymmetry(sizes * matrix) > max(2 * _asymmetry(sizes * matrix.T), 0.05):
            notes.append(
                "The contacts would agree far better with the population if they were transposed. "
                "A row must have the contacts of one person in that group."
            )
        return tuple(notes)


def _asymmetry(totals: np.ndarray) -> float:
    return float(abs(totals - totals.T).sum() / totals.sum())
