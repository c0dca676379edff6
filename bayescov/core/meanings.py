"""What a model's names mean, once its moving rates and the user's own words are known."""

from collections.abc import Mapping
from dataclasses import replace

from bayescov.core.outline import Outline
from bayescov.errors import InputError, unknown_name


def with_meanings(outline: Outline, given: Mapping[str, str]) -> Outline:
    """``given`` are the user's, by name. A plain name serves every age group."""
    meanings: dict[str, str] = {}
    for rate, movement in outline.varying.items():
        meanings |= movement.meanings(rate, outline.link_of(rate))
    for name, meaning in given.items():
        if not {name, *outline.each(str(name))} & outline.labels.keys():
            raise unknown_name("name in `meanings`,", name, outline.labels)
        if not isinstance(meaning, str) or not meaning.strip():
            raise InputError(f"meanings[{name!r}] must be some words, not {meaning!r}.")
    meanings |= {name: " ".join(meaning.split()) for name, meaning in given.items()}
    labels = {name: _meaning(outline, name, meanings) for name in outline.labels}
    by_date = {}
    # The parameter behind a moving rate is only one of its values.
    for rate, movement in outline.varying.items():
        for name in (each.name for each in outline.parameters_of(rate) if each.name not in by_date):
            by_date[name] = labels[name]
            labels[name] += ", with covariates at 0" if movement.columns() else ", first day"
    parameters = {
        name: each if labels[name] == outline.labels[name] else replace(each, description=labels[name])
        for name, each in outline.parameters.items()
    }
    return replace(outline, parameters=parameters, labels=labels, moving=by_date)


def _meaning(outline: Outline, name: str, meanings: Mapping[str, str]) -> str:
    quantity, age = outline.split(name)
    if name not in meanings and age and name in outline.kept and quantity in meanings:
        return f"{meanings[quantity]} ({age})"
    return meanings.get(name) or meanings.get(quantity) or outline.labels[name]
