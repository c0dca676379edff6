"""The rank-normalised R-hat and ESS of Vehtari, Gelman, Simpson, Carpenter and Buerkner (2021).

They are ArviZ's numbers. ArviZ takes one quantity at a time, which for thousands of them is slower than sampling.
"""

import numpy as np
import scipy.fft
from scipy import special

# The limits that the same paper gives.
HIGHEST_R_HAT, LOWEST_ESS = 1.01, 400
MEASURES = ("ess_bulk", "ess_tail", "r_hat")
# So many numbers at a time stay in the processor's cache.
_BATCH = 100_000


def convergence(draws: np.ndarray) -> dict[str, np.ndarray]:
    """Each of `MEASURES`, from axes (chain, draw, ...). NaN where there are too few draws or chains, or a NaN."""
    chains, length, *shape = draws.shape
    rows = np.moveaxis(draws.reshape(chains, length, -1), -1, 0)
    results, step = np.full((len(MEASURES), len(rows)), np.nan), max(_BATCH // max(chains * length, 1), 1)
    with np.errstate(all="ignore"):
        scores = _normal_scores(np.arange(1, 2 * chains * (length // 2) + 1))
        for first in range(0, len(rows) if length >= 4 else 0, step):
            batch = np.ascontiguousarray(rows[first : first + step], float)
            results[:, first : first + step] = np.where(np.isnan(batch).any(axis=(1, 2)), np.nan, _of(batch, scores))
    return {name: result.reshape(shape) for name, result in zip(MEASURES, results, strict=True)}


def bfmi(energy: np.ndarray) -> float:
    """The least of the chains' (Betancourt 2016), from axes (chain, draw)."""
    with np.errstate(all="ignore"):
        return float(np.min(np.sum(np.diff(energy) ** 2, axis=1) / energy.var(axis=1) / energy.shape[1]))


def _of(draws: np.ndarray, scores: np.ndarray) -> list[np.ndarray]:
    """Axes are (quantity, chain, draw), here and below."""
    count, chains, length = draws.shape
    halves = np.concatenate([draws[..., : length // 2], draws[..., -(length // 2) :]], axis=1)
    normal, ordered = _ranked(halves, scores)
    median = ordered[:, ordered.shape[1] // 2 - 1 : ordered.shape[1] // 2 + 1].mean(axis=1)
    folded = _ranked(np.abs(halves - median[:, None, None]), scores)[0]
    tails = np.quantile(draws.reshape(count, -1) if length % 2 else ordered, [0.05, 0.95], axis=1)
    return [
        _ess(normal),
        np.minimum(*(_ess((halves <= limit[:, None, None]).astype(float)) for limit in tails)),
        np.fmax(_r_hat(normal), _r_hat(folded)) if chains > 1 else np.full(count, np.nan),
    ]


def _normal_scores(ranks: np.ndarray) -> np.ndarray:
    return special.ndtri((ranks - 3 / 8) / (ranks.shape[-1] + 1 / 4))


def _ranked(draws: np.ndarray, scores: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The normal score of each draw's rank among all chains, and the draws in order. Ties share their mean rank."""
    rows = draws.reshape(len(draws), -1)
    normal, ordered = np.empty_like(rows), np.empty_like(rows)
    for at, row in enumerate(rows):
        order = row.argsort()
        ordered[at] = row[order]
        normal[at, order] = scores
        # NUTS repeats a draw now and then. Only those few ranks need mending.
        if len(tied := np.flatnonzero(ordered[at, 1:] == ordered[at, :-1])):
            tied = np.append(tied, tied + 1)
            first, after = (ordered[at].searchsorted(ordered[at, tied], side) for side in ("left", "right"))
            normal[at, order[tied]] = special.ndtri(((first + after + 1) / 2 - 3 / 8) / (len(row) + 1 / 4))
    return normal.reshape(draws.shape), ordered


def _r_hat(draws: np.ndarray) -> np.ndarray:
    between, within = draws.mean(axis=2).var(axis=1, ddof=1), draws.var(axis=2, ddof=1).mean(axis=1)
    return np.sqrt(between / within + 1 - 1 / draws.shape[2])


def _ess(draws: np.ndarray) -> np.ndarray:
    """The autocorrelations are summed in pairs while those are positive, and made to fall."""
    count, chains, length = draws.shape
    means, padded = draws.mean(axis=2, keepdims=True), scipy.fft.next_fast_len(2 * length, real=True)
    spectrum = scipy.fft.rfft(draws - means, padded)
    covariance = scipy.fft.irfft((spectrum.real**2 + spectrum.imag**2).mean(axis=1), padded)[:, :length] / length
    within = covariance[:, :1] * length / (length - 1)
    correlation = 1 - (within - covariance) / (covariance[:, :1] + means.var(axis=1, ddof=1))
    correlation[:, 0] = 1

    most = max((length - 1) // 2, 1)
    even = correlation[:, 0 : 2 * most : 2]
    pairs = even + correlation[:, 1 : 2 * most : 2]
    last = np.where((pairs <= 0).any(axis=1), (pairs <= 0).argmax(axis=1), most - 1)
    summed = np.sum(np.minimum.accumulate(pairs, axis=1), axis=1, where=np.arange(most) < last[:, None])
    # The first half of the pair that ends the sum makes it steadier for antithetic chains.
    at = np.arange(count), last
    time = 2 * summed - 1 + np.where((even[at] > 0) | (pairs[at] >= 0), even[at], 0)
    size = chains * length
    return np.where(np.ptp(draws, axis=(1, 2)) > 0, size / np.maximum(time, 1 / np.log10(size)), size)
