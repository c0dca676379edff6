"""A model's equations and priors, as text and for notebooks."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bayescov.core.parameters import FromData, Parameter
from bayescov.core.priors import Prior, quantile
from bayescov.core.spec import ModelSpec
from bayescov.dynamics.formulas import latex_name


def prior_text(prior: Prior) -> str:
    """A log-normal's arguments are those of the logarithm, so it is also given on the scale of its parameter."""
    if prior.family != "LogNormal":
        return f"{prior:.4g}"
    low, median, high = (f"{float(f'{each:.3g}'):,g}" for each in quantile(prior, np.array([0.025, 0.5, 0.975])))
    return f"{prior:.4g}: median {median}, 95% in {low} to {high}"


def setting_text(parameter: Parameter) -> str:
    setting = parameter.setting
    if isinstance(setting, FromData):
        text = setting.text
    else:
        text = prior_text(setting) if isinstance(setting, Prior) else f"{setting:,.10g}"
    limit = f"; cut off at {parameter.at_most}" if parameter.at_most and isinstance(setting, Prior) else ""
    return f"{'=' if parameter.is_fixed else '~'} {text}{limit}"


def equations(model: ModelSpec) -> list[str]:
    """The dynamics and then the observation, a line of LaTeX each."""
    observed = dict.fromkeys(each.equation for each in model.observations.values())
    return [*model.equations(typeset=True), *(line.replace(r" \sim ", r" &\sim ", 1) for line in observed)]


def _as_text(words: str) -> str:
    """A user's words, with nothing that Markdown would act on."""
    return re.sub(r"([\\`*\[\]<>|&$~])", r"\\\1", words)


class Row(NamedTuple):
    """A parameter as a model shows it. ``symbol`` is the name that is typeset."""

    name: str
    symbol: str
    setting: str
    meaning: str


@dataclass(frozen=True)
class Sheet:
    """What a model shows of itself. ``model`` is the one whose equations are given."""

    title: str
    model: ModelSpec | None
    rows: Sequence[Row]
    notes: Sequence[str] = ()

    @classmethod
    def of(cls, model: ModelSpec) -> "Sheet":
        outline = model.outline
        rows = [Row(name, name, setting_text(each), outline.labels[name]) for name, each in outline.parameters.items()]
        return cls(outline.title, model, rows, outline.notes)

    def as_text(self) -> str:
        names, width = max(len(row.name) for row in self.rows), max(len(row.setting) for row in self.rows)
        dynamics = self.model.equations(typeset=False) if self.model else []
        observations = self.model.observations if self.model else {}
        return "\n".join(
            [
                self.title,
                *(f"  {line}" for line in dynamics),
                *(f"  {series}: {each.summary}" for series, each in observations.items()),
                "Parameters",
                *(f"  {row.name:{names}} {row.setting:{width}}  {row.meaning}" for row in self.rows),
                *self.notes,
            ]
        )

    def as_markdown(self) -> str:
        rows = (
            f"| ${latex_name(row.symbol)}$ | `{row.name}` | {_as_text(row.meaning)} | `{row.setting}` |"
            for row in self.rows
        )
        aligned = " \\\\\n".join(equations(self.model) if self.model else [])
        return "\n\n".join(
            [
                f"**{self.title}**",
                *[f"$$\\begin{{aligned}}\n{aligned}\n\\end{{aligned}}$$"] * bool(aligned),
                "\n".join(["| | name | meaning | prior or value |", "|---|---|---|---|", *rows]),
                *self.notes,
            ]
        )
