"""One flow or compartment as a share of several, such as a variant's among the cases that were sequenced."""

from collections.abc import Mapping
from dataclasses import replace

from bayescov.core.context import Context
from bayescov.core.data import Reports
from bayescov.core.observation.observation import Observation
from bayescov.core.observation.surveys import TINY, Positives
from bayescov.core.parameters import Parameter
from bayescov.dynamics import arrays
from bayescov.dynamics.arrays import Array


class Shares(Positives):
    """Its cases are sampled ``odds_ratio`` times as readily as the others, which by default is 1."""

    def _of_selection(self) -> list[Parameter]:
        return [Parameter("odds_ratio", "its odds in the sample, over those among all", 1.0)]

    def _share(self, context: Context, paths: Mapping[str, Array], reports: Reports) -> Array:
        def amount(name: str) -> Array:
            """After the delay, and over each report's own days."""
            group = context.outline.split(name)[1] or context.outline.split(self.series)[1]
            one = replace(self, settings=replace(self.settings, of=name, share_of=None), group=group)
            return arrays.maximum(Observation.mean(one, context, paths, reports), TINY)

        part, *whole = map(amount, self.quantities)
        share = arrays.minimum(part / sum(whole[1:], whole[0]), 1 - TINY)
        weighted = self.constant(context, "odds_ratio") * share
        return weighted / (1 - share + weighted)
