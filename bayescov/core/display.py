"""A model's equations and priors, as text and for notebooks."""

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


def as_text(model: ModelSpec) -> str:
    settings = {name: setting_text(parameter) for name, parameter in model.outline.parameters.items()}
    names, width = max(map(len, settings)), max(map(len, settings.values()))
    return "\n".join(
        [
            model.outline.title,
            *(f"  {line}" for line in model.equations(typeset=False)),
            *(f"  {series}: {each.summary}" for series, each in model.observations.items()),
            "Parameters",
            *(f"  {name:{names}} {text:{width}}  {model.outline.labels[name]}" for name, text in settings.items()),
            *model.outline.notes,
        ]
    )


def as_markdown(model: ModelSpec) -> str:
    rows = (
        f"| ${latex_name(name)}$ | `{name}` | {parameter.description} | `{setting_text(parameter)}` |"
        for name, parameter in model.outline.parameters.items()
    )
    aligned = " \\\\\n".join(equations(model))
    return "\n\n".join(
        [
            f"**{model.outline.title}**",
            f"$$\\begin{{aligned}}\n{aligned}\n\\end{{aligned}}$$",
            "\n".join(["| | name | meaning | prior or value |", "|---|---|---|---|", *rows]),
            *model.outline.notes,
        ]
    )
