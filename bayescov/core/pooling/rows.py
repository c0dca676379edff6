"""A pooled model's hierarchy and priors, as it shows them."""

from dataclasses import fields, replace

from bayescov.core import display
from bayescov.core.display import Row, Sheet
from bayescov.core.link import Link
from bayescov.core.pooling.spec import PooledSpec, above, declared, models_of
from bayescov.errors import some
from bayescov.names import key_of


def rows(spec: PooledSpec) -> list[Row]:
    """Each parameter: first what is common, and then what is regional."""
    common = declared(spec)
    listed = [
        Row(name, name, display.setting_text(each), each.description + ", in all regions" * (name in spec.shared))
        for name, each in common.items()
    ]
    outlines = [model.outline for model in models_of(spec)]
    for name, parameter in outlines[0].parameters.items():
        settings = {display.setting_text(each.parameters[name]) for each in outlines if name in each.parameters}
        setting = settings.pop() if len(settings) == 1 else "differs by region"
        if name in spec.partial:
            setting = f"~ Normal({', '.join(above(name).values())}) on the {Link(*parameter.limits)}"
        if name not in spec.shared:
            label = replace(key_of(name, outlines[0].ages), region="region").label()
            listed.append(Row(label, name, setting, parameter.description))
    return listed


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


def sheet_of(spec: PooledSpec) -> Sheet:
    title = " and ".join(dict.fromkeys(each.outline.title for each in models_of(spec)))
    return Sheet(f"{title}, pooled over regions", models_of(spec)[0], rows(spec), _notes(spec))
