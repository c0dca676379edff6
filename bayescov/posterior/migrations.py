"""From each saved format to the next. See docs/format.md."""

from collections.abc import Callable

from bayescov.posterior.netcdf import Contents


def _to_format_2(contents: Contents) -> Contents:
    """A fit of format 1 is of one model, with nothing of a user's own."""
    contents.records.update(given=[], submodels={}, additions={}, rounded={})
    return contents


# Entry i makes the contents of format i + 1 into those of format i + 2. Append only.
MIGRATIONS: list[Callable[[Contents], Contents]] = [_to_format_2]
