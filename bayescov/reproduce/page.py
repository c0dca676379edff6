"""An audit as ``report.html``, in the look of a fit's report."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from bayescov.api.fit import Fit, posterior_of
from bayescov.report import fit_tables
from bayescov.report.fit_page import rerun_code
from bayescov.report.pages import render, svg_address
from bayescov.report.typeset.table import Table
from bayescov.reproduce.figures import Picture
from bayescov.reproduce.findings import TOLERANCES, Finding
from bayescov.reproduce.subject import Subject
from bayescov.version import __version__


@dataclass(frozen=True, eq=False)
class Part:
    """One half of the report: the results at the published values, or those from the posterior."""

    title: str
    findings: Sequence[Finding]
    pictures: Sequence[Picture]


def tally(findings: Sequence[Finding]) -> str:
    counts = Counter(each.agrees for each in findings)
    return f"{counts[True]} agree, {counts[False]} disagree and {counts[None]} have no verdict."


def page(paper: str, subjects: Sequence[Subject], parts: Sequence[Part], fits: Mapping[str, Fit]) -> str:
    rules = [[each.name, each.covers, each.rule] for each in TOLERANCES]
    posteriors = {label: posterior_of(fit) for label, fit in fits.items()}
    return render(
        "reproduce/page.html",
        title=f"{paper}: published against recomputed",
        paper=paper,
        citation=subjects[0].study.paper,
        notes=list(dict.fromkeys(note for each in subjects if each.results for note in each.study.notes)),
        tolerances=Table("", [], ["Kind", "Covers", "Agrees within"], rules, pd.DataFrame(), 3),
        parts=[{"title": part.title, "tally": tally(part.findings), "sections": _sections(part)} for part in parts],
        verdicts={label: fit.diagnostics() for label, fit in fits.items()},
        diagnostics=fit_tables.diagnostics_table(posteriors) if fits else None,
        fits={
            label: {"fit": fit, "code": rerun_code(posterior_of(fit)).splitlines()[-1]} for label, fit in fits.items()
        },
        version=__version__,
    )


def _sections(part: Part) -> list[dict[str, Any]]:
    titles = [each.section for each in part.findings] + [each.section for each in part.pictures]
    return [
        {
            "title": title,
            "table": _table([each for each in part.findings if each.section == title]),
            "pictures": {each.caption: svg_address(each.figure) for each in part.pictures if each.section == title},
        }
        for title in dict.fromkeys(titles)
    ]


def _table(findings: Sequence[Finding]) -> str:
    """Each remark is a footnote, given once however many rows it explains."""
    if not findings:
        return ""
    footnotes: dict[str, int] = {}
    rows = []
    for each in findings:
        marks = sorted(footnotes.setdefault(remark, len(footnotes) + 1) for remark in each.remarks)
        kind = "" if each.agrees is None else each.tolerance.name
        quantity = each.quantity.removesuffix(" (refit)")
        rows.append([quantity, *each.cells(), kind, each.verdict, ", ".join(map(str, marks))])
    header = ["Quantity", "Published", "Recomputed", "Kind", "Agrees", "Notes"]
    notes = [f"{number}. {remark}" for remark, number in footnotes.items()]
    table = Table(tally(findings), notes, header, rows, pd.DataFrame())
    return table.to_html().replace(">no</td>", "><strong>no</strong></td>")
