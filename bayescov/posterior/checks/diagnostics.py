"""The verdict on a fit, and what to do about a bad one."""

import textwrap
from dataclasses import dataclass, replace
from html import escape

import pandas as pd

from bayescov.errors import some
from bayescov.posterior.checks.chain_checks import check_chains
from bayescov.posterior.checks.chance import chance_notes
from bayescov.posterior.checks.predictive import MISSES, misfit_notes
from bayescov.posterior.checks.prior_checks import against_the_prior, prior_notes, repeating_the_prior
from bayescov.posterior.checks.sampler_notes import sampler_notes
from bayescov.posterior.posterior import Posterior, cached_by_posterior
from bayescov.sampling.convergence import LOWEST_ESS


@dataclass(frozen=True, eq=False, repr=False)
class Diagnostics:
    """Whether a fit's draws can be trusted. `ok` judges the sampler alone.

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
        What else a reader should know, such as that the model misses the data, or that a prior's limit decides
        an estimate. Notes do not fail a fit.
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
    found = _diagnosed(posterior)
    return replace(found, statistics=found.statistics.copy(), contraction=found.contraction.copy())


@cached_by_posterior
def _diagnosed(posterior: Posterior) -> Diagnostics:
    misfits = misfit_notes(posterior)
    sampling = posterior.sampling
    if sampling.effective_size is None:
        statistics, problems, headline = check_chains(
            posterior, misses_the_data=any(MISSES in note for note in misfits)
        )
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
    contraction, shift = against_the_prior(posterior)
    uninformed = repeating_the_prior(contraction, shift)
    notes = [*misfits, *chance_notes(posterior), *prior_notes(posterior, contraction, shift), *sampler_notes(posterior)]
    return Diagnostics(
        tuple(problems), pd.Series(statistics, dtype=float), pd.Series(contraction, dtype=float, name="contraction"),
        tuple(notes), headline, tuple(uninformed),
    )  # fmt: skip
