"""Worden's model for NUTS: the expected course of the branching process."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from bayescov.core.context import Run
from bayescov.core.data import Data
from bayescov.core.observation.observe import prefixed
from bayescov.core.parameters import FromData, Parameter
from bayescov.core.priors import Prior
from bayescov.dynamics import arrays, renewal
from bayescov.dynamics.arrays import Array
from bayescov.models.papers.worden.window import LEAD_DAYS
from bayescov.sampling.coordinates import Product

if TYPE_CHECKING:
    from bayescov.models.papers.worden.model import Worden

TITLE = "Renewal counterpart of Worden et al. 2020"
EQUATIONS = {
    "infections(t) = I0 [t = 0] + R(t) sum_s g(s) infections(t - s)": r"i_t &= I_0 [t = 0] + R_t \sum_s g_s\, i_{t-s}",
    "g = (1 - p) g_undetected + p g_detected": r"g &= (1 - p)\, g^{\text{undetected}} + p\, g^{\text{detected}}",
    "reports(t) = p sum_s f(s) infections(t - s)": r"\mu_t &= p \sum_s f_s\, i_{t-s}",
}
NOTES = (
    "The detection probability p is not identified: reports depend on p times I0. What is said of p, of the "
    "number of infections and of contact tracing follows from the priors.",
)
SERIES = {"R_case": "case reproduction number"}


def _seeding_prior(data: Data) -> Prior:
    first_week = data.daily_rate(window=1)[LEAD_DAYS : LEAD_DAYS + 7].mean()
    return Prior("LogNormal", math.log(max(10.0, 2 * first_week)), 2)


def _overdispersions(model: "Worden") -> dict[str, str]:
    """The name of each negative-binomial series' cv, and that of its square."""
    noisy = (series for series, observe in model._observed.items() if observe.noise == "negative-binomial")
    return {prefixed(series, "cv"): prefixed(series, "phi_inv") for series in noisy}


def size_at_midpoint(model: "Worden", data: Data) -> Product:
    """The counts determine about p I0 times each R to the power of the generations that it lasts."""
    days, generation = np.arange(1, (LEAD_DAYS + len(data.dates)) // 2), model._course.generation[0]
    reported = np.clip(days + np.argmax(model._course.until_report), LEAD_DAYS, len(data.dates) - 1)
    growth = np.clip(np.gradient(np.log(data.daily_rate(window=15)))[reported], 0, 0.3)
    # While an outbreak grows, recent cases do more of the infecting, so generations are shorter.
    weights = generation * np.exp(-np.outer(growth, lags := np.arange(len(generation))))
    periods = model._period_of(data.dates[days])
    generations = np.bincount(periods, weights.sum(axis=1) / (weights @ lags))
    powers = {"p": 1.0, **dict(zip(model._periods, generations.tolist(), strict=False))}
    return Product("I0", powers)


def parameters(model: "Worden") -> list[Parameter]:
    seeding = FromData("LogNormal(log 10, 2), or higher if the first counts pass 5 a day", _seeding_prior)
    # The square of a HalfNormal(1) coefficient of variation.
    squared = Prior("Gamma", 0.5, 0.5)
    return [
        Parameter("I0", f"infections {LEAD_DAYS} days before the first scored count", seeding),
        *(Parameter(name, "noise: overdispersion", squared) for name in _overdispersions(model).values()),
    ]


def _generation(model: "Worden", run: Run) -> tuple[Array, Array]:
    whole, cut = model._course.generation
    return run.known("g_undetected", whole), run.known("g_cut_off", cut)


def simulate(model: "Worden", run: Run, reproduction: Array) -> dict[str, Array]:
    days, (whole, cut) = len(run.dates), _generation(model, run)
    seeding = run.constant("I0") * run.known("first_day", np.arange(days) == 0)
    infections = renewal.infections(seeding, reproduction, whole - run.constant("p") * cut)
    due = arrays.delayed(infections, run.known("f", model._course.until_report[:days]))
    return {"infections": infections, "due": due, "R_case": expected_case_reproduction(model, run, reproduction)}


def expected_case_reproduction(model: "Worden", run: Run, reproduction: Array) -> Array:
    """A day's cases meet the R of the days to come, which is held at its last value past the end."""
    days, spare = len(run.dates), len(model._course.generation[0])
    backwards = reproduction[run.index("backwards", np.minimum(np.arange(days + spare)[::-1], days - 1))]
    whole, cut = (arrays.delayed(backwards, mass) for mass in _generation(model, run))
    return (whole - run.constant("p") * cut)[: spare - 1 : -1]


def scalars(model: "Worden", run: Run, paths: Mapping[str, Array]) -> dict[str, Array]:
    return {cv: arrays.sqrt(run.constant(squared)) for cv, squared in _overdispersions(model).items()}


def scalar_labels(model: "Worden") -> dict[str, str]:
    return dict.fromkeys(_overdispersions(model), "noise: coefficient of variation beyond Poisson")
