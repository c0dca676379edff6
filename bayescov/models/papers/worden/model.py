"""The renewal model of Worden, Wannier, Blumberg, Ge, Rutherford and Porco (2020)."""

import datetime
import math
import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from bayescov.api.model import Model, SeriesByName
from bayescov.cases import Cases
from bayescov.cases.dates import Day
from bayescov.core.changes import Change, as_date
from bayescov.core.context import Run
from bayescov.core.data import Data, as_cases
from bayescov.core.observation.observe import Observe
from bayescov.core.parameters import SHARE, Parameter
from bayescov.core.priors import Prior
from bayescov.dynamics import arrays
from bayescov.dynamics.arrays import Array
from bayescov.dynamics.branching_course import Course
from bayescov.dynamics.delays import Delay
from bayescov.errors import InputError, is_number, unknown_name, whole_number
from bayescov.models.papers.worden import branching, expected, interventions, window
from bayescov.sampling.coordinates import Coordinates

if TYPE_CHECKING:
    import pymc as pm

    from bayescov.api.fit import Fit

_METHODS = {"nuts": expected, "resampling": branching}
_SAN_FRANCISCO = (datetime.date(2020, 3, 17), datetime.date(2020, 4, 8), datetime.date(2020, 4, 18))
_INCUBATION = Delay(5.6, 4.2, family="lognormal", rounding="nearest")
_TRANSMISSION = Delay(2.1 * 1.5, math.sqrt(2.1) * 1.5, shift=-2.5, rounding="nearest")
_REPORTING = Delay(8.9, 7.0, family="lognormal", rounding="nearest")


@dataclass(frozen=True, repr=False)
class Worden(Model):
    """A renewal process with R constant between given dates, in which detection ends a case's transmission.

    Parameters
    ----------
    change_dates
        The days on which ``R2``, ``R3``, ... take over from ``R1``. By default San Francisco's shelter
        in place, contact tracing and masks: 17 March, 8 April and 18 April 2020.
    incubation, transmission, reporting
        The delays from infection to onset, from onset to passing it on, and from onset to the report.
    earliest_onset
        Transmission is timed from onset, or from this many days after infection if that is later.
    first_count
        Reports before the first of at least this many cases are left out. 0 keeps them all.
    method
        ``"nuts"`` fits the expected course to raw counts. ``"resampling"`` is the paper's own method:
        simulated outbreaks, weighted by a binomial score on smoothed counts.
    effective_size, max_runs
        Resampling stops at this effective sample size, or after this many runs.
    likelihood, priors, fixed, varying
        See the notes. The rates that can vary are ``R_t`` and ``p``.

    Examples
    --------
    >>> model = Worden(["2020-03-23", "2020-05-13"], reporting=Delay(mean=5, sd=3))
    """

    change_dates: Sequence[Day] = _SAN_FRANCISCO
    _: KW_ONLY
    incubation: Delay = _INCUBATION
    transmission: Delay = _TRANSMISSION
    reporting: Delay = _REPORTING
    earliest_onset: int = 3
    first_count: int = 3
    method: str = "nuts"
    effective_size: int = 500
    max_runs: int = 100_000_000

    def __post_init__(self) -> None:
        object.__setattr__(self, "change_dates", _as_dates(self.change_dates))
        for name in ("incubation", "transmission", "reporting"):
            if not isinstance(given := getattr(self, name), Delay):
                raise InputError(f"`{name}` must be a Delay, such as Delay(mean=5, sd=2), not {given!r}.")
        limits = {"earliest_onset": (0, 365), "first_count": (0, 10**9), "effective_size": (1, 10**5)}
        for name, (least, most) in (limits | {"max_runs": (1, 10**15)}).items():
            object.__setattr__(self, name, _whole(name, getattr(self, name), least, most))
        if str(self.method) not in _METHODS:
            raise unknown_name("method", self.method, _METHODS)
        if self._resamples and self.likelihood != Model.likelihood:
            raise InputError("Resampling has the paper's own score. Leave out `likelihood`, or fit by NUTS.")
        _ = self._course
        super().__post_init__()

    @property
    def _resamples(self) -> bool:
        return self.method == "resampling"

    @cached_property
    def _course(self) -> Course:
        return Course(self.incubation, self.transmission, self.reporting, self.earliest_onset)

    @cached_property
    def _observed(self) -> dict[str, Observe]:
        return {"cases": branching.SmoothedBinomial(noise="poisson")} if self._resamples else super()._observed

    @property
    def _periods(self) -> dict[str, str]:
        """The name of each R, and when it holds."""
        starts = [f"from {date}" for date in self.change_dates]
        whens = [f"before {self.change_dates[0]}" if starts else "throughout", *starts]
        return {f"R{number}": when for number, when in enumerate(whens, 1)}

    def _declare(self) -> list[Parameter]:
        flat = Prior("Uniform", 0.3, 3)
        return [
            *(Parameter(name, f"reproduction number {when}", flat) for name, when in self._periods.items()),
            Parameter("p", "detection probability (not identified)", Prior("Uniform", 0.011, 0.6), SHARE),
            *_METHODS[self.method].parameters(self),
        ]

    def _period_of(self, dates: pd.DatetimeIndex) -> np.ndarray:
        return np.searchsorted(np.array(self.change_dates, "datetime64[D]"), dates.to_numpy("datetime64[D]"), "right")

    def _reproduction(self, run: Run) -> Array:
        levels = arrays.join([arrays.one_day(run.constant(name)) for name in self._periods])
        daily, inflation = levels[run.index("period", self._period_of(run.dates))], run.define("inflation", 1.0)
        return run.define("R_t", daily if isinstance(inflation, float) else daily * inflation)

    def _simulate(self, run: Run) -> dict[str, Array]:
        paths = _METHODS[self.method].simulate(self, run, self._reproduction(run))
        paths["reports"] = run["p"] * paths["due"]
        return paths | {
            "R_t": run["R_t"],
            "C": arrays.cumsum(paths["reports"]),
            "I": arrays.cumsum(paths["infections"]),
        }

    def _scalars(self, run: Run, paths: Mapping[str, Array]) -> dict[str, Array]:
        scalars = _METHODS[self.method].scalars(self, run, paths)
        if self.change_dates:
            scalars["reduction"] = 1 - run.constant("R2") / run.constant("R1")
        return scalars

    @property
    def _scalar_labels(self) -> dict[str, str]:
        labels = {"reduction": f"share by which R fell on {self.change_dates[0]}"} if self.change_dates else {}
        return labels | _METHODS[self.method].scalar_labels(self)

    @property
    def _series_labels(self) -> dict[str, str]:
        return {
            "infections": "infections per day",
            "reports": "expected reports per day",
            "I": "infected since the model's first day",
            "C": "expected reports since the model's first day",
            "R_t": "reproduction number",
            **_METHODS[self.method].SERIES,
        }

    _rates = ["R_t", "p", "inflation"]  # noqa: RUF012
    _active = "infections"
    # An R that presses on its upper limit diverges now and then at 0.9.
    _target_accept = 0.95
    # With no depletion of susceptibles, a run to the end of the epidemic means nothing.
    _scenario_days = 28

    @property
    def _title(self) -> str:
        return _METHODS[self.method].TITLE

    def _equations(self) -> list[str]:
        return list(_METHODS[self.method].EQUATIONS.values())

    def _equations_as_text(self) -> list[str]:
        return list(_METHODS[self.method].EQUATIONS)

    @property
    def _notes(self) -> tuple[str, ...]:
        left_out = f"Reports before the first of at least {self.first_count} cases are not scored."
        return (*_METHODS[self.method].NOTES, *([left_out] if self.first_count else []))

    def _data(self, cases: SeriesByName) -> Data:
        name = next(iter(self._observed))
        given = dict(cases) if isinstance(cases, Mapping) else {name: cases}
        if name in given:
            context = branching.SMOOTHING_DAYS // 2 if self._resamples else 0
            given[name] = window.trimmed(as_cases(given[name]), self.first_count, context)
        return super()._data(given)

    def _lead(self, cases: Cases) -> int:
        return window.lead(cases, self.first_count)

    def _check(self, data: Data) -> None:
        if data.reports().counts.max() < self.first_count:
            raise InputError(f"No report has {self.first_count} cases or more, so none is scored. Lower `first_count`.")
        fitted = {f"R{period + 1}" for period in self._period_of(data.dates[1:])}
        if idle := [name for name in self._periods if name not in fitted and name not in {*self.fixed, *self.priors}]:
            warnings.warn(
                f"No day from {data.dates[0].date()} to {data.dates[-1].date()} falls under {', '.join(idle)}, so "
                "only the flat prior speaks there, in forecasts too. Give `change_dates` that suit these data.",
                stacklevel=4,
            )

    def _coordinates(self, data: Data) -> list[Coordinates]:
        return [expected.size_at_midpoint(self, data)]

    def _check_changes(self, changes: Sequence[Change]) -> None:
        super()._check_changes(changes)
        if self._resamples:
            branching.check_changes(self, changes)

    def _for_single_runs(self) -> Self:
        own = {each.name for each in branching.parameters(self)} - {"I0"}
        priors, fixed = ({name: each[name] for name in each if name not in own} for each in (self.priors, self.fixed))
        return replace(self, method="nuts", priors=priors, fixed=fixed)

    def build(self, cases: SeriesByName) -> "pm.Model":
        """The model for these data, as a plain PyMC model. Only for ``method="nuts"``."""
        if self._resamples:
            raise InputError("Simulated outbreaks have no density to give PyMC. Build the model with method='nuts'.")
        return super().build(cases)

    def fit(
        self,
        cases: SeriesByName,
        *,
        method: str | None = None,
        effective_size: int | None = None,
        max_runs: int | None = None,
        **sampling: Any,
    ) -> "Fit":
        """Fit by NUTS or by resampling. Warns if the fit fails its diagnostics. Ctrl-C keeps what there is.

        Parameters
        ----------
        cases
            From `read_cases`.
        method, effective_size, max_runs
            In place of the model's own.
        **sampling
            As for every model: ``draws``, ``tune``, ``chains``, ``cores``, ``target_accept``, ``max_treedepth``,
            ``random_seed`` and ``progressbar``. Resampling reads none of the settings of NUTS. It keeps
            ``draws`` runs (times ``chains``, if given) as one chain: by default eight for each effective one,
            and at least 4,000.
        """
        given: dict[str, Any] = {"method": method, "effective_size": effective_size, "max_runs": max_runs}
        model = replace(self, **{name: value for name, value in given.items() if value is not None})
        if model._resamples:
            return branching.fit(model, model._data(cases), **sampling)
        if effective_size is not None or max_runs is not None:
            raise InputError("`effective_size` and `max_runs` are for method='resampling'. For NUTS, give `draws`.")
        return Model.fit(model, cases, **sampling)

    tracing_share = interventions.tracing_share
    without_interventions = interventions.without_interventions
    mask_effect = staticmethod(interventions.mask_effect)
    counterfactuals = staticmethod(interventions.counterfactuals)
    tracing_by_detection = staticmethod(interventions.tracing_by_detection)


def _as_dates(given: Any) -> tuple[datetime.date, ...]:
    if isinstance(given, str):
        # The command line gives dates as one text: 2020-03-17,2020-04-08.
        given = [part.strip() for part in given.strip("[]").split(",") if part.strip()]
    dates = tuple(as_date(date, "change_dates") for date in (given if isinstance(given, Iterable) else [given]))
    if list(dates) != sorted(set(dates)):
        raise InputError(f"`change_dates` must be in order and each once, not {', '.join(map(str, dates))}.")
    return dates


def _whole(name: str, value: Any, least: int, most: int) -> int:
    """Accepts 1e6, which is how budgets are written."""
    return whole_number(name, int(value) if is_number(value) and value % 1 == 0 else value, least, most)
