"""Where the chains start, and the reparameterisation that they first move in."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import softmax

from bayescov.sampling.draws import MATTERS, Mode
from bayescov.sampling.modes import NEGLIGIBLE, Climb, Search, climb, jittered, prior_sd_of
from bayescov.sampling.reparameterisations.affine import Affine, laplace
from bayescov.sampling.reparameterisations.blocks import Blocks
from bayescov.sampling.reparameterisations.centring import Levels
from bayescov.sampling.reparameterisations.hierarchy import Hierarchical, about_a_mode, blocks_of
from bayescov.sampling.reparameterisations.ridge_map import RidgeMap
from bayescov.sampling.reparameterisations.ridge_points import explore
from bayescov.sampling.tape.interpreter import Program
from bayescov.sampling.target import Target

# On the unconstrained scale, a Laplace approximation that is wider than this and the prior reflects a flat spot.
_WIDEST_SD = 2.0
# Draws from a good Laplace approximation lie half a unit below the mode for each dimension. On a
# curved ridge, over a quarter of them lie this many units down.
_CURVED = 3.0
# A ridge is mapped for up to this many parameters, from at least this many points for each.
_MOST_ON_A_RIDGE, _FEWEST_POINTS = 16, 20
# A mode is no place to start if a point on the way up to it has this much more log mass around it.
_MORE_MASS, _POINTS_ON_THE_WAY = 4.0, 8
# A user's model is also climbed from so many draws of its prior: fewer, beyond so many parameters.
_FROM_THE_PRIOR, _IF_LARGE, _LARGE = 20, 6, 30
# Of a mode, so many values are recorded.
_MOST_VALUES = 200


@dataclass(frozen=True, eq=False)
class Rivals:
    """Two or more modes that matter: their ``places`` among those found, their ``points``, and Laplace's ``shares``.

    ``start_each`` gives a start for each by itself.
    """

    places: np.ndarray
    points: np.ndarray
    shares: np.ndarray
    distance: Callable[[np.ndarray, np.ndarray], np.ndarray]
    start_each: Callable[[], list["Start"]]
    each_has_a_chain: bool = False

    def nearest(self, points: np.ndarray) -> np.ndarray:
        return np.argmin([self.distance(points, each) for each in self.points], axis=0)


@dataclass(frozen=True)
class Start:
    """``points`` has a row for each chain. Unless they are ``near_a_mode``, the chains have yet to find the bulk."""

    reparameterisation: Affine | RidgeMap | Hierarchical
    points: np.ndarray
    prior_sd: np.ndarray
    near_a_mode: bool
    modes: Sequence[Mode] = ()
    rivals: Rivals | None = None


def find_start(
    target: Target,
    chains: int,
    rng: np.random.Generator,
    ridge_points: int = 0,
    tick: Callable[[], None] = lambda: None,
) -> Start:
    """A Laplace approximation or, where that shows a curved ridge, a map of the ridge."""
    size, prior_sd = len(target.start), prior_sd_of(target, rng)
    widest = np.maximum(prior_sd, _WIDEST_SD)
    nearby = jittered(target, target.start, lambda z: 0.1 * z, rng)
    if levels := Levels.of(target, np.arange(size)):
        first = target.start if target.start_is_usable else nearby
        found = about_a_mode(target.tape, levels, first, blocks_of(levels, target, nearby), widest, rng, tick)
        density = Program(target.tape.after(found.record))
        z = [jittered(density, np.zeros(size), lambda z: 2 * z, rng, 2.0 * size + 10) for _ in range(chains)]
        return Start(found, found.to_free(np.array(z)), prior_sd, near_a_mode=False)
    blocks = Blocks.of(target, nearby)

    def around(normal: Affine, centres: np.ndarray) -> np.ndarray:
        return np.array(
            [jittered(target, each, lambda z: normal.step(2 * z), rng, 2.0 * size + 10) for each in centres]
        )

    def approximation(point: np.ndarray) -> Affine:
        tick()
        return laplace(target, point, blocks, widest)

    if blocks.groups or target.variables.hierarchical or not target.hints.trusted:
        way = climb(target, target.start if target.start_is_usable else nearby, tick).way
        best, top = _with_most_mass(target, way, approximation)
        if blocks.groups or best is not top:
            return Start(best, around(best, np.tile(best.centre, (chains, 1))), prior_sd, near_a_mode=False)

    search = Search(target, chains, prior_sd, rng, tick)
    normal = approximation(search.best)
    curved = _is_curved(target, normal, rng)
    search.by_valleys = not (curved and target.curve)
    if search.by_valleys and not (target.hints.trusted or target.variables.hierarchical):
        search.spread_out(_FROM_THE_PRIOR if size <= _LARGE else _IF_LARGE)
    # A wider search would double the time of a plain fit, so it waits for a sign that the posterior is rough.
    if (curved and size <= _MOST_ON_A_RIDGE) or len(search.modes) > 1:
        search.widen()
    if search.best is not normal.centre:
        normal = approximation(search.best)
        curved = _is_curved(target, normal, rng)
    if target.variables.hierarchical and _log_mass(target, normal) < _log_mass(target, top) - _MORE_MASS:
        # The first climb stopped at a local mode, and a later one fell into a funnel.
        return Start(top, around(top, np.tile(top.centre, (chains, 1))), prior_sd, near_a_mode=False)

    def start_at(ends: np.ndarray, normal: Affine, curved: bool) -> Start:
        may_map = curved and 1 < size <= _MOST_ON_A_RIDGE and ridge_points >= _FEWEST_POINTS * size
        if may_map and (ridge := explore(target, ends, normal.scale, ridge_points, rng, tick)):
            return Start(RidgeMap.along(ridge, rng), search.one_near_each(ends, ridge.points), prior_sd, True)
        return Start(normal, around(normal, ends), prior_sd, True)

    def start_each() -> list[Start]:
        normals = [approximation(point) for point in points]
        return [start_at(np.tile(each.centre, (chains, 1)), each, _is_curved(target, each, rng)) for each in normals]

    ends, climbs = search.ends(chains), search.modes
    modes = _weighed(target, climbs, approximation)
    # Laplace's approximation can be far out, so a high mode matters whatever it says.
    places = np.flatnonzero([each["share"] >= MATTERS or each["below"] < NEGLIGIBLE for each in modes])
    if len(places) < 2:
        return replace(start_at(ends, normal, curved), modes=modes)
    points, shares = np.array([climbs[at].point for at in places]), np.array([modes[at]["share"] for at in places])
    rivals = Rivals(places, points, shares, search.distance, start_each)
    if len(set(rivals.nearest(ends))) < len(places):
        return Start(normal, ends, prior_sd, True, modes, rivals)
    return replace(start_at(ends, normal, curved), modes=modes, rivals=replace(rivals, each_has_a_chain=True))


def _weighed(target: Target, climbs: list[Climb], approximation: Callable[[np.ndarray], Affine]) -> list[Mode]:
    """Nothing for a lone mode."""
    if len(climbs) < 2:
        return []
    shares = softmax([_log_mass(target, approximation(each.point)) for each in climbs])
    values = target.constrain(np.array([each.point for each in climbs]))
    entries = [
        (f"{name}{list(index) if index else ''}", value[index])
        for name, value in sorted(values.items(), key=lambda item: item[1].size)
        for index in np.ndindex(value.shape[:-1])
    ]
    return [
        {
            "below": climbs[0].height - each.height,
            "share": float(shares[at]),
            "values": {label: float(value[at]) for label, value in entries[:_MOST_VALUES]},
        }
        for at, each in enumerate(climbs)
    ]


def _log_mass(target: Target, normal: Affine) -> float:
    return target(normal.centre)[0] + normal.log_volume


def _with_most_mass(
    target: Target, way: list[tuple[float, np.ndarray]], approximation: Callable[[np.ndarray], Affine]
) -> tuple[Affine, Affine]:
    """The approximations at the best point of a climb and at its top, which is the best unless it is clearly not.

    A hierarchical model's density is highest in the neck of a funnel, where there is no mass.
    """
    heights = np.array([height for height, _ in way])
    drops = np.geomspace(1, max(min(np.ptp(heights), 30 * len(way[0][1])), 1), _POINTS_ON_THE_WAY)
    positions = np.unique(np.maximum(np.searchsorted(heights, heights[-1] - drops, side="right") - 1, 0))
    top = approximation(way[-1][1])
    best = max((approximation(way[at][1]) for at in positions), key=lambda each: _log_mass(target, each))
    return best if _log_mass(target, best) > _log_mass(target, top) + _MORE_MASS else top, top


def _is_curved(target: Target, normal: Affine, rng: np.random.Generator) -> bool:
    size = len(normal.centre)
    heights = [target(point)[0] for point in normal.to_free(rng.standard_normal((60, size)))]
    return bool(np.mean(np.less(heights, target(normal.centre)[0] - _CURVED * size)) > 0.25)
