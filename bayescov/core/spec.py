"""What a model declares. ``base.Model`` derives the rest from it."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, ClassVar, Self

from bayescov.cases import Cases
from bayescov.core.context import Run
from bayescov.core.data import Data
from bayescov.core.observation.observe import Observe
from bayescov.core.parameters import Parameter
from bayescov.dynamics.arrays import Array
from bayescov.sampling.coordinates import Coordinates


class Declaration(ABC):
    _scenario_days: ClassVar[int] = 1000
    _target_accept: ClassVar[float] = 0.9
    _own_likelihoods: ClassVar[Mapping[str, Observe]] = {}

    @property
    @abstractmethod
    def _title(self) -> str:
        """The model's name in tables and reports."""

    @abstractmethod
    def _declare(self) -> list[Parameter]:
        """The parameters of the dynamics. One that shares a name with the observation's replaces it."""

    @abstractmethod
    def _simulate(self, run: Run) -> dict[str, Array]:
        """Every series over ``run.dates``. What is observed as incidence is a running total."""

    @abstractmethod
    def _equations(self) -> list[str]:
        """The dynamics as LaTeX, a line each, aligned at ``&``."""

    @abstractmethod
    def _equations_as_text(self) -> list[str]:
        """The same for a terminal."""

    def _scalars(self, run: Run, paths: Mapping[str, Array]) -> dict[str, Array]:
        """Derived constants, for the summary."""
        return {}

    @property
    def _scalar_labels(self) -> dict[str, str]:
        return {}

    @property
    @abstractmethod
    def _series_labels(self) -> dict[str, str]:
        """The series that a fit keeps, described. ``R_t`` is the reproduction number, if there is one."""

    @property
    @abstractmethod
    def _rates(self) -> list[str]:
        """The names that ``_simulate`` reads day by day, which can vary and be changed from a date."""

    @property
    def _states(self) -> list[str]:
        """The names whose initial values ``_simulate`` passes through ``run.initial``."""
        return []

    @property
    def _confirmed(self) -> str:
        """The running total that is observed by default."""
        return "C"

    @property
    def _active(self) -> str:
        """The series whose peak and end are those of the epidemic."""
        return "I"

    @property
    def _totals_with_history(self) -> tuple[str, ...]:
        """The running totals that start from the count so far, and not from zero."""
        return ()

    @property
    def _notes(self) -> tuple[str, ...]:
        """What a reader of any result should know."""
        return ()

    def _suited_to(self, cases: Any) -> Self:
        """The model with any choice that it leaves to the data made."""
        return self

    def _lead(self, cases: Cases) -> int:
        """How many days before the first report the model starts."""
        return 0

    def _check(self, data: Data) -> None:  # noqa: B027
        """Refuse data that this model in particular cannot use."""

    def _coordinates(self, data: Data) -> list[Coordinates]:
        """Changes of the sampler's coordinates that straighten the posterior, applied in this order."""
        return []

    def _for_single_runs(self) -> Self:
        """The model without its process noise, at its best accuracy: for trajectories at stated values."""
        return self
