"""Any PyMC model to a `Fit`."""

from typing import Any

import pymc as pm

from bayescov.api.fit import Fit, checked_fit
from bayescov.errors import InputError
from bayescov.posterior.assembly.external import draws_from
from bayescov.posterior.assembly.fitting import assemble, sample_posterior
from bayescov.sampling.draws import Sampling


def sample(
    model: pm.Model | None = None,
    *,
    draws: int = 1000,
    tune: int = 1000,
    chains: int = 4,
    cores: int | None = None,
    target_accept: float | None = None,
    max_treedepth: int = 10,
    random_seed: int | None = None,
    progressbar: bool = True,
) -> Fit:
    """Sample any continuous PyMC model by NUTS. Warns if the fit fails its diagnostics.

    If the model came from a model's ``build``, with or without terms of your own, the fit can forecast too.

    Parameters
    ----------
    model
        By default, the one whose ``with`` block this is.
    draws, tune, chains, cores, target_accept, max_treedepth, random_seed, progressbar
        As in a model's ``fit``.

    Examples
    --------
    >>> with SIR(763).build(cases) as built:  # doctest: +SKIP
    ...     pm.Binomial("survey", n=100, p=1 - built["S"][-1] / 763, observed=83)
    >>> fit = sample(built, random_seed=1)  # doctest: +SKIP
    """
    sampling = Sampling.checked(draws, tune, chains, target_accept, max_treedepth, random_seed)
    return checked_fit(sample_posterior(_whole_model(model), sampling, cores, progressbar))


def from_draws(idata: Any, model: pm.Model | None = None) -> Fit:
    """A fit from the draws of any sampler. Warns if they fail the diagnostics.

    Parameters
    ----------
    idata
        What ``pm.sample`` or another sampler gave. Its posterior must hold every free variable.
    model
        The PyMC model that was sampled. By default, the one whose ``with`` block this is.
    """
    graph = _whole_model(model)
    return checked_fit(assemble(graph, draws_from(idata, graph)))


def _whole_model(model: Any) -> pm.Model:
    """A submodel's variables depend on its parent's, so the parent is what is sampled."""
    model = pm.Model.get_context(error_if_none=False) if model is None else model
    if not isinstance(model, pm.Model):
        remedy = "Call its fit(cases), or give its build(cases)." if hasattr(model, "build") else "Give a pm.Model."
        raise InputError(f"`model` must be a PyMC model, not a {type(model).__name__}. {remedy}")
    return model.root
