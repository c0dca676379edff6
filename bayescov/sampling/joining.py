"""Draws of a posterior with several modes, each in proportion to its mass.

Where chains pass between the modes, they weigh them by themselves. Otherwise each mode has its own run. The space is
then cut into one cell for each, and bridge sampling (Meng and Wong 1996) gives each cell's mass. Any cut gives the
right answer, so it does no harm if modes overlap or a chain strays into another's cell.
"""

from collections.abc import Sequence

import numpy as np
from scipy.special import expit, softmax

from bayescov.sampling.convergence import bfmi, convergence
from bayescov.sampling.draws import Mode
from bayescov.sampling.nuts import Chain
from bayescov.sampling.runs import Run, thinned
from bayescov.sampling.start import Rivals
from bayescov.sampling.tape.interpreter import Program
from bayescov.sampling.tape.recording import Tape
from bayescov.sampling.target import Target

# The R-hat above which chains are taken not to pass between modes: in their short pilots, and in a whole run.
_PILOTS_APART, _APART = 1.1, 1.05
# A cell's mass is estimated from so many stretches of its draws, whose differences give the error.
_BATCHES = 8
# A cell's draws are its own run's, if at least this share of that run stayed there.
_STAYED = 0.1


def _r_hat(points: np.ndarray) -> float:
    return float(convergence(points)["r_hat"].max())


def pilots_agree(points: np.ndarray) -> bool:
    return _r_hat(points) < _PILOTS_APART


def visits_all(points: np.ndarray, rivals: Rivals) -> bool:
    """Whether the chains agree, and all have been to each mode that seems to hold a hundredth of the mass."""
    visited = (rivals.nearest(points)[..., None] == np.flatnonzero(rivals.shares >= 0.01)).any(axis=1)
    return bool(visited.all()) and _r_hat(points) < _APART


def by_their_visits(chains: Chain, rivals: Rivals, modes: Sequence[Mode]) -> tuple[Chain, list[Mode]]:
    """For chains that pass between the modes. A draw belongs to the nearest."""
    nearest, weighed = rivals.nearest(chains["point"]), [each.copy() for each in modes]
    for own, at in enumerate(rivals.places):
        weighed[at].update({"share": float(np.mean(nearest == own)), "weighed_by": "visits"})
    return chains | {"mode": rivals.places[nearest]}, weighed


class _Chart:
    """A run's coordinates, in which its own mode is about a standard normal."""

    def __init__(self, run: Run, size: int) -> None:
        self.mapping, tape = run.tuned.reparameterisation, Tape(size)
        _, log_jacobian = self.mapping.record(tape, tape.inputs)  # type: ignore[union-attr]
        self._program = Program(tape, log_jacobian)
        # A recorded Jacobian lacks a constant, which differs from mode to mode.
        steps = 1e-4 * np.eye(size)
        slopes = (self.mapping.to_free(steps) - self.mapping.to_free(-steps)) / 2e-4
        self._constant = np.linalg.slogdet(slopes)[1] - self._program.outputs(np.zeros((1, size)))[0, 0]

    def log_jacobian(self, z: np.ndarray) -> np.ndarray:
        return self._program.outputs(z)[:, 0] + self._constant

    def claim(self, points: np.ndarray) -> np.ndarray:
        """The log density that the standard normal gives to points of the target."""
        z = self.mapping.from_free(points)
        return np.nan_to_num(-np.sum(z**2, axis=1) / 2 - self.log_jacobian(z), nan=-np.inf)


def _cell_of(points: np.ndarray, charts: Sequence[_Chart]) -> np.ndarray:
    return np.argmax([each.claim(points) for each in charts], axis=0)


def joined(
    target: Target, runs: Sequence[Run], rivals: Rivals, modes: Sequence[Mode], rng: np.random.Generator
) -> tuple[Chain, list[Mode]]:
    """From a run for each of the rivals. ``modes`` come back with their weights, and with each one's own checks."""
    count, draws = runs[0].asked.chains, runs[0].asked.draws
    each = [run.with_points(run.chains) for run in runs]
    # End to end: the first chain of each run, then the second of each, and so on.
    everything = {name: np.concatenate(np.hstack([one[name] for one in each])) for name in each[0]}
    with np.errstate(all="ignore"):
        charts = [_Chart(run, len(target.start)) for run in runs]
        cell_of = _cell_of(everything["point"], charts)
        run_of = np.tile(np.repeat(np.arange(len(runs)), runs[0].length), count)
        cells = [_draws_in(everything, cell_of == at, run_of == at, count) for at in range(len(runs))]
        masses = np.array([_log_masses(target, charts, at, cell["point"], rng) for at, cell in enumerate(cells)])
    shares = softmax(masses[:, 0])
    errors = softmax(masses[:, 1:], axis=0).std(axis=1, ddof=1) / np.sqrt(_BATCHES)

    # Each chain has each mode's share of draws, in a random order.
    ends = np.floor(draws * np.cumsum(shares) / shares.sum() + 0.5).astype(int)
    kept = np.diff(ends, prepend=0)
    order = rng.permuted(np.tile(np.repeat(np.arange(len(runs)), kept), (count, 1)), axis=1)
    chains = {name: np.zeros((count, draws, *values.shape[1:]), values.dtype) for name, values in everything.items()}
    weighed = [each.copy() for each in modes]
    for own, (at, cell) in enumerate(zip(rivals.places, cells, strict=True)):
        mode = weighed[at]
        mode.update({"share": float(shares[own]), "error": float(errors[own]), "weighed_by": "bridge sampling"})
        if kept[own]:
            for name, values in thinned(cell, kept[own]).items():
                chains[name][order == own] = values.reshape(-1, *values.shape[2:])
            checks = convergence(cell["point"])
            mode["r_hat"] = float(checks["r_hat"].max())
            mode["ess"] = float(np.minimum(checks["ess_bulk"], checks["ess_tail"]).min())
            mode["bfmi"] = bfmi(cell["energy"])
    return chains | {"mode": rivals.places[order]}, weighed


def _draws_in(everything: Chain, in_the_cell: np.ndarray, of_its_run: np.ndarray, count: int) -> Chain:
    """As chains, which are the run's own if none has strayed. Strays from other runs move in worse coordinates."""
    positions = np.flatnonzero(in_the_cell & (of_its_run | (in_the_cell[of_its_run].mean() < _STAYED)))
    by_chain = positions[: len(positions) // count * count].reshape(count, -1)
    return {name: values[by_chain] for name, values in everything.items()}


def _log_masses(
    target: Target, charts: Sequence[_Chart], own: int, points: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Of one cell, from its draws and as many of a normal: first from all, and then from each batch of them."""
    if not points.size:
        # Even the chains that began there left it at once.
        return np.full(1 + _BATCHES, -np.inf)
    chart, density, points = charts[own], Program(target.tape), points.reshape(-1, points.shape[-1])
    points = np.resize(points, (max(len(points), _BATCHES), points.shape[1]))
    z = chart.mapping.from_free(points)
    mean, sd = z.mean(axis=0), np.maximum(z.std(axis=0), 0.1)

    def log_ratios(z: np.ndarray, points: np.ndarray) -> np.ndarray:
        normal = -np.sum(((z - mean) / sd) ** 2 / 2 + np.log(sd), axis=1)
        return np.nan_to_num(density.outputs(points)[:, 0] + chart.log_jacobian(z) - normal, nan=-np.inf)

    proposed = mean + sd * rng.standard_normal(z.shape)
    free = chart.mapping.to_free(proposed)
    at_draws = log_ratios(z, points)
    at_proposals = np.where(_cell_of(free, charts) == own, log_ratios(proposed, free), -np.inf)
    batches = zip(np.array_split(at_draws, _BATCHES), np.array_split(at_proposals, _BATCHES), strict=True)
    return np.array([_bridged(*pair) for pair in ((at_draws, at_proposals), *batches)])


def _bridged(at_draws: np.ndarray, at_proposals: np.ndarray) -> float:
    """The log mass by the optimal bridge, from the log of the density over the normal's at equally many of each."""
    log_mass = float(np.median(at_draws))
    for _ in range(200):
        inward, outward = expit(at_proposals - log_mass).sum(), expit(log_mass - at_draws).sum()
        change = np.log(max(inward, 1e-9) / max(outward, 1e-9))
        log_mass += change
        if abs(change) < 1e-6:
            break
    return log_mass
