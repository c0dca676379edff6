"""What a fit says of counts that are still coming in."""

from collections.abc import Iterator, Mapping

import numpy as np

from bayescov.cases import Cases, history_of, releases_were_merged
from bayescov.core.binding.part import Part
from bayescov.core.observation.incomplete import Completeness, pending_in, setting_of
from bayescov.core.observation.revisions import outstanding
from bayescov.errors import some
from bayescov.notes import Note


def nowcast_notes(regions: Mapping[str, Part]) -> list[str]:
    """Of one region in full. Of several, which they are."""
    if len(regions) == 1:
        return [*_of_region(*regions.values())]
    having = [name for name, part in regions.items() if any(o.completeness for o in part.model.observations.values())]
    lacking = [name for name, part in regions.items() if name not in having and [*_of_region(part)]]
    notes = {
        Note(
            f"The latest counts of {some(having)} are incomplete, and the fit allows for what is still to come.",
            "nowcast() gives the final counts, in total or for one region.",
        ): having,
        f"The latest counts of {some(lacking)} may yet be revised, and are taken as final.": lacking,
    }
    return [note for note, names in notes.items() if names]


def _of_region(part: Part) -> Iterator[str]:
    for name, cases in part.data.series.items():
        of = f" of {name}" * (len(part.data.series) > 1)
        if completeness := part.model.observations[name].completeness:
            yield from _nowcast(cases, completeness, of)
        elif _was_revised(cases):
            pending, remedy = outstanding(cases, None), "nowcast=True allows for that"
            if pending is None:
                remedy = "there are too few releases to estimate by how much, but `nowcast` takes the shares reported"
            elif pending.dates.empty:
                continue
            elif setting_of(part.model.nowcast, name) is None and not releases_were_merged(cases):
                remedy = "this model's likelihood cannot allow for that"
            finding = f"The latest counts{of} are taken as final, though past ones were revised"
            yield Note(f"{finding}; {remedy}.", for_readers=f"{finding}.")


def _nowcast(cases: Cases, completeness: Completeness, of: str) -> Iterator[str]:
    pending = pending_in(cases, completeness)
    if pending.dates.empty:
        return
    source = f"as given, {np.exp(pending.log_share[-1]):.0%} of its final count"
    if completeness.shares is None:
        source = (
            f"by past releases, about {np.exp(pending.log_share[-1]):.0%} of what it will be "
            f"{pending.followed} days after its date"
        )
    yield Note(
        f"The counts{of} from {pending.dates[0].date()} on are incomplete: the last is, {source}. Estimates and "
        "forecasts allow for what is still to come.",
        "nowcast() gives the final counts (off: nowcast=False).",
    )
    if completeness.max_delay and pending.followed <= completeness.max_delay - cases.spacing:
        yield Note(
            f"The releases{of} show delays of only {pending.followed} days, short of max_delay, so later revisions "
            "are left out.",
            "Start the series earlier.",
            for_readers=f"Revisions{of} that come after more than {pending.followed} days are left out.",
        )


def _was_revised(cases: Cases) -> bool:
    history = history_of(cases)
    return history is not None and bool((np.abs(np.diff(history.to_numpy(), axis=1)) > 0).any())
