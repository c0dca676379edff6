"""The arguments that split a model's population into groups, and what they do before the dynamics."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

from bayescov.api.model import Model
from bayescov.core.ages.by_group import Ages, flattened
from bayescov.core.ages.contacts import contacts_by_group, is_by_group, mixing_of, population_by_group
from bayescov.core.observation.observation import SOLE_SERIES
from bayescov.dynamics.mixing import Mixing
from bayescov.errors import InputError

GROUP_ARGUMENTS = """
    contacts
        With a ``population`` by group, which is a Series, a dict or a CSV file: a DataFrame or a CSV file in which a
        row has the daily contacts of one person with each group. Or a dict of those by setting.
    by_age
        The parameters that differ by group. So does any that ``priors`` or ``fixed`` give by group, as a dict
        or under a name such as ``"beta[0-14]"``.
    """


@dataclass(frozen=True, kw_only=True, repr=False)
class Grouped(Model):
    """The base of the models whose ``population`` may be given by group."""

    contacts: Any = None
    by_age: Sequence[str] = ()

    def __post_init__(self) -> None:
        self._read_groups()
        super().__post_init__()

    def _read_groups(self) -> None:
        """Make the arguments plain data. A model that needs them earlier may call this first."""
        population, names = vars(self)["population"], self.by_age
        names = [names] if isinstance(names, str) else names
        if not (isinstance(names, list | tuple) and all(isinstance(name, str) for name in names)):
            raise InputError(f"`by_age` must be a list of parameter names, not {names!r}.")
        object.__setattr__(self, "by_age", tuple(names))
        if "_mixing" in vars(self) or not (is_by_group(population) or self.contacts is not None or names):
            return
        if self.contacts is None or not is_by_group(population):
            raise InputError(
                "Groups need both a `population` by group, such as a Series, and a matrix of `contacts`. Give both."
            )
        object.__setattr__(self, "population", sizes := population_by_group(population))
        object.__setattr__(self, "contacts", contacts_by_group(self.contacts, list(sizes)))
        for argument in ("priors", "fixed", "varying"):
            if isinstance(given := getattr(self, argument), Mapping):
                object.__setattr__(self, argument, flattened(given, self._mixing, argument))
        if "N" in (*self.priors, *self.fixed):
            raise InputError("N is the sum of the groups. Change `population` instead.")

    @cached_property
    def _mixing(self) -> Mixing:
        return mixing_of(vars(self)["population"], self.contacts)

    @cached_property
    def ages(self) -> Ages | None:
        if self.contacts is None:
            return None
        stated = (stem for stem, group in map(self._mixing.split, (*self.priors, *self.fixed)) if group)
        return Ages(self._mixing, tuple(dict.fromkeys([*self.by_age, *stated])))

    @property
    def _everyone(self) -> Any:
        population = vars(self)["population"]
        return sum(population.values()) if self.ages else population

    def suited_to(self, cases: Any) -> Self:
        """Counts that are given by group have the likelihood of their series in each."""
        if self.ages is None:
            return self
        model, keys = self, list(cases) if isinstance(cases, Mapping) else []
        plain = self.likelihood if isinstance(self.likelihood, Mapping) else {SOLE_SERIES: self.likelihood}
        if list(likelihood := self.ages.by_series(plain, keys)) != list(plain):
            nowcast = self.ages.by_series(self.nowcast, keys) if isinstance(self.nowcast, Mapping) else self.nowcast
            model = replace(self, likelihood=likelihood, nowcast=nowcast)
        self.ages.check_totals(model.observations.values())
        return model
