"""Scenarios for the total of a fit's regions: each change is made in all, and outcomes are read off the sum."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from bayescov.core.changes import Change
from bayescov.core.context import NumericContext
from bayescov.errors import InputError, SolverError
from bayescov.posterior.ensemble import Paths
from bayescov.posterior.forecasts.trajectory import common_dates, no_total, summable
from bayescov.posterior.posterior import Posterior
from bayescov.posterior.views.regions import each_region, regions_in
from bayescov.posterior.views.selection import total
from bayescov.scenarios.baseline import Baseline


class _Sums(dict[str, np.ndarray]):
    posterior: Posterior

    def __missing__(self, name: str) -> np.ndarray:
        raise no_total(name, self.posterior)


class _WithoutParameters(NumericContext):
    """Rates and parameters are each region's own."""

    posterior: Posterior

    def constant(self, name: str) -> Any:
        raise no_total(f"What depends on {name}", self.posterior)

    def __getitem__(self, name: str) -> Any:
        raise no_total(name, self.posterior)


@dataclass(frozen=True, eq=False)
class TotalBaseline(Baseline):
    """``ensemble`` is the first region's, which names the series."""

    regions: Mapping[str, Baseline] = field(default_factory=dict)

    @classmethod
    def of_posterior(cls, posterior: Posterior) -> "TotalBaseline":
        regions = {name: Baseline.of_posterior(each) for name, each in each_region(posterior).items()}
        title, first = f"Total of {posterior.title}", next(iter(regions.values()))
        return cls(title, first.ensemble, common_dates(posterior), posterior, regions=regions)

    @property
    def notes(self) -> tuple[str, ...]:
        assert self.posterior
        note = f"The total of {len(self.regions)} regions, added draw by draw. Each change is made in all of them."
        return (note, *self.posterior.notes)

    def check_has_parameters(self, asked: str) -> None:
        assert self.posterior
        raise no_total(asked, self.posterior)

    def thinned(self, draws: int) -> "TotalBaseline":
        regions = {name: each.thinned(draws) for name, each in self.regions.items()}
        return replace(self, ensemble=next(iter(regions.values())).ensemble, regions=regions)

    def run(
        self,
        compute: Callable[[NumericContext, Paths], Mapping[str, Any]],
        dates: pd.DatetimeIndex,
        changes: Sequence[Change] = (),
        **options: Any,
    ) -> dict[str, np.ndarray]:
        assert self.posterior
        names, sums, size = summable(self.posterior), _Sums(), self.ensemble.size

        def counts(context: NumericContext, paths: Paths) -> dict[str, np.ndarray]:
            return {name: context.series(paths[name])[-len(dates) :] for name in names}

        held = options.pop("conditioned", None)
        for region, each in self.regions.items():
            own = pd.date_range(each.known[0], dates[-1], name="date")
            # A change with no date acts from each region's own first day.
            conditioned = held if held in (None, 1) else min(held + len(own) - len(dates), len(each.known))
            try:
                each.model.check_changes(changes)
                for name, path in each.run(counts, own, changes, conditioned=conditioned, **options).items():
                    sums[name] = total([sums[name], path], len(dates)) if name in sums else path
            except (InputError, SolverError) as error:
                raise type(error)(f"{region}: {error}") from None
        context = _WithoutParameters(self.model.outline, None, dates, 1, {}, size, (self.seed,))
        context.posterior = sums.posterior = self.posterior
        with np.errstate(all="ignore"):
            results = compute(context, sums)
        return {name: np.array(np.broadcast_to(each, (*np.shape(each)[:-1], size))) for name, each in results.items()}


def baseline_for(posterior: Posterior) -> Baseline:
    first, *others = regions_in(posterior).values()
    return TotalBaseline.of_posterior(posterior) if others else Baseline.of_posterior(first)
