"""Reports that are still coming in: the share of each that is there, and what it will come to."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, TypeAlias, cast

import numpy as np
import pandas as pd

from bayescov.cases import Cases, last_release, releases_were_merged, reported_days
from bayescov.core.context import Context
from bayescov.core.data import Data, Reports
from bayescov.core.distributions import Distribution
from bayescov.core.observation.revisions import Outstanding, outstanding
from bayescov.core.parameters import REAL, Parameter
from bayescov.core.priors import Prior
from bayescov.dynamics import arrays
from bayescov.dynamics.arrays import Array
from bayescov.errors import InputError, is_number, whole_number

NOISE = "completeness_noise"
# Chosen with the settings in revisions.py. Most of a surprise in reporting is common to all the recent counts.
_SURPRISE, _COMMON = Prior("StudentT", 6, 0, 1), 0.8
_LARGEST_SHARE = 10


@dataclass(frozen=True)
class Completeness:
    """How much of a count has been reported by each delay. It is a model's ``nowcast``.

    Parameters
    ----------
    shares
        Of the final count, after a delay of 0, 1, 2... of the series' periods; later it is complete. A share
        above 1 is revised down. Delays run to the last release or, without releases, to the last report.
        By default the shares are estimated, with the epidemic, from the series' past releases.
    max_delay
        For estimated shares: the delay in days at which a count is final. By default, 12 weeks.

    Examples
    --------
    >>> last_four_days = Completeness([0.2, 0.5, 0.75, 0.9])
    """

    shares: Sequence[float] | None = None
    _: KW_ONLY
    max_delay: int | None = None

    def __post_init__(self) -> None:
        if self.max_delay is not None:
            object.__setattr__(self, "max_delay", whole_number("max_delay", self.max_delay, 1, 1000))
        if self.shares is None:
            return
        shares = list(self.shares) if isinstance(self.shares, list | tuple | np.ndarray | pd.Series) else []
        if not (shares and all(is_number(each, 0) and each <= _LARGEST_SHARE for each in shares)):
            raise InputError(
                "`shares` must list the share of a count that is reported by each delay, from 0 on and not in "
                f"percent, such as [0.2, 0.5, 0.75, 0.9], not {self.shares!r}."
            )
        if self.max_delay is not None:
            raise InputError("`shares` say when a count is final. Leave out `max_delay`.")
        if shares[-1] < min(shares[0], 1) or shares[-1] < max(shares) <= 1:
            raise InputError(
                f"The shares {[float(each) for each in shares]} fall away from 1. Give the share reported so far at "
                "each delay, with the newest count first, such as [0.2, 0.5, 0.75, 0.9]."
            )
        object.__setattr__(self, "shares", tuple(map(float, shares)))


Setting: TypeAlias = bool | Completeness | Sequence[float] | None


def checked_setting(given: Any, by_series: bool = False) -> Any:
    """A model's ``nowcast``, with each True and each list of shares as a `Completeness`."""
    if isinstance(given, Mapping) and by_series:
        return {name: checked_setting(each) for name, each in given.items()}
    if given is None or given is False or isinstance(given, Completeness):
        return given
    if given is True or isinstance(given, list | tuple | np.ndarray | pd.Series):
        return Completeness(None if given is True else list(given))
    raise InputError(f"`nowcast` must be True, False, a list of shares or a Completeness, not {given!r}.")


def setting_of(setting: Any, series: str) -> Any:
    """A `Completeness`; False; or None, which leaves it to the data."""
    return setting.get(series) if isinstance(setting, Mapping) else setting


def with_defaults(setting: Any, series: Mapping[str, Cases], able: Collection[str]) -> Any:
    """With a nowcast for each of the series ``able`` to have one that leaves it open, if its releases call for it."""
    chosen = {name: setting_of(setting, name) for name in series}
    found = {name: Completeness() for name in able if chosen[name] is None and _is_incomplete(series[name])}
    if not found:
        return setting
    return chosen | found if len(series) > 1 else Completeness()


def _is_incomplete(cases: Cases) -> bool:
    pending = None if releases_were_merged(cases) else outstanding(cases, None)
    return pending is not None and len(pending.dates) > 0


def pending_in(cases: Cases, completeness: Completeness) -> Outstanding:
    if completeness.shares is not None:
        return _as_given(cases, np.array(completeness.shares))
    pending = outstanding(cases, completeness.max_delay)
    if pending is None:
        cause = "was read without releases" if last_release(cases) is None else "has too few releases"
        raise InputError(
            f"{cases.title} {cause}, so its completeness cannot be estimated. Read a reporting triangle or a file "
            "with at least four releases that span over a week, or give the shares, as in nowcast=[0.2, 0.5, 0.9]."
        )
    return pending


def _as_given(cases: Cases, shares: np.ndarray) -> Outstanding:
    dates, spacing = cases.dates[reported_days(cases)], cases.spacing
    since_last = max(((last_release(cases) or dates[-1]) - dates[-1]).days, 0) // spacing
    delays = since_last + np.round((dates[-1] - dates).days.to_numpy() / spacing).astype(int)
    dates, own = dates[delays < len(shares)], shares[delays[delays < len(shares)]]
    if (own == 0).any():
        raise InputError(
            f"The report of {dates[own == 0][0].date()} has a share of 0, so it says nothing. End the series before "
            "it, and leave that delay out of the shares unless the series has releases."
        )
    return Outstanding(dates, np.log(own), np.zeros(len(own)), len(shares) * spacing, True)


def parameters(completeness: Completeness, series: str) -> list[Parameter]:
    def size(data: Data) -> int:
        return 1 + len(pending_in(data.series[series], completeness).dates)

    noise = Parameter(NOISE, "surprises in the shares reported so far", _SURPRISE, REAL, size=size)
    return [noise] if completeness.shares is None else []


def share_so_far(context: Context, completeness: Completeness, series: str, noise: str, reports: Reports) -> Array:
    """Of each report. It is 1 for those that are complete, and for any that lie ahead."""
    pending = pending_in(context.data.series[series], completeness)
    # Position 0 stands for every report that is complete.
    position = 1 + pending.dates.get_indexer(context.dates[reports.through])
    log_share = context.known(f"{series}_log_share", np.append(0.0, pending.log_share))
    if completeness.shares is None:
        surprise, scale = context.constant(noise), context.known(f"{series}_share_scale", np.append(0.0, pending.scale))
        log_share = log_share + scale * (math.sqrt(_COMMON) * surprise[0] + math.sqrt(1 - _COMMON) * surprise)
    return arrays.exp(log_share)[context.index(f"{series}_pending", position)]


def final_counts(counts: np.ndarray, share: np.ndarray, noise: Distribution, rng: np.random.Generator) -> np.ndarray:
    """Draws of what each count will come to. ``noise`` is that of the counts so far, with axes (report, draw).

    A negative binomial count is Poisson about a gamma rate. What is in updates that rate, and the rest is Poisson
    about the same one. A count that is revised down is thinned.
    """
    so_far, mean, to_come = np.broadcast_arrays(counts[:, None], noise.mean, 1 / share - 1)
    if not noise.counts:
        rest = mean * to_come + noise.width() * np.sqrt(np.abs(to_come)) * rng.standard_normal(mean.shape)
        return cast(np.ndarray, np.maximum(so_far + rest, np.minimum(so_far, 0)))
    alpha, seen = noise.arguments.get("alpha"), np.maximum(so_far, 0)
    rate = mean if alpha is None else rng.gamma(alpha + seen) / (alpha / mean + 1)
    is_late = np.zeros(mean.shape, bool)
    if "irregular" in noise.arguments:
        regular = Distribution("NegativeBinomial", {"mu": mean, "alpha": alpha})
        chance = (1 - noise.arguments["irregular"]) * np.exp(regular.log_density(counts) - noise.log_density(counts))
        is_irregular = rng.random(mean.shape) > chance
        # The data cannot tell whether an odd count will stand or be put right, so each gets half of the draws.
        is_late = is_irregular & (rng.random(mean.shape) < 0.5)
        rate = np.where(is_irregular, rng.gamma(seen + 0.5), rate)
        afresh = Distribution(regular.family, {**regular.arguments, "mu": mean / share}).draw(rng, mean.shape)
    added = Distribution("Poisson", {"mu": rate * np.maximum(to_come, 0)}).draw(rng, mean.shape)
    final = so_far + added - rng.binomial(seen.astype(np.int64), np.maximum(-to_come, 0))
    return np.where(is_late, afresh, final) if is_late.any() else final
