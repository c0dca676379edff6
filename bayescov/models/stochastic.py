"""What a model needs for `stochastic=True`: its events, and its series from their totals."""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from weakref import WeakKeyDictionary

from bayescov.api.model import Model
from bayescov.core.chance import runs
from bayescov.core.chance.course import Course
from bayescov.core.chance.reporting import check_observation
from bayescov.core.chance.scoring import one_step_ahead
from bayescov.core.context import Context, NumericContext
from bayescov.core.data import Reports
from bayescov.core.distributions import Distribution
from bayescov.core.outline import Outline
from bayescov.dynamics.arrays import Array
from bayescov.errors import InputError

_BY_CHANCE = "Events happen by chance. The fitted reports are each predicted from those before them."

_pasts: WeakKeyDictionary[Context, runs.Run] = WeakKeyDictionary()


@dataclass(frozen=True, kw_only=True, repr=False)
class Stochastic(Model):
    """The base of the models that have a version in whole people."""

    stochastic: bool = False

    shared_arguments = f"""{Model.shared_arguments.rstrip()}
    stochastic
        Let each infection and each other event happen by chance, to whole people. Intervals then allow for that
        chance, and an outbreak can die out. Use it when the cases are few, or were at first. Not for pairwise models.
    """

    def __post_init__(self) -> None:
        if not isinstance(self.stochastic, bool):
            raise InputError(f"`stochastic` must be True or False, not {self.stochastic!r}.")
        super().__post_init__()
        for observation in self.observations.values() if self.stochastic else ():
            check_observation(observation)

    @cached_property
    def outline(self) -> Outline:
        smooth = super().outline
        if not self.stochastic:
            return smooth
        return replace(smooth, title=f"Stochastic {smooth.title}", notes=(*smooth.notes, _BY_CHANCE), by_chance=True)

    @abstractmethod
    def course(self, context: Context) -> Course: ...

    def distributions(
        self, context: Context, paths: Mapping[str, Array], reports: Mapping[str, Reports]
    ) -> dict[str, Distribution]:
        if not self.stochastic:
            return super().distributions(context, paths, reports)
        return one_step_ahead(self.course(context), context, self.observations, reports)

    def _fitted_run(self, context: NumericContext) -> runs.Run:
        """The states on the fitted days, given the reports. They are the same in every scenario."""
        if context not in _pasts:
            fitted = context.without_changes(len(context.data.dates))
            _pasts[context] = runs.given_the_reports(self.course(fitted), fitted, self.observations)
        return _pasts[context]

    def _run(self, context: NumericContext) -> tuple[runs.Run, dict[str, Array]]:
        """The states on every day, and the paths that the observations need."""
        past = self._fitted_run(context) if context.conditioned > 1 else None
        run = runs.onward(self.course(context), context, self.observations, past)
        return run, runs.registers(run, context, self.observations)
