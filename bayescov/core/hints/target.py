"""What the sampler is told of the epidemic models in a PyMC model."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayescov.core.binding.problem import Problem, draw_priors, problems_in
from bayescov.core.binding.pymc_model import SymbolicContext
from bayescov.core.hints.walks import walk_coordinates, walks_of
from bayescov.core.moving.varying import Steps
from bayescov.core.pooling.hierarchy import Pool, pool_in
from bayescov.sampling.hints import Curve, Hierarchy, Hints
from bayescov.sampling.target import Target, interpreted

# The errors of a step add up over regions, so from this many the usual target gives shorter steps than a higher
# one does in a lone region.
_MANY = 10


def target_of(model: Problem | Pool | pm.Model) -> Target:
    with interpreted():
        graph = model if isinstance(model, pm.Model) else model.to_pymc()
    parts, pool = problems_in(graph), pool_in(graph)
    unknowns = {prefix + name: each for prefix, part in parts.items() for name, each in part.unknowns.items()}
    unknowns |= pool.unknowns if pool else {}
    curves = {prefix: _curve(graph, prefix, problem) for prefix, problem in parts.items()}
    pooled = {prefix: (pool, region) for region, prefix in pool.prefixes.items()} if pool else {}
    coordinates = []
    for prefix, part in parts.items():
        coordinates += [("", each) for each in walk_coordinates(graph, prefix, part, pooled.get(prefix))]
        coordinates += [(prefix, each) for each in part.model.coordinates(part.data)]
    hints = Hints(
        start={name: each.start for name, each in unknowns.items() if graph.named_vars.get(name) in graph.free_RVs},
        coordinates=coordinates,
        # A ridge is mapped by the size of one epidemic.
        curve=next(iter(curves.values())) if len(curves) == 1 else None,
        target_accept=max((_target_accept(each, len(parts)) for each in parts.values()), default=Hints.target_accept),
        draw_prior=model.draw_prior if isinstance(model, Pool) else lambda count, rng: draw_priors(graph, count, rng),
        trusted=not isinstance(model, pm.Model),
        walks=[each for prefix, part in parts.items() for each in walks_of(graph, prefix, part, curves[prefix])],
        hierarchy=_hierarchy(pool) if pool else None,
    )
    return Target(graph, hints)


def _target_accept(problem: Problem, regions: int) -> float:
    """A walk in a rate of an ODE is steered less well in the tails, where nearly every run at 0.95 diverges."""
    outline = problem.model.outline
    walks = any(isinstance(each, Steps) and each.rate in outline.rates for each in outline.parameters.values())
    usual = min(outline.target_accept, Hints.target_accept) if regions >= _MANY else outline.target_accept
    return max(usual, 0.99 if walks and outline.states else 0)


def _hierarchy(pool: Pool) -> Hierarchy:
    own = [[prefix + name for name in part.unknowns] for prefix, part in pool.parts.items()]
    return Hierarchy(list(pool.linked_names.values()), own)


def _curve(graph: pm.Model, prefix: str, problem: Problem) -> Curve | None:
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
