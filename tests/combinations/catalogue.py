"""Models that combine ages, pooling, moving rates and observations, with values at which to run them."""

import itertools

import numpy as np
import pandas as pd

import bayescov as bc
from bayescov.posterior.assembly.fitting import assemble
from bayescov.sampling.draws import Draws, Sampling
from bayescov.varying import ChangePoints, Common, Covariates, RandomWalk

DATES = pd.date_range("2020-03-02", periods=12)
AGES = {"kids": 2e4, "adults": 8e4}
CONTACTS = {"kids": {"kids": 6, "adults": 4}, "adults": {"kids": 1, "adults": 7}}
# Each model's class, the rate that may move, and the parameters to share and to pool partially.
MODELS = {
    "SIR": (bc.SIR, "beta", ["beta"], ["gamma"]),
    "Renewal": (bc.Renewal, "R", [], ["R_first"]),
    "SIHC": (bc.SIHC, "alpha", ["m"], ["eta"]),
}
MOVEMENTS = {
    "steady": lambda rate: {},
    "changes": lambda rate: {rate: ChangePoints(DATES[5], date_sd=1)},
    "kids-change": lambda rate: {f"{rate}[kids]": ChangePoints(DATES[5])},
    "covariate-and-walk": lambda rate: {
        rate: [Covariates(pd.DataFrame({"date": DATES, "closed": np.arange(12) > 4})), RandomWalk(4)]
    },
    "common-walk": lambda rate: {rate: Common(RandomWalk(4))},
}
OBSERVATIONS = {
    "counts": {"likelihood": "negative-binomial"},
    "late-counts": {"likelihood": bc.Observe(delay=bc.Delay("Normal(2, 0.3)", 1), fraction="Beta(6, 2)", weekday=True)},
    "incomplete": {"likelihood": "poisson", "nowcast": [0.5, 0.8]},
    "survey": {"likelihood": {"cases": "poisson", "positive": bc.Observe(noise="beta-binomial", out_of=500)}},
    "wastewater": {"likelihood": {"cases": "poisson", "ww": bc.Observe(noise="log-normal")}},
}
FEATURES = (MODELS, ("whole", "ages"), ("alone", "pooled"), MOVEMENTS, OBSERVATIONS)


def is_possible(model, ages, pooling, movement, observation):
    has_ages = ages == "ages"
    return not (
        (has_ages and model == "SIHC")
        or (movement == "kids-change" and not has_ages)
        or (movement == "common-walk" and pooling == "alone")
    )


POSSIBLE = [each for each in itertools.product(*FEATURES) if is_possible(*each)]


def covering(size):
    """Few combinations, in which any ``size`` features that can meet do so."""

    def meetings(combination):
        return set(itertools.combinations(combination, size))

    chosen, left = [], set().union(*map(meetings, POSSIBLE))
    while left:
        chosen.append(max(POSSIBLE, key=lambda each: len(meetings(each) & left)))
        left -= meetings(chosen[-1])
    return chosen


def series(first, skipped=0):
    counts = np.round(first * np.exp(0.1 * np.arange(12)) * (1 + 0.2 * np.sin(np.arange(12))))
    return bc.read_cases(pd.Series(counts, DATES)[skipped:], kind="daily")


def model_and_cases(model, ages, pooling, movement, observation):
    kind, rate, shared, partial = MODELS[model]
    arguments = {"varying": MOVEMENTS[movement](rate), **OBSERVATIONS[observation]}
    built = kind(AGES, contacts=CONTACTS, **arguments) if ages == "ages" else kind(1e5, **arguments)

    def cases(size, skipped=0):
        counts = series(size, skipped)
        if ages == "ages":
            counts = {"kids": series(size / 4, skipped), "adults": counts}
        others = {name: series(size / 2, skipped) for name in built.observations if name != "cases"}
        return {"cases": counts, **others} if others else counts

    if pooling == "alone":
        return built, cases(20)
    return bc.Pooled(built, shared=shared, partial=partial), {"North": cases(20), "South/East": cases(12, 2)}


class NearTheMedian:
    """Stands in for a generator, so that draws of a prior are moderate and the same in every version."""

    def uniform(self, size):
        return 0.5 + self.standard_normal(size) / 4

    def standard_normal(self, size):
        return 0.6 * np.sin(1 + np.arange(np.prod(size))).reshape(size)


def at_prior_values(model, cases):
    """A fit without sampling."""
    problem = model.bind(cases)
    return bc.Fit(
        assemble(problem, Draws(problem.draw_prior(20, NearTheMedian()), {}, Sampling(10, 1, 2, None, None, 1)))
    )
