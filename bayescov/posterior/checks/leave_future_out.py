"""Leave-future-out cross-validation, by the forward method of Buerkner, Gabry and Vehtari (2020).

Each report is scored given only those before it. A fit to the early reports is reweighted as further ones come in,
and is made again whenever its weights can no longer be trusted.
"""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import logsumexp

from bayescov.cases import Cases
from bayescov.cases.dates import parse_day
from bayescov.core.context import NumericContext
from bayescov.core.data import Data
from bayescov.errors import InputError
from bayescov.posterior import compat
from bayescov.posterior.assembly.fitting import sample_posterior
from bayescov.posterior.checks.diagnostics import diagnose
from bayescov.posterior.ensemble import Paths
from bayescov.posterior.posterior import Posterior
from bayescov.posterior.views.regions import each_region
from bayescov.posterior.views.selection import total
from bayescov.sampling.draws import Sampling

# By default the last quarter of the reports is scored, and at most this many.
_MOST_SCORED = 28
# A predictive density that rests on fewer draws than this is rough, and most likely too low.
_FEWEST_BEHIND_A_SCORE = 5


@dataclass(frozen=True)
class FutureScores:
    """``elpd`` has each date's log predictive density. ``rough`` counts the dates that hardly any draw foresaw."""

    elpd: pd.Series
    refits: int
    failed_refits: int
    rough: int


def scored_dates(posterior: Posterior, start: Any) -> pd.DatetimeIndex:
    reported = [part.data.dates[each.through] for part in posterior.parts for each in part.data.every_report.values()]
    dates = pd.DatetimeIndex(np.unique(np.concatenate(reported)), name="date")
    if start is None:
        return dates[-min(max(len(dates) // 4, 1), _MOST_SCORED) :]
    if not dates[0] < (first := parse_day(start, "start")) <= dates[-1]:
        raise InputError(f"`start` must be after the first report, {dates[0].date()}, and by {dates[-1].date()}.")
    return dates[dates >= first]


def check_refittable(label: str, posterior: Posterior) -> None:
    observations = posterior.problem.by_name(lambda part: part.model.observations).values()
    if not (posterior.is_repeatable and observations) or posterior.sampling.method != "nuts":
        cause = "did not come from a model's own `fit` by NUTS"
    elif any(each.needs_latent_states for each in observations):
        cause = "has a likelihood that needs each day's latent state"
    elif any(each.completeness for each in observations):
        cause = "has counts that are still coming in, which cannot score a forecast"
    else:
        return
    raise InputError(
        f"The future is left out by fitting again, and {label!r} {cause}. Compare by='loo', or use bayescov.backtest."
    )


def score_future(posterior: Posterior, dates: pd.DatetimeIndex) -> FutureScores:
    scores: list[float] = []
    refits = failed = rough = 0
    while len(scores) < len(dates):
        ahead = dates[len(scores) :]
        earlier = _fit_before(posterior, ahead[0])
        refits, failed = refits + 1, failed + (not diagnose(earlier).ok)
        raw = smoothed = np.zeros(earlier.size)
        for log_density in _log_densities(earlier, posterior, ahead):
            terms = smoothed - logsumexp(smoothed) + log_density
            scores.append(float(logsumexp(terms)))
            rough += not _effective_size(terms) >= _FEWEST_BEHIND_A_SCORE
            raw = raw + log_density
            # An effective size also catches weights that are poor without a heavy tail.
            if not _effective_size(raw) >= earlier.size / 10:
                break
            smoothed, pareto_k = compat.smoothed_weights(raw)
            if not pareto_k <= compat.highest_pareto_k(earlier.size):
                break
    return FutureScores(pd.Series(scores, dates), refits, failed, rough)


def _effective_size(log_weights: np.ndarray) -> float:
    return math.exp(2 * logsumexp(log_weights) - logsumexp(2 * log_weights)) if log_weights.max() > -np.inf else 0.0


def _fit_before(posterior: Posterior, date: pd.Timestamp) -> Posterior:
    """Priors that are scaled from the data are set again, so that they too know nothing of the future."""
    last, used, model = date - pd.Timedelta(days=1), posterior.sampling, posterior.problem.model
    assert model is not None

    def known(data: Data) -> dict[str, Cases]:
        return {
            **{name: each.between(None, min(last, each.dates[-1])) for name, each in data.series.items()},
            **data.inputs,
        }

    try:
        problem = model.bind_regions({part.title: known(part.data) for part in posterior.parts})
    except InputError as error:
        raise InputError(
            f"The reports before {date.date()} cannot be fitted: {error} Or give a later `start`."
        ) from None
    sampling = Sampling(used.draws, used.tune, used.chains, used.target_accept, used.max_treedepth, used.random_seed)
    earlier = sample_posterior(problem, sampling, cores=None, progressbar=False)
    if earlier.sampling.interrupted:
        raise KeyboardInterrupt
    return earlier


def _log_densities(earlier: Posterior, whole: Posterior, dates: pd.DatetimeIndex) -> np.ndarray:
    """Of the reports of each date in all regions, at each draw of the earlier fit."""
    pairs = zip(each_region(earlier).values(), whole.parts, strict=True)
    found = total((_of_one_region(region, part.data, dates) for region, part in pairs), len(dates))
    # A draw that blows up foresees nothing.
    return np.where(np.isnan(found), -np.inf, found)


def _of_one_region(earlier: Posterior, data: Data, dates: pd.DatetimeIndex) -> np.ndarray:
    """The earlier fit runs on with its own process noise. A date without a report adds nothing."""
    model, timeline = earlier.model, pd.date_range(earlier.data.dates[0], max(data.dates[-1], dates[-1]), name="date")
    shift = (data.dates[0] - timeline[0]).days
    reports = {
        name: replace(each, after=each.after + shift, through=each.through + shift)
        for name, each in data.every_report.items()
    }

    def compute(context: NumericContext, paths: Paths) -> dict[str, np.ndarray]:
        by_day = np.zeros((len(timeline), context.draws))
        for name, distribution in model.distributions(context, paths, reports).items():
            by_day[reports[name].through] += distribution.log_density(model.observations[name].values(data))
        return {"scores": by_day[timeline.get_indexer(dates)]}

    return earlier.ensemble.run(compute, timeline, seed=earlier.sampling.random_seed, failures_as_nan=True)["scores"]
