"""``bayescov list``"""

import tomllib


def listing() -> None:
    """List the models, studies and data sets."""
    from bayescov.cases import datasets
    from bayescov.registry import MODELS, summary_of
    from bayescov.studies import bundled_studies
    from bayescov.studies.catalogue import bundled_hubs

    sections = {
        "Models": {name: summary_of(name) for name in MODELS},
        "Studies": {name: tomllib.loads(path.read_text("utf-8"))["title"] for name, path in bundled_studies().items()},
        "Hubs": {name: tomllib.loads(path.read_text("utf-8"))["title"] for name, path in bundled_hubs().items()},
        "Data sets": {
            name: f"{each.description} ({each.publisher}; {'bundled' if each.bundled else 'downloaded'})"
            for name, each in datasets().items()
        },
    }
    width = max(len(name) for entries in sections.values() for name in entries)
    blocks = (
        [title, *(f"  {name:{width}}  {text}" for name, text in entries.items())] for title, entries in sections.items()
    )
    print("\n\n".join("\n".join(block) for block in blocks))
