"""A model and its data as the sampler's target."""

from typing import TYPE_CHECKING

import numpy as np
import pytensor.tensor as pt

from bayescov.core.data import Data
from bayescov.core.pymc_model import build
from bayescov.sampling.hints import Curve, Hints
from bayescov.sampling.target import Target, interpreted

if TYPE_CHECKING:
    from bayescov.api.model import Model


def target_of(model: "Model", data: Data) -> Target:
    unknowns = model._resolve(data).unknowns

    def draw_prior(count: int, rng: np.random.Generator) -> dict[str, np.ndarray]:
        values: dict[str, np.ndarray] = {}
        for name, each in unknowns.items():
            values[name] = each.draw(rng, count, values)
        return values

    with interpreted():
        graph = build(model, data)
    tags = [graph[name].tag for name in model._observed]
    reports = [(data.reports(name), observe.kind) for name, observe in model._observed.items()]
    curve = Curve(
        pt.concatenate([tag.mean for tag in tags]),
        pt.concatenate([pt.broadcast_arrays(tag.sd, tag.mean)[0] for tag in tags]),
        np.hstack([observe._observed(name, data) for name, observe in model._observed.items()]),
        np.hstack([np.full(len(each.counts), each.before * (kind == "cumulative")) for each, kind in reports]),
    )
    start = {name: each.start for name, each in unknowns.items()}
    coordinates = [("", each) for each in model._coordinates(data)]
    return Target(graph, Hints(start, coordinates, curve, model._target_accept, draw_prior, trusted=True))
