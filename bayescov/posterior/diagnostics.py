"""The verdict on a fit, and what to do about a bad one."""

import textwrap
from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass
from html import escape

import numpy as np
import pandas as pd
import xarray as xr

from bayescov.core.families import on_the_real_line
from bayescov.core.priors import quantile
from bayescov.errors import some
from bayescov.posterior.groups import draws_last
from bayescov.posterior.posterior import Posterior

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
        values = some((f"{name} {value:.2f}" for name, value in self.contraction.items()), 30)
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

    problems += [f"In the joint fit: {each}" for each in posterior.additions.joint_problems if each not in problems]
    contraction, shift = _against_the_prior(posterior)
    flat = posterior.of_parts(
        lambda part: {name: each.prior.family == "Uniform" for name, each in part.unknowns.items()}
    )
    uninformed = [name for name, value in contraction.items() if value < UNINFORMED_BELOW and abs(shift[name]) < 1]
    tails = (name for name, value in shift.items() if abs(value) > 3 and not flat.get(name))
    conflicts = [f"{name} ({shift[name]:+.1f} sd)" for name in tails]
    notes = []
    if uninformed:
        notes.append(f"The data hardly inform {some(uninformed, 12)}: those estimates repeat the priors.")
    if conflicts:
        notes.append(f"The posterior lies far in the prior's tail for {some(conflicts, 12)}: prior and data disagree.")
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
    """Another sampler's draws may lack the statistics of NUTS. What they do not record is not checked."""
    recorded, draws = posterior.groups["sample_stats"], posterior.draws
    stats = {name: values.to_numpy() for name, values in recorded.items()}
    checked = {name: _is_checked(posterior, str(name)) for name in posterior.convergence["r_hat"]}
    measures = {
        measure: {name: values[name].to_numpy()[entries] for name, entries in checked.items() if entries.any()}
        for measure, values in posterior.convergence.items()
    }
    r_hat_at, r_hat = _worst(measures["r_hat"], highest=True)
    (bulk_at, bulk), (tail_at, tail) = (_worst(measures[name], highest=False) for name in ("ess_bulk", "ess_tail"))
    statistics = {"r_hat": r_hat, "ess_bulk": bulk, "ess_tail": tail}
    headline = f"R-hat {r_hat:.3f}, bulk ESS {bulk:,.0f}, tail ESS {tail:,.0f}"
    if "diverging" in stats:
        statistics["divergences"] = count = int(stats["diverging"].sum())
        headline += f", {count} divergence{'s' * (count != 1)}"
    if "reached_max_treedepth" in stats:
        statistics["at_max_treedepth"] = float(stats["reached_max_treedepth"].mean())
    if "energy" in stats:
        with np.errstate(all="ignore"):
            jumps = np.sum(np.diff(stats["energy"]) ** 2, axis=1)
            statistics["bfmi"] = np.min(jumps / stats["energy"].var(axis=1) / posterior.sampling.draws)
        headline += f", BFMI {statistics['bfmi']:.2f}"
    divergences, saturated = statistics.get("divergences", 0), statistics.get("at_max_treedepth", 0)
    bfmi, accept = statistics.get("bfmi", np.nan), posterior.sampling.target_accept

    # Metropolis stands still at most draws by design.
    problems = list(_stuck_chains(draws[posterior.estimated], stats["lp"])) if {"lp", "energy"} <= set(stats) else []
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
            f"{divergences} of {posterior.size} draws diverged, so part of the posterior may be missed. Raise "
            f"`target_accept`{f' from {accept:g}' if accept else ''} towards 1, or tighten the priors."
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
    return (
        statistics,
        [problem.replace(" is nan ", " is unknown ") for problem in problems],
        headline.replace("nan", "unknown"),
    )


def _is_checked(posterior: Posterior, name: str) -> np.ndarray:
    """Which entries. One that is constant by construction, as a correlation matrix's diagonal is, has no R-hat."""
    values = posterior.draws[name].to_numpy().astype(float)
    moves = np.ptp(values, axis=(0, 1)) > 1e-12 * np.abs(values).max(axis=(0, 1))
    return moves | (name in posterior.estimated and not moves.any())


def _worst(measure: Mapping[Hashable, np.ndarray], highest: bool) -> tuple[str, float]:
    """The name and value of the worst entry. One that is NaN is the worst of all."""
    pick = np.max if highest else np.min
    values = np.array([pick(values) for values in measure.values()])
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


def _against_the_prior(posterior: Posterior) -> tuple[Mapping[str, float], Mapping[str, float]]:
    """Each parameter's contraction, and how far its mean has moved in prior sds."""
    contraction, shift = {}, {}
    for name, prior, drawn in _on_the_real_line(posterior):
        contraction[name], shift[name] = 1 - drawn.var() / prior.var(), (drawn.mean() - prior.mean()) / prior.std()
    return contraction, shift


def _on_the_real_line(posterior: Posterior) -> Iterator[tuple[str, np.ndarray, np.ndarray]]:
    """Each scalar parameter, with a sample of its prior and its draws."""
    for name in posterior.additions.priors:
        if name in posterior.groups.get("prior", ()) and posterior.draws[name].ndim == 2:
            prior, drawn = (draws_last(posterior.groups[group][name]) for group in ("prior", "posterior"))
            if drawn.dtype.kind == "f" and np.ptp(prior) > 0:
                # The file of a saved fit does not hold the limits of a user's variable, and its draws show them.
                low, high = min(prior.min(), drawn.min()), max(prior.max(), drawn.max())
                ends = (-np.inf, np.inf) if low <= 0 else (0, 1 if high < 1 else np.inf)
                yield name, on_the_real_line(prior, *ends), on_the_real_line(drawn, *ends)
    # Evenly spaced quantiles give the prior's moments without Monte Carlo error.
    grid = (np.arange(2000) + 0.5) / 2000
    for prefix, part in posterior.parts.items():
        for name, unknown in part.unknowns.items():
            if not unknown.start.shape:
                values = {each: draws_last(posterior.draws[prefix + each]) for each in (name, unknown.at_most) if each}
                above = unknown.at_most or ""
                limit = {
                    above: part.unknowns[above].start if above in part.unknowns else np.median(values.get(above, 0))
                }
                prior = unknown.unconstrain(limit | {name: quantile(unknown.prior, grid, unknown.upper(limit))})
                yield prefix + name, prior, unknown.unconstrain(values)
