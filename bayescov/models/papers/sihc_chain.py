"""Tian et al.'s Markov chain: each day's I and cumulative C are Poisson about one day of the ODEs.

The latent I are continuous, their Poisson mass written with log-gamma, so that NUTS can sample them.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
import pytensor.tensor as pt
import sympy
from scipy import special, stats

from bayescov.core.context import Context, NumericContext
from bayescov.core.data import Data, Reports
from bayescov.core.distributions import Distribution
from bayescov.core.observation.observation import Observation
from bayescov.dynamics import arrays, formulas
from bayescov.dynamics.arrays import Array
from bayescov.dynamics.flows import system_of
from bayescov.errors import InputError
from bayescov.ode.system import System, symbol

# The ODEs' confirmations since day 0, without the chain's noise.
_EXPECTED = "expected_confirmations"


@cache
def _one_day_system(derivatives: tuple[tuple[str, sympy.Expr], ...]) -> System:
    """I and C restart each day, and S is whoever is left."""
    left = {symbol("S"): formulas.parse("N - I - H - C")}
    return system_of({state: rate.xreplace(left) for state, rate in derivatives if state != "S"})


def _confirmed(data: Data) -> np.ndarray:
    """The cumulative count on each day, on a straight line across days with no report."""
    reports = data.reports()
    totals = reports.before + np.cumsum(reports.counts)
    days = np.column_stack([reports.after, reports.through]).ravel()
    return np.interp(np.arange(len(data.dates)), days, np.column_stack([totals - reports.counts, totals]).ravel())


def simulate(
    context: Context,
    derivatives: Mapping[str, sympy.Expr],
    initial: Mapping[str, Array],
    rates: dict[str, Array],
    accuracy: dict[str, Any],
) -> dict[str, Array]:
    system, known = _one_day_system(tuple(derivatives.items())), context.conditioned
    I, C = arrays.one_day(initial["I"]), arrays.one_day(initial["C"])
    if known > 1:
        I = arrays.join([I, context.conditioned_part(context.constant("I_latent"), skip=1)])
        C = context.conditioned_part(context.known("confirmed", _confirmed(context.data)))
    days = context.conditioned_part(context.days)
    held = {name: context.conditioned_part(rate) if context.varies(rate) else rate for name, rate in rates.items()}
    mean = context.solve(system, {"I": I, "H": initial["H"], "C": C}, held, days, breakpoints=days[1:], **accuracy)
    context.factor("I_chain", lambda: I[1:] * pt.log(mean["I"][1:]) - mean["I"][1:] - pt.gammaln(I[1:] + 1))

    paths = {"I": [I], "H": [mean["H"]], "C": [C], _EXPECTED: [mean["C"] - arrays.join([C[:1], C[:-1]])]}
    noise = {state: context.standard_normals(state, len(context.dates) - known) for state in ("I", "C")}
    for step, day in enumerate(range(known - 1, len(context.dates) - 1)):
        today = {state: paths[state][-1][-1] for state in system.states}
        held = {name: rate[day] if context.varies(rate) else rate for name, rate in rates.items()}
        ahead = context.solve(system, today, held, [1.0], **accuracy)
        paths["H"].append(ahead["H"])
        paths[_EXPECTED].append(ahead["C"] - today["C"])
        for state in noise:
            paths[state].append(_poisson_quantile(ahead[state], noise[state][step]))

    joined = {name: arrays.join(parts) for name, parts in paths.items()}
    left = rates["N"] - joined["I"] - joined["H"] - joined["C"]
    return joined | {"S": left, _EXPECTED: arrays.cumsum(joined[_EXPECTED])}


def _poisson_quantile(mean: np.ndarray, normal: np.ndarray) -> np.ndarray:
    """Poisson draws from normal ones, so that scenarios share their noise."""
    mean, normal = np.broadcast_arrays(mean, normal)
    # Above 100 the Cornish-Fisher expansion is out by under 0.03 of a case, and far quicker.
    counts = np.round(mean + np.sqrt(mean) * normal + (normal**2 - 1) / 6)
    small = mean < 100
    counts[small] = stats.poisson.ppf(special.ndtr(normal[small]), mean[small])
    return counts


@dataclass(frozen=True)
class ChainCounts(Observation):
    """The chain's own C: Poisson about the last count plus the confirmations that the ODEs expect since."""

    can_be_incomplete = False
    needs_latent_states = True

    @property
    def summary(self) -> str:
        return "each day's I and cumulative C are Poisson about one day of these equations"

    @property
    def equation(self) -> str:
        return r"(I, C)_{t+1} \sim \mathrm{Poisson}(\text{one day of these equations from } (I, H, C)_t)"

    def check(self, data: Data) -> None:
        if len(data.series) > 1:
            raise InputError("The latent-poisson likelihood takes one series. Choose another likelihood.")
        super().check(data)

    def mean(self, context: Context, paths: Mapping[str, Array], reports: Reports) -> Array:
        after = context.index(f"{self.series}_after", reports.after)
        through = context.index(f"{self.series}_through", reports.through)
        return paths["C"][after] + paths[_EXPECTED][through] - paths[_EXPECTED][after]

    def distribution(self, context: Context, mean: Array, reports: Reports) -> Distribution:
        # Across a gap the unreported days add their variance, which is their count: shifting both the
        # count and its mean by that much gives the right mean and variance with no latent counts.
        summed = np.cumsum(np.round(_confirmed(context.data)))
        unreported = np.diff(summed[np.minimum([reports.after, reports.through - 1], len(summed) - 1)], axis=0)[0]
        shift = context.known(f"{self.series}_unreported", unreported)
        return Distribution("Poisson", {"mu": mean + shift}, unreported)

    def draw(self, context: NumericContext, paths: Mapping[str, Array], reports: Reports) -> np.ndarray:
        simulated = reports.through[:, None] >= context.conditioned
        return np.where(simulated, paths["C"][reports.through], super().draw(context, paths, reports))
