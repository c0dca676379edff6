"""What a backtest found, as tables."""

import os
from dataclasses import dataclass
from html import escape
from pathlib import Path

import pandas as pd

from bayescov.errors import InputError
from bayescov.locations import write_file
from bayescov.posterior.forecasts.hubverse import decimals_for
from bayescov.validation.many import NO_FIT, PASSED, UNCONVERGED
from bayescov.validation.scoring import INTERVALS

BASELINE = "baseline"
TARGET_COLUMNS = ["region", "origin", "horizon"]
SCORE_COLUMNS = ["model", *TARGET_COLUMNS, "wis", "covered_50", "covered_95"]
DETAIL_COLUMNS = ["crps", "observed", "median", "log_wis", "narrowest"]
FIT_COLUMNS = ["region", "origin", "status", "r_hat", "ess_bulk", "ess_tail", "divergences", "seed", "problems"]
_LISTED, _HORIZONS_DRAWN = 10, 5


@dataclass(frozen=True, eq=False, repr=False)
class BacktestTables:
    """What a backtest found.

    Attributes
    ----------
    scores
        A row for each model, region, origin and horizon: ``wis``, ``covered_50``, ``covered_95``,
        ``crps``, the ``observed`` total and the forecast's ``median``; ``log_wis``, on log(1 + count); and the
        probability of the ``narrowest`` central interval that held the total, or 1. One model is ``baseline``.
    forecasts, baseline_forecasts
        In the hubverse quantile format.
    fits
        A row for each region and origin: its ``status`` (``passed``, ``failed diagnostics`` or ``no fit``),
        its worst diagnostics, its seed, and its ``problems``.
    notes
        What a reader of the scores should know.
    """

    scores: pd.DataFrame
    forecasts: pd.DataFrame
    baseline_forecasts: pd.DataFrame
    fits: pd.DataFrame
    notes: tuple[str, ...]

    @property
    def ok(self) -> bool:
        """Whether every fit ran and passed its diagnostics."""
        return bool((self.fits["status"] == PASSED).all())

    def summary(self, by: str | list[str] | None = None) -> pd.DataFrame:
        """Mean scores and coverage, over the targets that both the model and the baseline forecast.

        A relative score is the ratio of its mean to the baseline's, so below 1 is better.

        Parameters
        ----------
        by
            ``"horizon"``, ``"origin"``, ``"region"`` or several of them, for a row each.
        """
        keys = [by] if isinstance(by, str) else list(by or ())
        if not set(keys) <= set(TARGET_COLUMNS):
            raise InputError(f"`by` must be among {', '.join(TARGET_COLUMNS)}, not {by!r}.")
        groups = self._paired.groupby([*keys, "model"], sort=False)
        means = groups[["wis", "crps", "covered_50", "covered_95"]].mean().rename(columns=_as_coverage)
        table = means.assign(targets=groups.size(), log_wis=groups["log_wis"].mean()).reset_index()
        # The baseline's row follows the model's in each group, so filling backwards gives each row its baseline.
        for at, name in ((len(keys) + 1, "wis"), (len(keys) + 2, "crps"), (table.shape[1] + 2, "log_wis")):
            table.insert(at, f"relative_{name}", table[name] / table[name].where(table["model"] == BASELINE).bfill())
        return table.set_index([*keys, "model"])

    @property
    def _paired(self) -> pd.DataFrame:
        return self.scores[self.scores.duplicated(TARGET_COLUMNS, keep=False)]

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write each table as a CSV file. ``details.csv`` is ``scores.csv`` with the CRPS and the truth."""
        tables = {
            "scores": self.scores[SCORE_COLUMNS],
            "details": self.scores,
            "summary": self.summary().reset_index(),
            "forecasts": self.forecasts,
            "baseline-forecasts": self.baseline_forecasts,
            "fits": self.fits,
        }
        for name, table in tables.items():
            write_table(Path(folder) / f"{name}.csv", table)

    @property
    def _lines(self) -> list[str]:
        count = self.fits["status"].value_counts()
        verdict = f"Fits: {count.get(PASSED, 0)} of {len(self.fits)} passed their diagnostics."
        if UNCONVERGED in count:
            verdict += f" {count[UNCONVERGED]} FAILED them, and are scored all the same: see the table of fits."
        failed = self.fits[self.fits["status"] == NO_FIT]
        lines = [f"NO FIT of {fit.region} at {fit.origin:%Y-%m-%d}: {fit.problems}" for fit in failed.itertuples()]
        more = [f"{len(lines) - _LISTED} more failures are in the table of fits."] * (len(lines) > _LISTED)
        return [verdict, *lines[:_LISTED], *more, *self.notes]

    def __repr__(self) -> str:
        summary = self.summary()
        return "\n".join([_rounded(summary).to_string() if len(summary) else "Nothing to compare.", *self._lines])

    def _repr_html_(self) -> str:
        items = "".join(f"<li>{escape(line)}</li>" for line in self._lines)
        return f"{_rounded(self.summary()).to_html(border=0)}<ul>{items}</ul>"


def _as_coverage(column: str) -> str:
    return column.replace("covered", "coverage")


def coverage(tested: BacktestTables) -> pd.DataFrame:
    """The share of targets in each central interval: of the model at each horizon, and of the baseline."""
    scores = tested._paired
    curves = (scores["model"] + ", horizon " + scores["horizon"].astype(str)).mask(
        scores["model"] == BASELINE, BASELINE
    )
    if scores["horizon"].nunique() > _HORIZONS_DRAWN:
        curves = scores["model"]
    shares = pd.DataFrame(
        {prob: (scores["narrowest"] <= prob).groupby(curves, sort=False).mean() for prob in INTERVALS}
    ).T
    return shares[sorted(shares, key=lambda name: name == BASELINE)]


def _rounded(summary: pd.DataFrame) -> pd.DataFrame:
    """To three decimals, or to three digits where that is more, as for the scores of a share."""
    return summary.round({name: max(3, decimals_for(summary[name].to_numpy(float)) - 2) for name in summary})


def write_table(path: Path, table: pd.DataFrame) -> None:
    """Write a CSV file. A name that begins like a formula gets an apostrophe, or a spreadsheet would run it."""
    names = table.columns.intersection(["model", "region", "location", "target", "name", "problems"])
    safe = table.assign(**{name: table[name].replace(r"^([=+\-@])", r"'\1", regex=True) for name in names})
    write_file(path, safe.to_csv(index=False, lineterminator="\n").encode())
