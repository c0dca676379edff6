"""The verdict on a fit, and what to do about a bad one."""

import textwrap
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from html import escape

import numpy as np
import pandas as pd
import xarray as xr

from bayescov.core.parameters import Unknown
from bayescov.posterior import compat
from bayescov.posterior.posterior import Posterior, draws_last

# Vehtari, Gelman, Simpson, Carpenter and Buerkner (2021) give the first two, and Betancourt (2016) the third.
HIGHEST_R_HAT, LOWEST_ESS, LOWEST_BFMI = 1.01, 400, 0.3
# In log density below the highest mode.
_NOTABLE_MODE = 30.0
_MOST_SATURATED = 0.01
# Below this contraction the posterior's sd is more than 0.87 of the prior's.
UNINFORMED_BELOW = 0.25


@dataclass(frozen=True, eq=False, repr=False)
class Diagnostics:
    """Whether a fit's draws can be trusted. This does not say that the model suits the data.

    Attributes
    ----------
    problems
        Each failed check, with its remedy.
    statistics
        The worst value of each check over all parameters and chains.
    contraction
        For each parameter, 1 - posterior variance / prior variance, on the unconstrained scale:
        near 1 where the data decide and near 0 where the prior does.
    notes
        What else a reader should know. Notes do not fail a fit.
    """

    problems: tuple[str, ...]
    statistics: pd.Series
    contraction: pd.Series
    notes: tuple[str, ...]
    _headline: str
    _uninformed: tuple[str, ...]

    @property
    def ok(self) -> bool:
        """Whether every check passed."""
        return not self.problems

    @property
    def verdict(self) -> str:
        """One line: passed or failed, with the worst figures."""
        return f"Diagnostics {'passed' if self.ok else 'FAILED'}: {self._headline}."

    @property
    def uninformed(self) -> list[str]:
        """The parameters whose posterior is much the same as their prior."""
        return list(self._uninformed)

    def __bool__(self) -> bool:
        return self.ok

    def __repr__(self) -> str:
        lines = [*self.problems, *self.notes, *([self._contraction_line] if len(self.contraction) else [])]
        return "\n".join(
            [
                self.verdict,
                *(textwrap.fill(line, 100, initial_indent="- ", subsequent_indent="  ") for line in lines),
            ]
        )

    def _repr_html_(self) -> str:
        items = "".join(f"<li>{escape(line)}</li>" for line in (*self.problems, *self.notes, self._contraction_line))
        return f"<p><strong>{escape(self.verdict)}</strong></p><ul>{items}</ul>"

    @property
    def _contraction_line(self) -> str:
        values = ", ".join(f"{name} {value:.2f}" for name, value in self.contraction.items())
        return f"Contraction from the prior (1: the data decide, 0: the prior does): {values}."


def diagnose(posterior: Posterior) -> Diagnostics:
    sampling = posterior.sampling
    if sampling.effective_size is None:
        statistics, problems, headline = _check_chains(posterior)
    else:
        size = sampling.effective_size
        statistics, headline = {"ess_bulk": size, "ess_tail": size}, f"effective sample size {size:,.0f}"
        few = f"The effective sample size is {size:,.0f}, below {LOWEST_ESS}, so intervals are rough. Run longer."
        problems = [few] if size < LOWEST_ESS else []
    if sampling.interrupted:
        problems.insert(
            0,
            f"Sampling was interrupted: {sampling.chains} chains of {sampling.draws} draws were kept. Fit again.",
        )

    unknowns = posterior.model._resolve(posterior.data).unknowns
    contraction, shift = _against_the_prior(posterior, unknowns)
    uninformed = [name for name, value in contraction.items() if value < UNINFORMED_BELOW and abs(shift[name]) < 1]
    tails = (name for name, value in shift.items() if abs(value) > 3 and unknowns[name].prior.family != "Uniform")
    conflicts = [f"{name} ({shift[name]:+.1f} sd)" for name in tails]
    notes = []
    if uninformed:
        notes.append(f"The data hardly inform {', '.join(uninformed)}: those estimates repeat the priors.")
    if conflicts:
        notes.append(f"The posterior lies far in the prior's tail for {', '.join(conflicts)}: prior and data disagree.")
    if sampling.next_mode_below is not None and sampling.next_mode_below < _NOTABLE_MODE:
        notes.append(
            f"The posterior has several modes. Of those found, the second lies {sampling.next_mode_below:.1f} log "
            "units below the highest. Check that the estimates make sense, and that another seed finds the same."
        )
    if sampling.earlier_divergences:
        notes.append(
            f"In a first run, {sampling.earlier_divergences} of {sampling.chains * sampling.draws} draws diverged. "
            f"These are from a second, with shorter steps (`target_accept` {sampling.target_accept:g})."
        )
    return Diagnostics(
        tuple(problems), pd.Series(statistics, dtype=float), pd.Series(contraction, dtype=float, name="contraction"),
        tuple(notes), headline, tuple(uninformed),
    )  # fmt: skip


def _check_chains(posterior: Posterior) -> tuple[dict[str, float], list[str], str]:
    stats, draws = posterior.groups["sample_stats"], posterior.draws
    names = [
        *posterior.estimated,
        *(name for name in posterior.scalars if name not in posterior.estimated and np.ptp(draws[name].values) > 0),
    ]
    measures = compat.convergence(draws[names])
    r_hat_at, r_hat = _worst(measures["r_hat"], highest=True)
    (bulk_at, bulk), (tail_at, tail) = (_worst(measures[name], highest=False) for name in ("ess_bulk", "ess_tail"))
    energy = stats["energy"].to_numpy()
    with np.errstate(all="ignore"):
        bfmi = np.min(
            np.sum(np.diff(energy) ** 2, axis=1) / np.sum((energy - energy.mean(axis=1, keepdims=True)) ** 2, axis=1)
        )
    divergences, saturated = int(stats["diverging"].sum()), float(stats["reached_max_treedepth"].mean())

    problems = list(_stuck_chains(draws[posterior.estimated], stats["lp"].to_numpy()))
    if np.isnan(r_hat):
        problems.append("R-hat cannot be computed. Run at least two chains, and four for a report, with more draws.")
    elif r_hat > HIGHEST_R_HAT:
        problems.append(
            f"R-hat is {r_hat:.3f} for {r_hat_at}, above {HIGHEST_R_HAT}: the chains disagree. Raise `tune` and "
            "`draws`. If it stays high, look for several modes in a trace plot, and tighten priors or fix a parameter."
        )
    for kind, name, size in (("Bulk", bulk_at, bulk), ("Tail", tail_at, tail)):
        if not size >= LOWEST_ESS:
            problems.append(f"{kind} ESS is {size:,.0f} for {name}, below {LOWEST_ESS}. Raise `draws`.")
    if divergences:
        problems.append(
            f"{divergences} of {energy.size} draws diverged, so part of the posterior may be missed. Raise "
            f"`target_accept` from {posterior.sampling.target_accept:g} towards 1, or tighten the priors."
        )
    if saturated > _MOST_SATURATED:
        problems.append(
            f"{saturated:.0%} of the draws reached the largest tree depth. Raise `max_treedepth`, or fix or "
            "tighten the parameters that the data do not inform."
        )
    if bfmi < LOWEST_BFMI:
        problems.append(
            f"BFMI is {bfmi:.2f}, below {LOWEST_BFMI}: the sampler struggles to reach the tails. Raise `tune`, "
            "or give scale parameters lighter-tailed priors."
        )
    statistics = {
        "r_hat": r_hat,
        "ess_bulk": bulk,
        "ess_tail": tail,
        "divergences": divergences,
        "at_max_treedepth": saturated,
        "bfmi": bfmi,
    }
    headline = f"R-hat {r_hat:.3f}, bulk ESS {bulk:,.0f}, tail ESS {tail:,.0f}, "
    headline += f"{divergences} divergence{'s' * (divergences != 1)}, BFMI {bfmi:.2f}"
    return (
        statistics,
        [problem.replace(" is nan ", " is unknown ") for problem in problems],
        headline.replace("nan", "unknown"),
    )


def _worst(measure: xr.Dataset, highest: bool) -> tuple[str, float]:
    """The name and value of the worst entry. One that is NaN is the worst of all."""
    pick = np.max if highest else np.min
    values = np.array([pick(values.to_numpy()) for values in measure.values()])
    at = int(np.argmax(values) if highest else np.argmin(values))
    return str(list(measure)[at]), float(values[at])


def _stuck_chains(parameters: xr.Dataset, log_density: np.ndarray) -> Iterator[str]:
    chains, draws = log_density.shape
    if draws < 10:
        return
    steps = [np.diff(values.to_numpy(), axis=1).reshape(chains, draws - 1, -1) for values in parameters.values()]
    still = 1 - np.concatenate(steps, axis=-1).any(axis=-1).mean(axis=1)
    gaps = log_density.mean(axis=1).max() - log_density.mean(axis=1)
    for chain in range(chains):
        if still[chain] > 0.5:
            yield f"Chain {chain} is stuck: {still[chain]:.0%} of its draws did not move. Raise `target_accept`."
        elif gaps[chain] > 3 * np.median(log_density.std(axis=1)):
            yield (
                f"Chain {chain} is stuck where the log density is {gaps[chain]:.0f} below the best chain's. Look at a "
                "trace plot, and rule that region out with a prior if it makes no sense."
            )


def _against_the_prior(
    posterior: Posterior, unknowns: Mapping[str, Unknown]
) -> tuple[Mapping[str, float], Mapping[str, float]]:
    """Each parameter's contraction, and how far its mean has moved in prior sds."""
    # Evenly spaced quantiles give the prior's moments without Monte Carlo error.
    grid = (np.arange(2000) + 0.5) / 2000
    contraction, shift = {}, {}
    for name, unknown in unknowns.items():
        if not unknown.start.shape:
            limit = {unknown.at_most: unknowns[unknown.at_most].start} if unknown.at_most else {}
            prior = unknown.unconstrain(limit | {name: unknown.prior._quantile(grid, unknown.upper(limit))})
            drawn = unknown.unconstrain({each: draws_last(posterior.draws[each]) for each in (name, *limit)})
            contraction[name], shift[name] = (
                1 - drawn.var() / prior.var(),
                (drawn.mean() - prior.mean()) / prior.std(),
            )
    return contraction, shift
