"""A paper's audit from start to finish: at its published values, from our posterior, and written out."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pandas as pd

from bayescov.api.fit import Fit
from bayescov.locations import write_file
from bayescov.reproduce import feng, luo, tian, worden
from bayescov.reproduce.figures import Picture
from bayescov.reproduce.findings import NEEDS_POSTERIOR, Finding
from bayescov.reproduce.page import Part, page, tally
from bayescov.reproduce.refit import saved_or_new
from bayescov.reproduce.subject import Subject

PAPERS = {"tian2021": tian, "luo2020": luo, "luo2021": luo, "feng2022": feng, "worden2020": worden}


@dataclass(frozen=True, eq=False)
class Audit:
    parts: Sequence[Part]
    fits: Mapping[str, Fit]

    @property
    def ok(self) -> bool:
        """Whether every fit passed its diagnostics. Disagreeing with a paper is no failure."""
        return all(fit.diagnostics().ok for fit in self.fits.values())

    def to_frame(self) -> pd.DataFrame:
        return pd.DataFrame([each.record() for part in self.parts for each in part.findings])

    def __str__(self) -> str:
        return "\n".join(f"{part.title}: {tally(part.findings)}" for part in self.parts)


def reproduce(
    paper: str, out: Path, *, refit: bool = False, say: Callable[[str], None] = lambda _: None, **sampling: Any
) -> Audit:
    """Write ``comparison.csv`` and ``report.html`` to ``out``. ``sampling`` is as in ``Model.fit``."""
    module, fits = PAPERS[paper], {}
    subjects: list[Subject] = module.subjects(paper)
    if refit:
        # Read all the data first, so that a missing file stops the audit before any long fit.
        cases = {each: each.study.cases() for each in subjects}
        fits = {each.label: saved_or_new(each, cases[each], out, sampling, say) for each in subjects}

    found = [each for each in module.audit(subjects) if not (refit and getattr(each, "note", "") == NEEDS_POSTERIOR)]
    parts = [_part("At the published values", found)]
    if refit:
        failed = [label for label, fit in fits.items() if not fit.diagnostics().ok]
        found = module.audit([replace(each, fit=fits[each.label]) for each in subjects])
        parts.append(_part("From our posterior", (_refitted(each, module.REFIT_CAUSE, failed) for each in found)))

    audit = Audit(parts, fits)
    write_file(out / "comparison.csv", audit.to_frame().to_csv(index=False, lineterminator="\n").encode())
    write_file(out / "report.html", page(paper, subjects, parts, fits).encode())
    return audit


def _part(title: str, found: Iterable[Finding | Picture]) -> Part:
    found = list(found)
    findings = [each for each in found if isinstance(each, Finding)]
    return Part(title, findings, [each for each in found if isinstance(each, Picture)])


def _refitted(found: Finding | Picture, usual_cause: str, failed: Sequence[str]) -> Finding | Picture:
    if isinstance(found, Picture):
        return found
    # A row of comparison.csv is read without the report, so it carries the verdict itself.
    warning = f"Diagnostics failed ({'; '.join(failed)}): rely on no row that uses such a fit." if failed else ""
    return replace(found, quantity=f"{found.quantity} (refit)", warning=warning, cause=found.refit_cause or usual_cause)
