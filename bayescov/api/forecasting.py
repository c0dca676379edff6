"""Forecasts of many regions' weekly totals, from a fit for each region or from one for all."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from typing import Any

import numpy as np
import pandas as pd

from bayescov.api.fit import Fit, fit_of, posterior_of
from bayescov.cases import ceiling_of, first_series
from bayescov.core import encoding
from bayescov.core.binding.problem import Fittable
from bayescov.errors import InputError, SolverError
from bayescov.posterior.assembly.fitting import sample_posterior
from bayescov.posterior.checks.diagnostics import Diagnostics
from bayescov.posterior.forecasts.forecast import weekly_totals
from bayescov.posterior.forecasts.hubverse import WEEK, decimals_for
from bayescov.registry import SAVED_CLASSES
from bayescov.sampling.draws import Sampling
from bayescov.validation.backtest import Series, Window, as_known
from bayescov.validation.many import PASSED, UNCONVERGED, Outcome, Task, run_many


def forecast_windows(
    model: Fittable, windows: Sequence[Window], weeks: int, sampling: Sampling, seed: int, **how: Any
) -> list[Outcome]:
    """Each window's ``totals`` by week and draw, with the diagnostics of its ``fit``. ``how`` is for `run_many`."""
    joint = model.is_joint
    groups: dict[Any, list[Window]] = defaultdict(list)
    for window in windows:
        if not window.refusal:
            groups[window.origin if joint else (window.region, window.origin)].append(window)
    # A lone fit has the machine to itself.
    cores = how.get("workers") if len(groups) == 1 and how.get("executor") is None else 1

    def task(group: Sequence[Window]) -> Task:
        first, identity = group[0], None
        own = replace(sampling, random_seed=first.seed(seed, joint))
        if how.get("folder") is not None:
            counts = [[each.region, str(each.after), each.identity()] for each in group]
            identity = [_identity(model), counts, weeks, asdict(own)]
        then = as_known(model, first.origin)
        if not joint:
            return Task((then, first.known, weeks, own, first.after), identity)
        return Task((then, [replace(each, truth=None) for each in group], weeks, own, cores), identity)

    ran = run_many(fit_jointly if joint else fit_and_forecast, [task(group) for group in groups.values()], **how)
    outcomes = {
        (window.region, window.origin): _of_region(outcome, window.region) if joint else outcome
        for group, outcome in zip(groups.values(), ran, strict=True)
        for window in group
    }
    return [outcomes.get((each.region, each.origin), Outcome(error=each.refusal)) for each in windows]


def _identity(model: Fittable) -> Any:
    return encoding.encode(model) if type(model).__name__ in SAVED_CLASSES else encoding.to_text(model)


def _of_region(outcome: Outcome, region: str) -> Outcome:
    if outcome.error is not None:
        return outcome
    own = outcome.value["regions"][region]
    return Outcome(error=own) if isinstance(own, str) else replace(outcome, value=own | outcome.value["shared"])


def fit_and_forecast(
    model: Fittable, known: Series, weeks: int, sampling: Sampling, after: pd.Timestamp
) -> dict[str, Any]:
    fit = _fit(model, known, sampling, cores=1)
    return _totals(fit, known, weeks, after) | _verdict(fit.diagnostics())


def fit_jointly(
    model: Fittable, windows: Sequence[Window], weeks: int, sampling: Sampling, cores: int | None
) -> dict[str, Any]:
    """For a region that cannot be forecast, the reason stands in place of its totals."""
    cases = {each.region: each.known if len(each.known) > 1 else next(iter(each.known.values())) for each in windows}
    fit = _fit(model, cases, sampling, cores)
    regions: dict[str, Any] = {}
    for window in windows:
        try:
            regions[window.region] = _totals(fit.region(window.region), window.known, weeks, window.after)
        except (InputError, SolverError) as error:
            regions[window.region] = str(error)
    shared = {"joint_notes": posterior_of(fit).notes, **_verdict(fit.diagnostics())}
    return {"regions": regions, "shared": shared}


def _fit(model: Fittable, cases: Any, sampling: Sampling, cores: int | None) -> Fit:
    posterior = sample_posterior(model.bind(cases), sampling, cores, progressbar=False)
    if posterior.sampling.interrupted:
        raise KeyboardInterrupt
    return fit_of(posterior)


def _totals(fit: Fit, known: Mapping[str, Any], weeks: int, after: pd.Timestamp) -> dict[str, Any]:
    late = (after - next(iter(known.values())).dates[-1]).days
    totals = weekly_totals(fit.forecast(late + WEEK * weeks), after)[:weeks]
    if not np.isfinite(totals).all():
        raise InputError("Some draws of the forecast are not finite. Tighten the priors, or forecast fewer weeks.")
    totals = np.minimum(totals, ceiling_of(first_series(known)))
    return {"totals": totals.round(decimals_for(totals)).tolist(), "notes": posterior_of(fit).notes}


def _verdict(diagnostics: Diagnostics) -> dict[str, Any]:
    status = {"status": PASSED if diagnostics.ok else UNCONVERGED, "problems": " ".join(diagnostics.problems)}
    return {"fit": diagnostics.statistics.to_dict() | status, "verdict": diagnostics.verdict}
