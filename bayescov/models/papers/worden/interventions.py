"""Contact tracing and masks: what each prevents, and what would have been reported without them."""

import datetime
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, Protocol

import numpy as np
import pandas as pd

from bayescov.api.fit import Fit, sole_posterior
from bayescov.cases.dates import Day
from bayescov.core.changes import Change, as_date
from bayescov.dynamics.branching_course import traceable_share
from bayescov.dynamics.delays import Delay
from bayescov.errors import InputError, is_number, whole_number
from bayescov.posterior.summary import describe, interval_name


class Settings(Protocol):
    """What the functions below need of `Worden`, which takes them as its methods."""

    @property
    def change_dates(self) -> Sequence[Day]: ...
    @property
    def incubation(self) -> Delay: ...
    @property
    def transmission(self) -> Delay: ...
    @property
    def reporting(self) -> Delay: ...
    @property
    def earliest_onset(self) -> int: ...


# The paper's shares of transmission: prevented by tracing a detected case, and prevented by masks.
_TRACING, _MASKS = 0.44, 0.086


def _share(name: str, value: Any, below_one: bool = False) -> float:
    if not is_number(value, 0, 1) or (below_one and value == 1):
        raise InputError(f"`{name}` must be a share from 0 to {'below ' * below_one}1, such as 0.3, not {value!r}.")
    return float(value)


def tracing_share(self: Settings, reporting: Delay | float | None = None) -> float:
    """The share of a contact's transmission that tracing can prevent, if it starts when the case is reported.

    Tracing lowers R by this times the detection probability. It is counted over a million simulated
    chains in continuous time, always the same ones, so its error is about 0.0005.

    Parameters
    ----------
    reporting
        The delay from onset to report, by default the model's. A number stretches the model's to that mean.
    """
    if reporting is None:
        reporting = self.reporting
    elif not isinstance(reporting, Delay):
        own = self.reporting
        if not is_number(reporting) or own.mass or own.parts or own.shift:
            raise InputError(f"Cannot stretch {own!r} to a mean of {reporting!r} days. Give `reporting` as a Delay.")
        reporting = replace(own, mean=reporting, sd=reporting * (own.sd or 0) / (own.mean or 1))
    _ = reporting.pmf
    return traceable_share(self.incubation, self.transmission, reporting, self.earliest_onset)


def mask_effect(
    compliance: float = 0.8,
    outward: float = 0.3,
    inward: float = 0.1,
    settings: float | Sequence[float] | Mapping[str, float] = (0.17, 0.12),
) -> float:
    """The share by which masks lower R. The defaults are the paper's.

    Parameters
    ----------
    compliance
        The share of people who wear one.
    outward, inward
        The share of transmission that a mask stops when worn by the infectious, and by the susceptible.
    settings
        The share of all transmission in each setting where masks are worn: by default neighbourhoods
        and workplaces. 1 gives the effect on a contact.
    """
    shares = settings.values() if isinstance(settings, Mapping) else settings
    masked = sum(_share("settings", each) for each in (shares if isinstance(shares, Iterable) else [shares]))
    if masked > 1 + 1e-9:
        raise InputError(f"`settings` are shares of all transmission, and cannot total {masked:g}.")
    worn = _share("compliance", compliance)
    return masked * (1 - (1 - worn * _share("outward", outward)) * (1 - worn * _share("inward", inward)))


def _start(model: Settings, argument: str, given: Day | None, position: int) -> datetime.date:
    if given is None and len(model.change_dates) != 3:
        raise InputError(f"Give `{argument}`. Only with three change dates is it taken from them, as in the paper.")
    return as_date(model.change_dates[position] if given is None else given, argument)


def _without_tracing(model: Settings, tracing: float, tracing_from: Day | None, p: str | float) -> Change:
    factor = f"1 / (1 - {_share('tracing', tracing, below_one=True)!r} * {p})"
    return Change("inflation", to=factor, start=_start(model, "tracing_from", tracing_from, 1))


def without_interventions(
    self: Settings,
    *,
    tracing: float = _TRACING,
    masks: float = _MASKS,
    tracing_from: Day | None = None,
    masks_from: Day | None = None,
) -> dict[str, list[Change]]:
    """The changes that undo tracing, masks and both, by name, for ``Fit.scenarios``.

    Parameters
    ----------
    tracing
        See `tracing_share`. Without tracing R is divided by ``1 - tracing * p``, with each draw's own p.
    masks
        See `mask_effect`. Without masks R is divided by ``1 - masks``.
    tracing_from, masks_from
        When each began. By default, the second and third of three change dates.
    """
    untraced = _without_tracing(self, tracing, tracing_from, "p")
    factor = 1 / (1 - _share("masks", masks, below_one=True))
    unmasked = Change("R_t", scale=factor, start=_start(self, "masks_from", masks_from, 2))
    return {"no tracing": [untraced], "no masks": [unmasked], "neither": [untraced, unmasked]}


def counterfactuals(fit: Fit, *, last: int = 7, prob: float = 0.95, **interventions: Any) -> pd.DataFrame:
    """Expected daily reports as fitted, without tracing, without masks and without both.

    Each draw is compared with itself, so the ratios and the extra reports have intervals of their own.
    The effects of tracing and masks are inputs: the counts do not estimate them.

    Parameters
    ----------
    fit
        A fit of this model, by either method.
    last
        Reports are averaged over this many days at the end of the data.
    prob
        The probability in each central interval.
    **interventions
        As in `without_interventions`.

    Returns
    -------
    pandas.DataFrame
        Mean, sd, median and interval, by ``quantity`` and ``scenario``.
    """
    return _compared(fit, without_interventions(_model_of(fit), **interventions), "scenario", last, prob)


def tracing_by_detection(
    fit: Fit,
    p: Sequence[float] = (0.05, 0.1, 0.2, 0.3, 0.45, 0.6),
    *,
    tracing: float = _TRACING,
    tracing_from: Day | None = None,
    last: int = 7,
    prob: float = 0.95,
) -> pd.DataFrame:
    """The counterfactual without tracing at each assumed detection probability, which the data do not identify.

    Parameters
    ----------
    fit, tracing, tracing_from, last, prob
        As in `counterfactuals`.
    p
        The detection probabilities. Each enters the effect of tracing alone, and the fit stays as it is.

    Returns
    -------
    pandas.DataFrame
        Mean, sd, median and interval, by ``quantity`` and ``p``.
    """
    assumed = [_share("p", each) for each in (p if isinstance(p, Iterable) else [p])]
    if not assumed:
        raise InputError("`p` is empty. Give detection probabilities, such as [0.1, 0.3].")
    changes = {each: [_without_tracing(_model_of(fit), tracing, tracing_from, each)] for each in assumed}
    return _compared(fit, changes, "p", last, prob, with_fitted=False)


def _model_of(fit: Any) -> Settings:
    if not hasattr(getattr(fit, "model", None), "tracing_share"):
        raise InputError("This analysis needs a fit of the Worden model, from Worden(...).fit(cases).")
    return fit.model


def _compared(
    fit: Fit, changes: Mapping[Any, list[Change]], level: str, last: int, prob: float, with_fitted: bool = True
) -> pd.DataFrame:
    posterior = sole_posterior(fit)
    dates = posterior.data.dates
    interval_name(prob, "central")
    whole_number("last", last, 1, len(dates))
    for change in (change for each in changes.values() for change in each):
        if pd.Timestamp(change.start) >= dates[-1]:
            raise InputError(f"An intervention from {change.start} cannot show by the last count, {dates[-1].date()}.")

    def reports(scenario: Sequence[Change]) -> np.ndarray:
        return posterior.simulate(dates, scenario, ["reports"])["reports"]

    fitted = posterior.draws["reports"].to_numpy().reshape(-1, len(dates)).T
    rows: dict[tuple[str, Any], np.ndarray] = (
        {("daily reports", "fitted"): fitted[-last:].mean(axis=0)} if with_fitted else {}
    )
    changed = {name: reports(scenario) for name, scenario in changes.items()}
    rows |= {("daily reports", name): each[-last:].mean(axis=0) for name, each in changed.items()}
    rows |= {
        ("ratio to fitted", name): each[-last:].sum(axis=0) / fitted[-last:].sum(axis=0)
        for name, each in changed.items()
    }
    rows |= {("extra reports in all", name): (each - fitted).sum(axis=0) for name, each in changed.items()}
    quantities, names = zip(*rows, strict=True)
    index = pd.MultiIndex.from_arrays([quantities, names], names=["quantity", level])
    return describe(np.array(list(rows.values())), index, prob)
