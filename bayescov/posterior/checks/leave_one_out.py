"""The terms that LOO needs: the log density of each report given all the others, at each draw.

For independent reports that is the log likelihood. An autocorrelated report also shapes the next one's mean, so
leaving it out takes both terms away, and puts back the next one's density with this report summed out (Buerkner,
Gabry and Vehtari 2021):

    p(y[i] | the others) = p(y[i] | y[i-1]) p(y[i+1] | y[i]) / sum over y of p(y | y[i-1]) p(y[i+1] | y)
"""

import numpy as np
import xarray as xr
from scipy.special import logsumexp

from bayescov.core.context import NumericContext
from bayescov.core.data import Reports
from bayescov.core.observation.observation import Observation
from bayescov.posterior.ensemble import Ensemble, Paths
from bayescov.posterior.groups import draws_last
from bayescov.posterior.posterior import Posterior, cached_by_posterior

# The values summed over, in sds from a report's mean. They thin out into the tails, which may be heavy.
_FAR = np.array([4.3, 4.7, 5.2, 5.8, 6.5, 7.5])
_NODES = np.sinh(np.concatenate([-_FAR, np.linspace(-4, 4, 49), _FAR]))
# A very skewed count has much of its mass near 0, so these powers of its mean are among them too.
_NEAR_ZERO = np.linspace(0, 1, 10, endpoint=False)


@cached_by_posterior
def leave_one_out_terms(posterior: Posterior) -> xr.Dataset:
    terms = posterior.groups["log_likelihood"].copy()
    for part in posterior.parts:
        for series, observation in part.model.observations.items():
            if not observation.settings.autocorrelated:
                continue
            values = {name: draws_last(posterior.draws[part.prefix + name]) for name in part.drawn}
            ensemble = Ensemble(part.model, part.data, values, part.region)
            own = terms[part.prefix + series]
            following = _log_density_of_the_next(ensemble, observation, posterior.sampling.random_seed)
            given_the_rest = own.to_numpy().astype(float)
            given_the_rest[..., :-1] += own.to_numpy()[..., 1:] - following.T.reshape(*own.shape[:2], -1)
            terms[part.prefix + series] = own.copy(data=given_the_rest)
    return terms


def _log_density_of_the_next(ensemble: Ensemble, observation: Observation, seed: int) -> np.ndarray:
    """Of each report but the first, with the one before it summed out. Axes are (report, draw)."""
    assert ensemble.data is not None
    reports, observed = ensemble.data.reports(observation.series), observation.values(ensemble.data)

    def compute(context: NumericContext, paths: Paths) -> dict[str, np.ndarray]:
        return {"next": _summed_out(observation, context, observation.mean(context, paths, reports), reports, observed)}

    return ensemble.run(compute, ensemble.data.dates, seed=seed)["next"]


def _summed_out(
    observation: Observation, context: NumericContext, mean: np.ndarray, reports: Reports, observed: np.ndarray
) -> np.ndarray:
    own = observation.distribution(context, mean, reports)
    centre, width = (
        np.median(np.broadcast_to(each, (len(observed), context.draws)), axis=1) for each in (own.mean, own.width())
    )
    nodes = centre + np.maximum(width, 1.0 if observation.noise.counts else 0.0) * _NODES[:, None]
    if observation.noise.counts:
        edge = np.broadcast_to([[-1.0], [0.0]], (2, len(observed)))
        nodes = np.round(np.vstack([nodes, edge, (centre + 1) ** _NEAR_ZERO[:, None]]))
    nodes = np.sort(nodes, axis=0)
    # The trapezoid rule, which is the exact sum where the nodes are all the whole numbers.
    weights = np.log(np.gradient(nodes, axis=0))
    alone = np.array([own.log_density(each) for each in nodes]) + weights[..., None]
    after = [observation.distribution_after(context, mean, reports, each[:-1]).log_density(observed) for each in nodes]
    return np.asarray(logsumexp(alone[:, :-1] + np.array(after)[:, 1:], axis=0) - logsumexp(alone[:, :-1], axis=0))
