"""The papers' figures, as panels of the report's own plots."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TypeVar

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bayescov.report import style
from bayescov.reproduce.subject import Course, Subject

Item = TypeVar("Item")


@dataclass(frozen=True, eq=False)
class Picture:
    section: str
    caption: str
    figure: Figure


def panels(section: str, caption: str, items: Sequence[Item], draw: Callable[[Axes, Item], object]) -> Picture:
    """A panel for each item, two to a row."""
    columns, rows = min(len(items), 2), math.ceil(len(items) / 2)
    figure = Figure(figsize=(10, 3.3 * rows), layout="constrained")
    for position, item in enumerate(items, 1):
        draw(figure.add_subplot(rows, columns, position), item)
    return Picture(section, caption, figure)


def lines(ax: Axes, title: str, unit: str, name: str, courses: Mapping[str, Course], days: int | None = None) -> None:
    """One series in each scenario, to the given day, with a 95% band if there are draws."""
    for position, (label, course) in enumerate(courses.items()):
        style.band(ax, course.dates[:days], course[name][:days], [0.95], label, style.line_style(position))
    style.date_axis(ax)
    style.finish(ax, title, unit, "" if len(courses) > 1 else None)


def against_reports(ax: Axes, subject: Subject) -> None:
    """The model's cumulative count, with the reports where they are at hand."""
    if subject.reported is not None:
        counts = subject.reported.to_frame()["cumulative"]
        fitted = counts.index.date <= subject.last_fitted
        for label, part, face in (("fitted", counts[fitted], "0.2"), ("held out", counts[~fitted], "white")):
            if len(part):
                ax.plot(part.index, part, "o", ms=3, mew=0.7, color="0.2", mfc=face, label=f"reports, {label}")
    course = subject.run(["C"], subject.last_validated)
    style.band(ax, course.dates, course["C"], [0.95], "model", style.line_style(0))
    style.date_axis(ax)
    style.finish(ax, subject.label, "cumulative confirmed cases", "")
