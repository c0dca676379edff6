"""Simulation-based calibration."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from html import escape
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayescov.core import encoding
from bayescov.core.binding.part import SeriesByName
from bayescov.core.binding.problem import Fittable
from bayescov.errors import InputError, whole_number
from bayescov.posterior.summary import interval_name
from bayescov.sampling.draws import Sampling
from bayescov.validation.calibration import RANKED_AMONG, frozen, replicate
from bayescov.validation.many import (
    NO_FIT,
    PASSED,
    UNCONVERGED,
    Outcome,
    Task,
    lasting_seed,
    run_many,
    seed_for,
)
from bayescov.validation.uniformity import Uniformity

# The chance of failing a calibrated sampler, shared among the quantities.
_FALSE_ALARMS = 0.05


@dataclass(frozen=True, eq=False, repr=False)
class Calibration:
    """What `calibrate` returns. Each frame has a row for every replicate.

    Attributes
    ----------
    model
        As calibrated: what it sets from data is frozen at the template's values.
    truths, ranks
        Each quantity's true value, and how many of 99 thinned posterior draws lie below it. A fit that
        failed its diagnostics is ranked like any other. One that could not be made has NaN.
    fits
        Each fit's ``status`` (``passed``, ``failed diagnostics`` or ``no fit``), worst diagnostics, and ``problems``.
    random_seed
        The seed that gives this result again.
    """

    model: Any
    truths: pd.DataFrame
    ranks: pd.DataFrame
    fits: pd.DataFrame
    random_seed: int

    @cached_property
    def _ranked(self) -> pd.DataFrame:
        return self.ranks.dropna()

    @cached_property
    def _test(self) -> Uniformity:
        return Uniformity(len(self._ranked), RANKED_AMONG + 1)

    def summary(self) -> pd.DataFrame:
        """For each quantity, how often its 50% and 90% intervals held the truth, and the p-value of uniform ranks."""
        shares = (self._ranked + 0.5) / (RANKED_AMONG + 1)
        covered = {f"covered_{level}": ((shares - 0.5).abs() < level / 200).mean() for level in (50, 90)}
        p_values = {name: self._test.p_value(ranks.to_numpy()) for name, ranks in self._ranked.items()}
        return pd.DataFrame({**covered, "p_value": pd.Series(p_values)}).rename_axis("quantity")

    @property
    def _rejected(self) -> list[str]:
        p_values = self.summary()["p_value"]
        return list(p_values.index[p_values < _FALSE_ALARMS / len(p_values)])

    @property
    def ok(self) -> bool:
        """Whether every replicate was fitted, and no ranks depart from uniform at 5% over all the quantities."""
        return len(self._ranked) == len(self.ranks) and not self._rejected

    @property
    def verdict(self) -> str:
        """The result in a line, with the number of fits that failed."""
        failed, errors = ((self.fits["status"] == status).sum() for status in (UNCONVERGED, NO_FIT))
        finding = (
            f"the ranks of {', '.join(self._rejected)} are not" if self._rejected else "all ranks are consistent with"
        )
        unfitted = f" {errors} could not be fitted, so the ranks are incomplete: see `fits`." if errors else ""
        return (
            f"Calibration {'passed' if self.ok else 'FAILED'}: {finding} uniform. "
            f"{failed} of {len(self.fits)} fits failed their diagnostics, and are included.{unfitted}"
        )

    def plot(self, *, prob: float = 0.95, axes: Sequence[Any] | None = None) -> np.ndarray:
        """Each quantity's ranks against the uniform. Returns the Matplotlib axes.

        Parameters
        ----------
        prob
            The chance that a calibrated curve stays inside its band throughout.
        axes
            One for each quantity. By default, those of a new figure.
        """
        from bayescov.report.calibration_plot import plot_ranks

        interval_name(prob, "central")
        title = self.model.sheet().title
        return plot_ranks(self._ranked, self._test, prob, f"{title}, {len(self._ranked)} replicates", axes)

    def __repr__(self) -> str:
        return f"{self.verdict}\n{self.summary().to_string(float_format='{:.3f}'.format)}"

    def _repr_html_(self) -> str:
        return f"<p><strong>{escape(self.verdict)}</strong></p>" + self.summary().to_html(
            float_format="{:.3f}".format, border=0
        )


def calibrate(
    model: Fittable,
    cases: SeriesByName | Mapping[str, SeriesByName],
    *,
    replicates: int = 200,
    draws: int = 500,
    tune: int = 500,
    chains: int = 4,
    target_accept: float | None = None,
    max_treedepth: int = 10,
    random_seed: int | None = None,
    workers: int | None = None,
    executor: Any = None,
    out: str | os.PathLike[str] | None = None,
    progressbar: bool = True,
) -> Calibration:
    """Check that NUTS recovers a model's posterior: draw from the prior, simulate, refit and rank the truth.

    This checks the computation. It does not say that the model suits real data.

    Parameters
    ----------
    model
        Any model that is fitted by NUTS, or a `Pooled`.
    cases
        The template. It gives the dates of the reports, and all that the model sets from data.
    replicates
        How many data sets to simulate and fit.
    draws, tune, chains, target_accept, max_treedepth, random_seed, progressbar
        As in ``Model.fit``. The draws are thinned to 99.
    workers, executor
        How many local processes to use, by default one for each core; or any ``concurrent.futures``
        executor or Dask client. The result does not depend on them.
    out
        A folder that keeps each replicate as it ends, so that a stopped run resumes.
    """
    if not (isinstance(model, Fittable) and (epidemic := model.model_of())):
        raise InputError(f"`model` must be a model, such as bayescov.SIR(), not {model!r}.")
    if epidemic.outline.is_seeded:
        raise InputError("Calibration checks NUTS against a likelihood. Give the model method='nuts'.")
    template = frozen(model.bind(cases))
    count = whole_number("replicates", replicates, 1, 100_000)
    sampling = Sampling.checked(draws, tune, chains, target_accept, max_treedepth, 0)
    if sampling.draws * sampling.chains < RANKED_AMONG:
        raise InputError(f"Ranks need at least {RANKED_AMONG} draws over all chains. Raise `draws`.")
    saved = None if out is None else Path(out).expanduser()
    seed = lasting_seed(random_seed, saved)
    records = {region: {name: each.to_dict() for name, each in own.items()} for region, own in template.cases.items()}
    common = saved and [encoding.encode(template.model), records]
    seeded = (replace(sampling, random_seed=seed_for(seed, number)) for number in range(count))
    # A lone process runs its chains side by side, as a fit does.
    cores = None if workers == 1 else 1
    tasks = [Task((template, each, cores), ["calibrate", common, asdict(each)]) for each in seeded]
    outcomes = run_many(replicate, tasks, workers=workers, executor=executor, folder=saved, progressbar=progressbar)
    return _collected(template.model, outcomes, seed)


def _collected(model: Any, outcomes: Sequence[Outcome], seed: int) -> Calibration:
    if all(outcome.error for outcome in outcomes):
        raise InputError(f"No replicate could be fitted. The first error: {outcomes[0].error}")
    truths, ranks, fits = (
        pd.DataFrame([{} if outcome.error else outcome.value[part] for outcome in outcomes]).rename_axis("replicate")
        for part in ("truth", "ranks", "statistics")
    )
    problems = [outcome.error or outcome.value["problems"] for outcome in outcomes]
    status = [NO_FIT if each.error else UNCONVERGED if each.value["problems"] else PASSED for each in outcomes]
    fits.insert(0, "status", status)
    # A quantity that the prior holds constant has no rank to test.
    moving = truths.columns[(truths.nunique() > 1) | (truths.count() == 1)]
    return Calibration(model, truths[moving], ranks[moving], fits.assign(problems=problems), seed)
