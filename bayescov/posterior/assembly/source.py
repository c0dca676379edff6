"""Where the draws of a fit came from, as far as its assembly needs to know."""

import numpy as np
import xarray as xr

from bayescov.core.binding.part import Part
from bayescov.core.binding.problem import Problem
from bayescov.posterior.groups import Groups, Values, labelled, side_by_side
from bayescov.posterior.posterior import Additions


class Source:
    """A problem as it was built. `OwnModel` is one that a user has added to or changed."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.additions = problem, Additions.of(problem)

    def draw_prior(self, count: int, rng: np.random.Generator) -> Values | None:
        return self.problem.draw_prior(count, rng)

    def parameters_of(self, part: Part, values: Values) -> dict[str, np.ndarray]:
        return self.problem.parameters_of(part, values)

    def added_to(
        self, groups: Groups, values: Values, chains: int, rng: np.random.Generator, from_prior: bool
    ) -> Groups:
        """The parts' groups, after the variables that they share."""
        sharing = self.problem.sharing
        common = {"prior" if from_prior else "posterior": {name: values[name] for name in sharing.unknowns}}
        if not from_prior:
            scored = (name for name in sharing.unknowns if not sharing.parameters[name].latent)
            common["log_prior"] = {name: sharing.unknowns[name].log_prior(values) for name in scored}
        # A vector has the axis of the regional parameter that it stands for.
        stands_for = {above: name for name in sharing.effects for above in sharing.above(name).values()}

        def with_axes(name: str, drawn: np.ndarray) -> xr.DataArray:
            axes = {f"{stands_for.get(name, name)}_index": np.arange(len(drawn))} if drawn.ndim > 1 else {}
            return labelled(drawn, chains, axes)

        own = {
            group: xr.Dataset({name: with_axes(name, each[name]) for name in each}) for group, each in common.items()
        }
        return side_by_side([own, groups])
