from dataclasses import replace

import numpy as np
import pytest

import bayescov as bc
from bayescov.api.fit import Fit
from bayescov.core.binding.part import Part
from bayescov.core.binding.problem import Problem
from bayescov.posterior.assembly.fitting import assemble
from bayescov.sampling.draws import Draws, Sampling

AROUND = {"alpha0": 0.45, "eta": 0.36, "m": 28, "D_C": 5.1, "I0": 20_000, "sigma": 30, "phi_inv": 0.1}


@pytest.fixture(scope="session")
def made_fit(us_cases):
    """A fit from stated draws, as importance resampling makes one: no sampler runs, and no NUTS statistics."""

    def make(model=None, cases=us_cases, draws=200, **values):
        model = bc.SIHC(intervention="2020-03-20") if model is None else model
        data, rng = Part.of(model, cases).data, np.random.default_rng(0)
        drawn = dict(Part(model, data).draw_prior(draws, rng))
        for name in drawn.keys() & AROUND.keys():
            drawn[name] = AROUND[name] * rng.lognormal(0, 0.01, draws)
        sampling = Sampling(draws, 0, 1, None, None, 1, "importance", effective_size=float(draws))
        return Fit(assemble(Problem((Part(model, data),)), Draws(drawn | values, {}, sampling)))

    return make


@pytest.fixture(scope="session")
def renamed():
    def rename(fit, region):
        data = fit._posterior.data
        series = {name: replace(cases, region=region) for name, cases in data.series.items()}
        return Fit(replace(fit._posterior, problem=Problem((Part(fit.model, replace(data, series=series)),))))

    return rename
