"""What the sampler is told of the epidemic models in a PyMC model."""

from collections.abc import Mapping

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayescov.core.pool import Pool, pool_in
from bayescov.core.problem import Problem, draw_priors, problems_in
from bayescov.core.pymc_model import SymbolicContext
from bayescov.sampling.hints import Curve, Hints
from bayescov.sampling.target import Target, interpreted


def target_of(model: Problem | Pool | pm.Model) -> Target:
    with interpreted():
        graph = model if isinstance(model, pm.Model) else model.to_pymc()
    parts, pool = problems_in(graph), pool_in(graph)
    unknowns = {prefix + name: each for prefix, part in parts.items() for name, each in part.unknowns.items()}
    unknowns |= pool.unknowns if pool else {}
    hints = Hints(
        start={name: each.start for name, each in unknowns.items() if graph.named_vars.get(name) in graph.free_RVs},
        coordinates=[(prefix, each) for prefix, part in parts.items() for each in part.model.coordinates(part.data)],
        curve=_curve(graph, parts),
        target_accept=max((each.model.outline.target_accept for each in parts.values()), default=Hints.target_accept),
        draw_prior=model.draw_prior if isinstance(model, Pool) else lambda count, rng: draw_priors(graph, count, rng),
        trusted=not isinstance(model, pm.Model),
    )
    return Target(graph, hints)


def _curve(graph: pm.Model, parts: Mapping[str, Problem]) -> Curve | None:
    """A ridge is mapped by the size of one epidemic."""
    if len(parts) != 1:
        return None
    ((prefix, problem),) = parts.items()
    context, columns = SymbolicContext(problem.model.outline, problem.data, graph, prefix), []
    for series, observation in problem.model.observations.items():
        if graph.named_vars.get(prefix + series) not in graph.observed_RVs:
            return None
        reports = problem.data.reports(series)
        distribution = observation.distribution(context, context.constant(f"{series}_expected"), reports)
        baseline = np.full(len(reports.counts), reports.before * (observation.kind == "cumulative"))
        moments = pt.broadcast_arrays(distribution.mean, distribution.width())
        columns.append((*moments, observation.values(problem.data), baseline))
    means, sds, observed, baselines = zip(*columns, strict=True)
    return Curve(pt.concatenate(means), pt.concatenate(sds), np.hstack(observed), np.hstack(baselines))
