"""Coordinates in which a posterior is straighter. They change how the sampler moves, and no prior.

Each maps PyMC's unconstrained values by name (for a rate, its log) one to one, as PyTensor variables. The way
back also gives the log of its Jacobian determinant.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TypeAlias

from pytensor.graph.traversal import ancestors

from bayescov.dynamics import arrays
from bayescov.dynamics.arrays import Array

Values: TypeAlias = dict[str, Array]
# From a name and unconstrained values to that variable's natural value, by PyMC's transform.
Natural: TypeAlias = Callable[[str, Values], Array]


class Coordinates(ABC):
    """A change of coordinates that a model knows exactly. Both ways return all the values that they are given."""

    @property
    @abstractmethod
    def needs(self) -> tuple[str, ...]:
        """It applies only if all of these are free variables."""

    @abstractmethod
    def there(self, free: Values, natural: Natural) -> Values: ...

    @abstractmethod
    def back(self, sampled: Values, natural: Natural) -> tuple[Values, Array]: ...


@dataclass(frozen=True)
class Product(Coordinates):
    """Where the data fix the product of one parameter and powers of others, the sampler moves in that product."""

    name: str
    powers: Mapping[str, float]

    @property
    def needs(self) -> tuple[str, ...]:
        return (self.name,)

    def _log_others(self, free: Values, natural: Natural) -> Array:
        others = {name: natural(name, free) for name in self.powers if name in free}
        # With a factor whose bounds depend on the parameter, this would be no shift.
        apart = (name for name, value in others.items() if free[self.name] not in ancestors([value], free.values()))
        return sum(self.powers[name] * arrays.log(others[name]) for name in apart)

    def there(self, free: Values, natural: Natural) -> Values:
        return free | {self.name: free[self.name] + self._log_others(free, natural)}

    def back(self, sampled: Values, natural: Natural) -> tuple[Values, Array]:
        return sampled | {self.name: sampled[self.name] - self._log_others(sampled, natural)}, 0.0
