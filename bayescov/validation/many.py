"""Many independent fits, on any ``concurrent.futures`` executor. A failure or a stop loses no finished fit."""

import hashlib
import json
import os
import warnings
from collections.abc import Callable, Generator, Iterator, Mapping, Sequence
from concurrent.futures import as_completed
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from bayescov.errors import InputError, whole_number
from bayescov.locations import replacing
from bayescov.progress import progress_bar
from bayescov.sampling.draws import seed_from
from bayescov.validation import workers as local
from bayescov.version import __version__

# The status of each fit in a backtest or a calibration.
PASSED, UNCONVERGED, NO_FIT = "passed", "failed diagnostics", "no fit"


@dataclass(frozen=True)
class Task:
    """One call. ``identity`` is plain JSON of everything that decides the result, and names its saved copy."""

    arguments: Sequence[Any]
    identity: Any = None


@dataclass(frozen=True)
class Outcome:
    """What a task returned, or else why it failed. ``resumed`` says that an earlier run had saved it."""

    value: Any = None
    error: str | None = None
    resumed: bool = False


def seed_for(seed: int, *labels: object) -> int:
    """A task's own seed. It comes from its labels, so neither the other tasks nor the workers change it."""
    return int(_digest([seed, *map(str, labels)])[:12], 16)


def lasting_seed(random_seed: Any, folder: Path | None) -> int:
    """The seed of a run. If none is given, a folder's earlier seed is reused, so that its run can resume."""
    if folder is None:
        return seed_from(random_seed)
    saved = _read(folder / "seed.json").value
    seed = seed_from(saved if random_seed is None and isinstance(saved, int) else random_seed)
    _write(folder / "seed.json", seed)
    return seed


def run_many(
    function: Callable[..., Any],
    tasks: Sequence[Task],
    *,
    workers: int | None = None,
    executor: Any = None,
    folder: Path | None = None,
    progressbar: bool = True,
) -> list[Outcome]:
    """The outcome of ``function(*task.arguments)`` for each task, in order.

    ``function`` must be importable, and return dicts, lists, numbers and text alone. Each result is
    saved in ``folder`` as it arrives, and a later run reuses it; a failure is tried again. ``executor``
    may be a Dask client too. Without one, ``workers`` local processes do the work: by default one for
    each core, and for 1 this process itself. Ctrl-C stops the run.
    """
    if executor is not None and workers is not None:
        raise InputError("Give `workers` or an `executor` (--scheduler), not both: an executor has its own workers.")
    if hasattr(executor, "get_executor"):
        executor = executor.get_executor(pure=False)
    if executor is not None and not hasattr(executor, "submit"):
        raise InputError(f"`executor` must be a concurrent.futures executor or a Dask client, not {executor!r}.")
    workers = _cores() if workers is None else whole_number("workers", workers, 1, 1024)

    files = [folder and folder / f"{_digest([__version__, task.identity])}.json" for task in tasks]
    outcomes = [_read(file) if file else Outcome() for file in files]
    calls = {at: (function, task.arguments) for at, task in enumerate(tasks) if not outcomes[at].resumed}
    bar = progress_bar("Fitting", len(tasks), "fits", progressbar)
    # Libraries change the warning filters as they work, and on threads may leave them changed.
    with bar, warnings.catch_warnings(), closing(_finished(calls, executor, workers)) as finished:
        bar.update(len(tasks) - len(calls))
        for at, outcome in finished:
            outcomes[at] = outcome
            if (file := files[at]) and outcome.error is None:
                _write(file, outcome.value)
            bar.update()
    return outcomes


def _finished(calls: Mapping[int, tuple[Any, ...]], executor: Any, workers: int) -> Generator[tuple[int, Outcome]]:
    if executor is not None:
        yield from _on_executor(calls, executor)
    elif min(workers, len(calls)) <= 1:
        yield from ((at, _attempt(*call)) for at, call in calls.items())
    else:
        with closing(local.completed(_attempt, calls, workers)) as futures:
            yield from ((at, _outcome_of(future)) for at, future in futures)


def _on_executor(calls: Mapping[int, tuple[Any, ...]], executor: Any) -> Iterator[tuple[int, Outcome]]:
    futures = {}
    try:
        for at, call in calls.items():
            try:
                futures[executor.submit(_attempt, *call)] = at
            except RuntimeError as error:
                yield at, _failure(error)
        yield from ((futures[future], _outcome_of(future)) for future in as_completed(futures))
    finally:
        for future in futures:
            future.cancel()


def _attempt(function: Callable[..., Any], arguments: Sequence[Any]) -> Outcome:
    try:
        # Through JSON, so that a fresh result is the same as a saved one.
        return Outcome(json.loads(json.dumps(function(*arguments))))
    except Exception as error:
        return _failure(error)


def _outcome_of(future: Any) -> Outcome:
    try:
        return future.result()
    except Exception as error:
        return _failure(error)


def _failure(error: Exception) -> Outcome:
    return Outcome(error=str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}")


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:32]


def _read(file: Path) -> Outcome:
    """A file that is missing or damaged only means that its work is done again."""
    try:
        saved = json.loads(file.read_text(encoding="utf-8"))
        return Outcome(saved["value"], resumed=True) if saved["digest"] == _digest(saved["value"]) else Outcome()
    except (OSError, ValueError, KeyError, TypeError):
        return Outcome()


def _write(file: Path, value: Any) -> None:
    try:
        with replacing(file) as scratch:
            scratch.write_text(json.dumps({"digest": _digest(value), "value": value}), encoding="utf-8")
    except OSError as error:
        raise InputError(f"Cannot write to {file.parent}: {error.strerror}. Give another folder.") from None
