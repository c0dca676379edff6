"""Coordinates in which the posteriors of SIR and SEIR models are straighter."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from bayescov.dynamics import arrays
from bayescov.dynamics.arrays import Array
from bayescov.sampling.coordinates import Coordinates, Natural, Values


class GrowthRate(Coordinates):
    """While an SIR grows exponentially the data fix only beta - gamma, which is a bent ridge in their logs.

    The sampler moves in that difference, on a log scale beyond 1 a day, and in the mean of the logs.
    """

    needs = ("beta", "gamma")

    def there(self, free: Values, natural: Natural) -> Values:
        growth = arrays.exp(free["beta"]) - arrays.exp(free["gamma"])
        return free | {"beta": arrays.arcsinh(growth), "gamma": (free["beta"] + free["gamma"]) / 2}

    def back(self, sampled: Values, natural: Natural) -> tuple[Values, Array]:
        rising, middle = arrays.exp(sampled["beta"]), sampled["gamma"]
        growth = (rising - 1 / rising) / 2
        average = arrays.sqrt(growth**2 / 4 + arrays.exp(2 * middle))
        half_gap = arrays.log((average + growth / 2) / (average - growth / 2)) / 2
        log_jacobian = arrays.log((rising + 1 / rising) / 2 / average)
        return sampled | {"beta": middle + half_gap, "gamma": middle - half_gap}, log_jacobian


class StageSplit(Coordinates):
    """Counts say little of how an SEIR's generation time is split between its stages.

    The sampler moves in that split, and in the SIR that has the same R0, growth rate and first count.
    """

    needs = ("beta", "gamma", "kappa")

    def there(self, free: Values, natural: Natural) -> Values:
        split = free["kappa"] - free["gamma"]
        return _with_a_latent_stage(free, split, times=-1) | {"kappa": split}

    def back(self, sampled: Values, natural: Natural) -> tuple[Values, Array]:
        free = _with_a_latent_stage(sampled, sampled["kappa"], times=1)
        return free | {"kappa": free["gamma"] + sampled["kappa"]}, 0.0


@dataclass(frozen=True, eq=False)
class OverGroups(Coordinates):
    """Those of one population, for the mean over the groups' ``members`` of each name, plus its shift.

    The members all move as their mean does, so the Jacobian is that of one population.
    """

    plain: Coordinates
    members: Mapping[str, Sequence[str]]
    shifts: Mapping[str, float]

    @property
    def needs(self) -> tuple[str, ...]:
        return tuple(each for name in self.plain.needs for each in self.members[name] or [name])

    def _means(self, values: Values) -> Values:
        present = {name: [values[each] for each in names if each in values] for name, names in self.members.items()}
        return {name: sum(each) / len(each) + self.shifts.get(name, 0.0) for name, each in present.items() if each}

    def _moved(self, values: Values, old: Values, new: Values) -> Values:
        moves = ((each, new[name] - old[name]) for name in old for each in self.members[name] if each in values)
        return values | {each: values[each] + move for each, move in moves}

    def there(self, free: Values, natural: Natural) -> Values:
        means = self._means(free)
        return self._moved(free, means, self.plain.there(means, natural))

    def back(self, sampled: Values, natural: Natural) -> tuple[Values, Array]:
        means = self._means(sampled)
        free, log_jacobian = self.plain.back(means, natural)
        return self._moved(sampled, means, free), log_jacobian


def _with_a_latent_stage(logs: Values, split: Array, times: int) -> Values:
    """From an SIR's logs to its SEIR's, or back. The shifts depend only on what they keep, so the Jacobian is 1."""
    R0, infectious_share = arrays.exp(logs["beta"] - logs["gamma"]), 1 / (1 + arrays.exp(-split))
    # At one generation time, the SIR would grow this much faster.
    lead = (1 + arrays.sqrt(1 + 4 * infectious_share * (1 - infectious_share) * (R0 - 1))) / 2
    faster = arrays.log(lead / infectious_share)
    shifts = {"beta": faster, "gamma": faster, "I0": arrays.log(R0 / (R0 - 1 + lead / infectious_share))}
    return {name: value + times * shifts[name] if name in shifts else value for name, value in logs.items()}
