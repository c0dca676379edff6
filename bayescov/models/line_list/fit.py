"""The fit of a delay to a line list."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from bayescov.api.fit import Fit, posterior_of
from bayescov.core.priors import Prior
from bayescov.dynamics.delays import Delay
from bayescov.dynamics.densities import law_of
from bayescov.errors import InputError
from bayescov.posterior.posterior import Posterior
from bayescov.posterior.summary import describe
from bayescov.report import style

_PLOTTED_DRAWS = 400
_MOSTLY_SEEN = 0.9


def _with_caution(posterior: Posterior) -> Posterior:
    model: Any = posterior.problem.joint
    horizon = max(model.rows["horizon"])
    law = law_of(model.family, posterior.values_of("mean"), posterior.values_of("sd"))
    if np.quantile(law.cdf(horizon + 0.5), 0.05) > _MOSTLY_SEEN:
        return posterior
    caution = (
        f"No case could show a delay of over {horizon} days, and more than {1 - _MOSTLY_SEEN:.0%} may have one. "
        "So the mean and sd lean on the family and on the priors."
    )
    notes = tuple(dict.fromkeys([*posterior.additions.notes, caution]))
    return replace(posterior, additions=replace(posterior.additions, notes=notes))


class DelayFit(Fit):
    """What `estimate_delay` returns: a `Fit` of the delay's ``mean`` and ``sd``. It has no epidemic to forecast."""

    def __init__(self, posterior: Posterior) -> None:
        super().__init__(_with_caution(posterior))

    @property
    def _rows(self) -> pd.DataFrame:
        return pd.DataFrame(self.model.rows)

    @property
    def delay(self) -> Delay:
        """For any model. Its mean and sd have log-normal priors that match their posteriors."""

        def as_prior(draws: np.ndarray) -> Prior:
            return Prior(
                "LogNormal", round(float(np.log(draws).mean()), 4), max(float(f"{np.log(draws).std():.3g}"), 1e-6)
            )

        return Delay(
            *(as_prior(posterior_of(self).values_of(name)) for name in ("mean", "sd")), family=self.model.family
        )

    def _among_the_listed(self, times: np.ndarray) -> np.ndarray:
        """The distribution function that truncation leaves, at the posterior medians."""
        rows = self._rows
        law = law_of(self.model.family, *(np.median(posterior_of(self).values_of(name)) for name in ("mean", "sd")))
        cases = rows["cases"].groupby(rows["horizon"] + 1 - rows["width"] / 2).sum()
        return np.average(np.minimum(law.cdf(times)[:, None] / law.cdf(cases.index), 1), axis=1, weights=cases)

    def plot(
        self,
        days: int = 28,
        *,
        series: str | None = None,
        cumulative: bool | None = None,
        prob: float = 0.95,
        ax: Axes | None = None,
    ) -> Axes:
        """The share of delays within each number of days: estimated for all cases, and among those listed."""
        if series is not None or cumulative is False:
            raise InputError("A delay is plotted as its distribution function. Leave out `series` and `cumulative`.")
        rows, ax = self._rows, style.axes_or_new(ax)
        listed = (rows["earliest"] + rows["latest"] - rows["width"] + 1) / 2
        shares = rows["cases"].groupby(listed).sum().cumsum() / rows["cases"].sum()
        step = max(posterior_of(self).size // _PLOTTED_DRAWS, 1)
        mean, sd = (posterior_of(self).values_of(name)[::step] for name in ("mean", "sd"))
        law = law_of(self.model.family, mean, sd)
        times = np.linspace(0, max(np.median(law.ppf(0.99)), shares.index[shares >= 0.99][0] + 1), 200)
        curve, look = describe(law.cdf(times[:, None]), pd.Index(times), prob), style.line_style(0)
        ax.fill_between(times, curve["lower"], curve["upper"], color=look["color"], alpha=0.18, linewidth=0)
        ax.plot(times, curve["median"], label=f"all cases, with its {100 * prob:g}% interval", **look)
        ax.plot(times, self._among_the_listed(times), label="expected of those listed", **style.line_style(1))
        # Dates that are k days apart hold delays of up to about k + 1/2.
        ax.plot(shares.index + 0.5, shares, "o", color="black", markersize=3, label="the cases listed so far")
        ax.set(xlim=(0, times[-1]), xlabel="days")
        return style.finish(ax, posterior_of(self).title, "share with this delay or less", "")
