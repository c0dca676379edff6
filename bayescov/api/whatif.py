"""The questions that a fit answers from its posterior, and a study at its published values."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING

# Studies are listed without loading PyMC, so the methods import what they use.
if TYPE_CHECKING:
    from bayescov.api.whatif_results import Scenarios, Sensitivity
    from bayescov.cases.dates import Day
    from bayescov.scenarios.baseline import Baseline
    from bayescov.scenarios.outcomes import Wanted
    from bayescov.scenarios.runs import Changes
    from bayescov.scenarios.sensitivity import Vary


class WhatIf:
    """The methods that `Fit` and `Study` share. Each says in ``_baseline`` what is rerun."""

    @property
    def _baseline(self) -> Baseline:
        raise NotImplementedError

    def scenarios(
        self,
        scenarios: Changes | Mapping[str, Changes],
        days: int | None = None,
        *,
        until: Day | None = None,
        outcomes: Wanted = None,
        threshold: float = 1.0,
        draws: int = 1000,
    ) -> Scenarios:
        """Rerun the model under changes, each draw paired with its own baseline.

        Parameters
        ----------
        scenarios
            A `Change` or a list of them, or a dict of such scenarios by name.
        days, until
            Run this many days past the data (for a study, past its start), or to this date. By default
            1,000 days, or 28 for a model whose susceptibles never run out.
        outcomes
            By default ``peak_day``, ``peak_size``, ``final_size`` and ``duration``. A stochastic model also has
            ``no_further_case``, whose mean is the chance of no case after the data. A derived quantity such as
            ``R0`` will do too, and a series, which is read on the last day. An observed series, such as
            ``deaths``, is summed past the data. A dict by label may also hold
            functions of the series, whose axes are (day, draw).
        threshold
            The epidemic is over once the series whose peak is reported stays below this.
        draws
            At most this many of the posterior's draws are run, evenly spaced.

        Examples
        --------
        >>> week = Change("alpha", to="alpha0", start="2020-06-01", days=7)
        >>> fit.scenarios({"reopen for a week": week}, until="2020-07-31").table("percent")
        """
        from bayescov.api.whatif_results import Scenarios
        from bayescov.scenarios.outcomes import Outcomes
        from bayescov.scenarios.runs import run_scenarios

        baseline = self._baseline.thinned(draws)
        wanted = Outcomes.checked(baseline.model, outcomes, threshold, len(baseline.known))
        return Scenarios(run_scenarios(baseline, scenarios, baseline.timeline(days, until), wanted))

    def outcomes(
        self,
        days: int | None = None,
        *,
        until: Day | None = None,
        outcomes: Wanted = None,
        threshold: float = 1.0,
        draws: int = 1000,
    ) -> Scenarios:
        """Peak day and size, final size and duration if nothing changes. The arguments are as in `scenarios`."""
        return self.scenarios({}, days, until=until, outcomes=outcomes, threshold=threshold, draws=draws)

    def sweep(
        self,
        values: Mapping[str, Sequence[float]],
        changes: Callable[..., Changes] | None = None,
        *,
        days: int | None = None,
        until: Day | None = None,
        outcomes: Wanted = None,
        threshold: float = 1.0,
        draws: int = 200,
    ) -> Scenarios:
        """A scenario for each combination of values.

        Parameters
        ----------
        values
            The values of each name.
        changes
            Makes a combination's changes from its values, given by name. By default each name is set to its value.
        days, until, outcomes, threshold, draws
            As in `scenarios`.
        """
        from bayescov.api.whatif_results import Scenarios
        from bayescov.scenarios.runs import grid_of

        axes, scenarios = grid_of(values, changes)
        result = self.scenarios(scenarios, days, until=until, outcomes=outcomes, threshold=threshold, draws=draws)
        return Scenarios(result._runs, axes)

    def sensitivity(
        self,
        outcomes: Wanted = None,
        vary: Vary = None,
        *,
        spread: float = 0.1,
        runs: int = 1000,
        days: int | None = None,
        until: Day | None = None,
        threshold: float = 1.0,
        random_seed: int | None = None,
    ) -> Sensitivity:
        """Partial rank correlations of parameters with outcomes, over a Latin hypercube.

        Parameters
        ----------
        outcomes
            As in `scenarios`; or one series, such as ``"R_t"``, for correlations over time.
        vary
            The parameters, by default the estimated ones of the dynamics. Each is drawn from its marginal
            posterior or, if it has none, uniformly within ``spread`` of its value. A dict gives each a
            prior or a ``(low, high)`` instead, or None. The others stay at their medians.
        spread
            A share of the value.
        runs
            The size of the hypercube.
        days, until, threshold
            As in `scenarios`.
        random_seed
            By default the fit's own, so that the result is the same each time.
        """
        from bayescov.api.whatif_results import Sensitivity
        from bayescov.sampling.draws import seed_from
        from bayescov.scenarios.outcomes import Outcomes
        from bayescov.scenarios.sensitivity import analyse

        baseline = self._baseline
        baseline.check_has_parameters("A sensitivity analysis")
        wanted = Outcomes.checked(baseline.model, outcomes, threshold, len(baseline.known))
        seed = baseline.seed if random_seed is None else seed_from(random_seed)
        return Sensitivity(analyse(baseline, wanted, baseline.timeline(days, until), vary, spread, runs, seed))


def baseline_of(subject: WhatIf) -> Baseline:
    return subject._baseline
