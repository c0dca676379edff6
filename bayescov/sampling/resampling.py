"""Sampling/importance resampling: runs drawn from the prior, and kept in proportion to their weights."""

import os
from collections import deque
from collections.abc import Callable, Generator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import closing
from dataclasses import dataclass

import numpy as np

from bayescov.errors import InputError, whole_number
from bayescov.progress import progress_bar
from bayescov.sampling.draws import Draws, Sampling

Values = dict[str, np.ndarray]
# So many draws of the prior, on the last axis.
Proposer = Callable[[int, np.random.Generator], Values]
# From runs, the best log weight so far and a margin, to log weights. Those beyond the margin may be given as -inf.
Scorer = Callable[[Values, float, float], np.ndarray]

# A run is dropped if its weight is below exp(-15), or 3e-7, of an earlier run's.
_MARGIN = 15.0
# How many numbers a batch of prior draws holds, and how many a daily series of a chunk of it.
_BATCH_NUMBERS, _CHUNK_NUMBERS = 2**19, 2**20


class _Reservoir:
    """Independent draws by weight from all the runs seen so far, in constant memory."""

    def __init__(self, size: int, rng: np.random.Generator) -> None:
        self.size, self._rng = size, rng
        self.runs, self.best = 0, -np.inf
        self.values: Values = {}
        self._log_total = self._log_squares = -np.inf

    @property
    def effective_size(self) -> float:
        """Kish's size of the weights, less what drawing a finite sample from them loses."""
        if not self.values:
            return 0.0
        return 1 / (1 / self.size + (1 - 1 / self.size) * np.exp(self._log_squares - 2 * self._log_total))

    def add(self, runs: int, values: Values) -> None:
        scores = values["score"]
        # Workers knew a stale best, and dropped fewer. Finishing their job keeps the draws independent of timing.
        best_before = np.maximum.accumulate(np.append(self.best, scores))
        counted = np.flatnonzero(scores > best_before[:-1] - _MARGIN)
        if len(counted):
            total = np.logaddexp.reduce(scores[counted])
            log_total = np.logaddexp(self._log_total, total)
            replaced = self._rng.random(self.size) < np.exp(total - log_total)
            chosen = self._rng.choice(counted, self.size, p=np.exp(scores[counted] - total))
            self.values = {
                name: np.where(replaced, each[..., chosen], self.values.get(name, 0)) for name, each in values.items()
            }
            self._log_squares = np.logaddexp(self._log_squares, np.logaddexp.reduce(2 * scores[counted]))
            self._log_total = log_total
        self.runs, self.best = self.runs + runs, best_before[-1]


@dataclass(frozen=True)
class Budget:
    """``draws`` are kept. Runs stop at ``effective_size``, or half of ``draws`` if that is less, or at ``max_runs``."""

    draws: int
    effective_size: float
    max_runs: int
    seed: int


def resample(
    propose: Proposer, scorer: Scorer, days: int, budget: Budget, cores: int | None, progressbar: bool
) -> Draws:
    """``days`` is the length of a run, which sets how many are scored at once."""
    draws, max_runs, seed = budget.draws, budget.max_runs, budget.seed
    threads = (os.cpu_count() or 1) if cores is None else whole_number("cores", cores, 1, 4096)
    reservoir, target = _Reservoir(draws, np.random.default_rng([seed, 2])), min(budget.effective_size, draws / 2)
    batches = _scored_batches(propose, scorer, days, lambda: reservoir.best, max_runs, seed, threads)
    interrupted = False
    try:
        with progress_bar("Simulating", int(target), "effective draws", progressbar) as bar, closing(batches):
            for batch in batches:
                reservoir.add(*batch)
                bar.set_postfix_str(f"{reservoir.runs:,} of at most {max_runs:,} runs", refresh=False)
                bar.update(int(min(reservoir.effective_size, target)) - bar.n)
                bar.refresh()
                if reservoir.effective_size >= target:
                    break
    except KeyboardInterrupt:
        if not reservoir.values:
            raise
        interrupted = True
    if not reservoir.values:
        raise InputError(
            f"None of {reservoir.runs:,} simulated outbreaks could have given these counts. Raise `max_runs`, "
            "start the series where its counts are small, allow more index cases (I0), or fit by NUTS."
        )
    # With the copies of a run side by side, thinning keeps the weights and ArviZ sees the repetition.
    order = np.argsort(reservoir.values["rank"], kind="stable")
    values = {name: each[..., order] for name, each in reservoir.values.items() if name != "rank"}
    statistics = {"score": values.pop("score")[None], "runs": np.full((1, draws), reservoir.runs)}
    size = float(reservoir.effective_size)
    return Draws(values, statistics, Sampling(draws, 0, 1, None, None, seed, "resampling", interrupted, size))


def _scored_batches(
    propose: Proposer,
    scorer: Scorer,
    days: int,
    best_so_far: Callable[[], float],
    max_runs: int,
    seed: int,
    threads: int,
) -> Generator[tuple[int, Values], None, None]:
    """In a fixed order: the size of each batch, and its runs that have any weight."""
    batch_size = max(_BATCH_NUMBERS // sum(each.size for each in propose(1, np.random.default_rng(0)).values()), 1)
    chunk_size = max(_CHUNK_NUMBERS // days, 1)

    def batch(first: int) -> tuple[int, Values]:
        count, rng = min(batch_size, max_runs - first), np.random.default_rng([seed, 3, first])
        values = propose(count, rng)
        scores, best = np.empty(count), best_so_far()
        for at in range(0, count, chunk_size):
            part = scores[at : at + chunk_size]
            chunk = {name: each[..., at : at + chunk_size] for name, each in values.items()}
            part[:] = scorer(chunk, best, _MARGIN)
            best = max(best, part.max())
        alive = np.flatnonzero(scores > -np.inf)
        return count, {name: each[..., alive] for name, each in values.items()} | {
            "score": scores[alive],
            "rank": first + alive,
        }

    pool = ThreadPoolExecutor(threads)
    pending: deque[Future[tuple[int, Values]]] = deque()
    try:
        for first in range(0, max_runs, batch_size):
            pending.append(pool.submit(batch, first))
            if len(pending) > threads:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)
