"""Worden's model for NUTS: the expected course of the branching process."""

import math
from collections.abc import Mapping

import numpy as np

from bayescov.core.context import Context
from bayescov.core.data import Data
from bayescov.core.parameters import FromData, Parameter
from bayescov.core.priors import Prior
from bayescov.dynamics import arrays, renewal
from bayescov.dynamics.arrays import Array
from bayescov.models.papers.worden.process import Process
from bayescov.models.papers.worden.window import LEAD_DAYS
from bayescov.sampling.coordinates import Product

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


def size_at_midpoint(process: Process, data: Data) -> Product:
    """A coordinate for the sampler in place of I0: roughly the outbreak's reported size halfway through.

    That is p I0 times each R raised to the number of generations for which it holds. The counts determine this product
    far better than any of its factors.
    """
    days, generation = np.arange(1, (LEAD_DAYS + len(data.dates)) // 2), process.course.generation[0]
    reported = np.clip(days + np.argmax(process.course.until_report), LEAD_DAYS, len(data.dates) - 1)
    growth = np.clip(np.gradient(np.log(data.daily_rate(window=15)))[reported], 0, 0.3)
    # While an outbreak grows, recent cases do more of the infecting, so generations are shorter.
    weights = generation * np.exp(-np.outer(growth, lags := np.arange(len(generation))))
    periods = process.period_of(data.dates[days])
    generations = np.bincount(periods, weights.sum(axis=1) / (weights @ lags))
    powers = {"p": 1.0, **dict(zip(process.periods, generations.tolist(), strict=False))}
    return Product("I0", powers)


def parameters(process: Process) -> list[Parameter]:
    seeding = FromData("LogNormal(log 10, 2), or higher if the first counts pass 5 a day", _seeding_prior)
    # The square of a HalfNormal(1) coefficient of variation.
    squared = Prior("Gamma", 0.5, 0.5)
    return [
        Parameter("I0", f"infections {LEAD_DAYS} days before the first scored count", seeding),
        *(Parameter(name, "noise: overdispersion", squared) for name in process.overdispersions.values()),
    ]


def _generation(process: Process, context: Context) -> tuple[Array, Array]:
    whole, cut = process.course.generation
    return context.known("g_undetected", whole), context.known("g_cut_off", cut)


def simulate(process: Process, context: Context, reproduction: Array) -> dict[str, Array]:
    days, (whole, cut) = len(context.dates), _generation(process, context)
    seeding = context.constant("I0") * context.known("first_day", np.arange(days) == 0)
    infections = renewal.infections(seeding, reproduction, whole - context.constant("p") * cut)
    due = arrays.delayed(infections, context.known("f", process.course.until_report[:days]))
    return {"infections": infections, "due": due, "R_case": expected_case_reproduction(process, context, reproduction)}


def expected_case_reproduction(process: Process, context: Context, reproduction: Array) -> Array:
    """The mean number that a day's cases go on to infect. Past the last day, R is held at its last value."""
    days, spare = len(context.dates), len(process.course.generation[0])
    backwards = reproduction[context.index("backwards", np.minimum(np.arange(days + spare)[::-1], days - 1))]
    whole, cut = (arrays.delayed(backwards, mass) for mass in _generation(process, context))
    return (whole - context.constant("p") * cut)[: spare - 1 : -1]


def scalars(process: Process, context: Context, paths: Mapping[str, Array]) -> dict[str, Array]:
    return {cv: arrays.sqrt(context.constant(squared)) for cv, squared in process.overdispersions.items()}


def scalar_labels(process: Process) -> dict[str, str]:
    return dict.fromkeys(process.overdispersions, "noise: coefficient of variation beyond Poisson")
