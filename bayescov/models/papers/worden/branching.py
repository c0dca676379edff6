"""Worden's model as the paper fits it: simulated outbreaks, scored against smoothed counts.

A draw holds the seed of its run. Simulating it again therefore gives the very outbreak that was
kept, which forecasts carry on and scenarios add to.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import stats

from bayescov.core.changes import Change
from bayescov.core.context import NumericRun, Run
from bayescov.core.data import Data, Reports
from bayescov.core.laws import Law
from bayescov.core.observation.observe import Observe
from bayescov.core.parameters import SHARE, Parameter
from bayescov.core.priors import Prior
from bayescov.dynamics.arrays import Array
from bayescov.dynamics.branching import Runs
from bayescov.errors import InputError, whole_number
from bayescov.models.papers.worden.expected import expected_case_reproduction
from bayescov.models.papers.worden.window import LEAD_DAYS

if TYPE_CHECKING:
    from bayescov.api.fit import Fit
    from bayescov.models.papers.worden.model import Worden

TITLE = "Branching process (Worden et al. 2020)"
EQUATIONS = {
    "offspring of a case ~ NegativeBinomial(mean R(t), dispersion k), none after its detection": (
        r"\text{offspring} &\sim \mathrm{NegativeBinomial}(R_t,\ k), \text{ none after detection}"
    ),
    "d(t) = cases whose incubation and reporting delay end on day t": (
        r"d_t &= \text{cases whose incubation and reporting delay end on day } t"
    ),
    "weight of a run = exp(mean over days of the log-likelihood)": (
        r"\text{weight} &= \exp(\text{mean over days of the log-likelihood})"
    ),
}
NOTES = (
    "Runs are weighted by the mean of their daily log-likelihoods, as in the paper. That is no ordinary posterior: "
    "the data count for about as much as one day's.",
    "The detection probability p is not identified: the number of index cases and the upper limit on R shape it, "
    "and with it what is said of infections and of contact tracing.",
    "The binomial noise is that of a smoothed count, and understates how raw counts scatter.",
)
SERIES = {"R_case": "case reproduction number, realised", "R_inst": "instantaneous R, realised"}
SMOOTHING_DAYS = 5
_SEEDS = 2**53


@dataclass(frozen=True)
class _Binomial(Law):
    """A report's log-likelihood counts at its ``weight`` in the mean, so that a run's terms sum to its score."""

    weight: Any = 1.0

    @property
    def counts(self) -> bool:
        return True

    def log_density(self, values: np.ndarray) -> np.ndarray:
        return self.weight * np.where(self.weight > 0, stats.binom.logpmf(values[:, None], **self.arguments), 0.0)

    def draw(self, rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
        n, p = (np.broadcast_to(self.arguments[name], shape) for name in ("n", "p"))
        return np.where(n < 1e15, rng.binomial(np.where(n < 1e15, n, 0).astype(np.int64), p), n * p)


class SmoothedBinomial(Observe):
    """Daily counts as their centred moving average, rounded. Totals over longer periods stay as they are."""

    _summary = f"binomial score on the {SMOOTHING_DAYS}-day moving average of new cases"

    def _equation(self, series: str) -> str:
        return r"\text{smoothed new cases}_t \sim \mathrm{Binomial}(d_t,\ p)"

    def _check(self, series: str, data: Data) -> None:
        if (data.reports(series).counts < 0).any():
            Observe()._check(series, data)
        super()._check(series, data)

    def _observed(self, series: str, data: Data) -> np.ndarray:
        reports = data.reports(series)
        daily, by_day = reports.through - reports.after == 1, np.full(len(data.dates), np.nan)
        by_day[reports.through[daily]] = reports.counts[daily]
        smooth = pd.Series(by_day).rolling(SMOOTHING_DAYS, center=True, min_periods=1).mean().to_numpy()
        return np.round(np.where(daily, smooth[reports.through], reports.counts))

    def _law(self, run: Run, paths: Mapping[str, Array], series: str, reports: Reports) -> Law:
        total = np.cumsum(paths["due"], axis=0)
        trials, p = total[reports.through] - total[reports.after], run.series(run["p"])[reports.through]
        scored = reports.through[:, None] >= LEAD_DAYS
        return _Binomial("Binomial", {"n": trials, "p": p}, weight=scored / scored.sum())


def parameters(model: "Worden") -> list[Parameter]:
    days, share = (0.5, LEAD_DAYS + 0.5), Prior("Uniform", 0, 1)
    return [
        Parameter("k", "dispersion of offspring", Prior("Uniform", 0.1, 0.8), (1e-3, 1e6)),
        Parameter("I0", "index cases, rounded", 1.0, (0.5, np.inf)),
        Parameter("head_start", "days from the index cases to the first scored count", Prior("Uniform", *days), days),
        Parameter("run_seed", "seed of the simulated outbreak", share, SHARE, size=lambda _: 1, latent=True, seed=True),
    ]


def _first_day(run: Run) -> np.ndarray:
    return np.clip(LEAD_DAYS - np.floor(run.constant("head_start") + 0.5), 0, None)


def _runs(model: "Worden", run: NumericRun, reproduction: np.ndarray) -> Runs:
    seeds = (np.broadcast_to(run.constant("run_seed")[0], run.draws) * _SEEDS).astype(np.int64)
    index_cases = np.floor(run.constant("I0") + 0.5)
    return Runs(model._course, seeds, _first_day(run), index_cases, run.constant("p"), run.constant("k"), reproduction)


def simulate(model: "Worden", run: Any, reproduction: np.ndarray) -> dict[str, Array]:
    as_fitted = NumericRun(model, run._data, run.dates, run.conditioned, run._values, run.draws, run._seed)
    runs = _runs(model, as_fitted, model._reproduction(as_fitted))
    # The coupling lets a scenario keep the fitted runs past its first change, so `run.conditioned` is not read.
    paths = runs.replay(len(run.data.dates), run.rng("outbreaks").integers(_SEEDS, size=run.draws), reproduction)
    infections = paths["infections"]
    # On a day without infections, what a case would have been expected to cause.
    expected = expected_case_reproduction(model, run, reproduction)
    case = np.where(infections > 0, paths["offspring"] / np.maximum(infections, 1), expected)
    return {"infections": infections, "due": paths["due"], "R_case": case, "R_inst": paths["instantaneous"]}


def scalars(model: "Worden", run: Run, paths: Mapping[str, Array]) -> dict[str, Array]:
    days = np.arange(len(run.dates))[:, None]
    running = (days > _first_day(run)) & (days < len(run.data.dates))
    realised = {}
    for period, name in enumerate(model._periods):
        counted = running & (model._period_of(run.dates) == period)[:, None]
        realised[f"{name}_realised"] = (paths["R_inst"] * counted).sum(axis=0) / counted.sum(axis=0)
    if model.change_dates:
        realised["reduction_realised"] = 1 - realised["R2_realised"] / realised["R1_realised"]
    return realised


def scalar_labels(model: "Worden") -> dict[str, str]:
    labels = {f"{name}_realised": f"mean realised R {when}" for name, when in model._periods.items()}
    if model.change_dates:
        labels["reduction_realised"] = f"share by which realised R fell on {model.change_dates[0]}"
    return labels


def check_changes(model: "Worden", changes: Sequence[Change]) -> None:
    for change in changes:
        if change.start is None and change.name in ("p", *(each.name for each in parameters(model))):
            dated = " For the share reported from a date on, give `start`." if change.name == "p" else ""
            raise InputError(
                f"With another {change.name} the kept runs would be other outbreaks, which fit no data. "
                f"Fit again with {change.name} fixed.{dated}"
            )


def _score(model: "Worden", reports: np.ndarray, run: NumericRun, best: float, margin: float) -> np.ndarray:
    return _runs(model, run, model._reproduction(run)).scores(reports, run["p"], best, margin)


def fit(model: "Worden", data: Data, *, draws: int | None = None, chains: int = 1, cores: int | None = None,
        random_seed: int | None = None, progressbar: bool = True, tune: Any = None, target_accept: Any = None,
        max_treedepth: Any = None) -> "Fit":  # fmt: skip
    # As in Model.fit, these imports point down the list of rooms.
    from bayescov.api.fit import fit_from_draws
    from bayescov.sampling.draws import seed_from
    from bayescov.sampling.resampling import resample

    kept = max(4000, 8 * model.effective_size)
    if draws is not None:
        kept = whole_number("draws", draws, 1) * whole_number("chains", chains, 1, 256)
    reports = data.reports()
    rows = np.column_stack([reports.after, reports.through, model._observed["cases"]._observed("cases", data)])
    scorer = partial(_score, model, rows[reports.through >= LEAD_DAYS].astype(np.int64))
    budget: dict[str, Any] = {"draws": kept, "effective_size": model.effective_size, "max_runs": model.max_runs}
    sampled = resample(model, data, scorer, **budget, seed=seed_from(random_seed), cores=cores, progressbar=progressbar)
    return fit_from_draws(model, data, sampled)
