"""A pooled model's hierarchy and priors, as text and for notebooks."""

from dataclasses import fields

from bayescov.core import display
from bayescov.core.pooling.spec import Link, PooledSpec, declared, limits_of, models_of
from bayescov.errors import some


def rows(spec: PooledSpec) -> list[tuple[str, str, str]]:
    """The name, setting and meaning of each parameter: first what is common, and then what is regional."""
    common = declared(spec)
    listed = [
        (name, display.setting_text(each), each.description + ", in all regions" * (name in spec.shared))
        for name, each in common.items()
    ]
    outlines = [model.outline for model in models_of(spec)]
    for name, parameter in outlines[0].parameters.items():
        settings = {display.setting_text(each.parameters[name]) for each in outlines if name in each.parameters}
        setting = settings.pop() if len(settings) == 1 else "differs by region"
        if name in spec.partial:
            setting = law_text(name, Link(*limits_of(parameter)))
        if name not in spec.shared:
            listed.append((f"{name}[region]", setting, parameter.description))
    return listed


def law_text(name: str, link: Link) -> str:
    return f"~ Normal({name}_typical, {name}_spread) on the {link}"


def _notes(spec: PooledSpec) -> list[str]:
    first, *others = models = models_of(spec)
    notes = [note for note in first.outline.notes if all(note in each.outline.notes for each in others)]
    if not others:
        return notes
    differing = [
        each.name
        for each in fields(first)
        if any(getattr(o, each.name, None) != getattr(first, each.name) for o in models)
    ]
    return [*notes, f"The regions are {some(spec.model)}." + f" They differ in {some(differing)}." * bool(differing)]


def title_of(spec: PooledSpec) -> str:
    return f"{' and '.join(dict.fromkeys(each.outline.title for each in models_of(spec)))}, pooled over regions"


def as_text(spec: PooledSpec) -> str:
    model, listed = models_of(spec)[0], rows(spec)
    names, width = (max(len(row[column]) for row in listed) for column in (0, 1))
    return "\n".join(
        [
            title_of(spec),
            *(f"  {line}" for line in model.equations(typeset=False)),
            *(f"  {series}: {each.summary}" for series, each in model.observations.items()),
            "Parameters",
            *(f"  {name:{names}} {setting:{width}}  {meaning}" for name, setting, meaning in listed),
            *_notes(spec),
        ]
    )


def as_markdown(spec: PooledSpec) -> str:
    lines = (f"| `{name}` | {meaning} | `{setting}` |" for name, setting, meaning in rows(spec))
    aligned = " \\\\\n".join(display.equations(models_of(spec)[0]))
    return "\n\n".join(
        [
            f"**{title_of(spec)}**",
            f"$$\\begin{{aligned}}\n{aligned}\n\\end{{aligned}}$$",
            "\n".join(["| name | meaning | prior or value |", "|---|---|---|", *lines]),
            *_notes(spec),
        ]
    )
