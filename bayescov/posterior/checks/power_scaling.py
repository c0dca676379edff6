"""How much conclusions lean on the prior: the power scaling of Kallioinen et al. (2024), as ArviZ computes it."""

import numpy as np
import pandas as pd

from bayescov.errors import InputError
from bayescov.posterior import compat
from bayescov.posterior.checks.comparison import FEWEST_DRAWS
from bayescov.posterior.checks.prior_checks import at_a_limit
from bayescov.posterior.ensemble import evenly_spaced
from bayescov.posterior.groups import draws_last
from bayescov.posterior.posterior import Posterior

_SENSITIVE_FROM = 0.05
_LOCAL = "local: powers of 0.99 and 1.01"
_AT_A_LIMIT = "at a limit of its prior"


def power_scaling(posterior: Posterior, values: np.ndarray, index: pd.Index) -> pd.DataFrame:
    """For each row of ``values``, which are functions of the posterior's ensemble, thinned to their number."""
    if (draws := min(values.shape[-1], posterior.sampling.effective_size or np.inf)) < FEWEST_DRAWS:
        raise InputError(
            f"Power scaling needs at least {FEWEST_DRAWS} draws, and has {draws:.0f} in effect. Run longer."
        )
    if posterior.additions.region:
        raise InputError("A region shares its priors and likelihood with the joint fit. Ask that for its sensitivity.")
    size, groups, additions = posterior.size, posterior.groups, posterior.additions
    if "log_likelihood" not in groups:
        raise InputError("Power scaling needs a likelihood, and this model observes nothing. Give it `observed` data.")
    # The law of latent values, such as a walk's steps or a hierarchy's effects, is part of the model and stays.
    priors = [
        each
        for each in groups.get("log_prior", {}).values()
        if (each.ndim == 2 or each.name in additions.priors) and each.name not in additions.lower_levels
    ]
    usable = np.isfinite(values).all(axis=-1)
    frame = pd.DataFrame(np.nan, index=index, columns=["prior", "likelihood"])
    for column, terms in (("prior", priors), ("likelihood", list(groups["log_likelihood"].values()))):
        log_density = sum((draws_last(each).reshape(-1, size).sum(axis=0) for each in terms), np.zeros(size))
        kept = log_density[evenly_spaced(size, values.shape[-1])]
        frame.loc[usable, column] = compat.power_scale(values[usable], kept)
    prior, likelihood = (frame[column] >= _SENSITIVE_FROM for column in frame)
    diagnoses = ["unknown", "possible prior-data conflict", "the prior decides"]
    # No power moves a limit, so nothing that may follow from one is called robust.
    otherwise = "robust but for a prior's limit" if at_a_limit(posterior) else "robust"
    frame["diagnosis"] = np.select([frame.isna().any(axis=1), prior & likelihood, prior], diagnoses, otherwise)
    frame.columns.name = frame.attrs["scope"] = _LOCAL
    return frame


def scalar_sensitivity(posterior: Posterior) -> pd.DataFrame:
    values = np.array([posterior.values_of(name) for name in posterior.quantities])
    frame = power_scaling(posterior, values, pd.Index(list(posterior.quantities), name="parameter"))
    frame.loc[list(at_a_limit(posterior)), "diagnosis"] = _AT_A_LIMIT
    return frame
