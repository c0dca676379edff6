"""Leave-one-out comparison of fits to the same observations."""

import math
from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from bayescov.errors import InputError
from bayescov.posterior import compat
from bayescov.posterior.posterior import Posterior

FEWEST_DRAWS = 100


def compare_loo(posteriors: Mapping[str, Posterior]) -> tuple[pd.DataFrame, list[str]]:
    """A row for each fit, the best first, and what a reader must know before relying on it."""
    (first_label, first), *others = posteriors.items()
    for label, other in others:
        if difference := _difference(first, other):
            raise InputError(
                f"LOO cannot compare {first_label!r} and {label!r}: {difference}. Fit them to the same reports "
                "with the same kind of likelihood, or score their forecasts with bayescov.backtest."
            )
    pointwise, rows = {}, {}
    for label, posterior in posteriors.items():
        draws = posterior.size
        if draws < FEWEST_DRAWS:
            raise InputError(f"LOO needs at least {FEWEST_DRAWS} draws, and {label!r} has {draws}. Raise `draws`.")
        group = posterior.groups["log_likelihood"]
        log_likelihood = np.concatenate([group[name].to_numpy() for name in _in_order(posterior)], axis=-1)
        if not np.isfinite(log_likelihood).all():
            raise InputError(f"Some draws of {label!r} give a report no probability, so LOO is undefined. Fit again.")
        size = posterior.sampling.effective_size
        if size is not None and size < FEWEST_DRAWS:
            raise InputError(
                f"LOO needs an effective size of {FEWEST_DRAWS}, and {label!r} has {size:.0f}. Run longer."
            )
        pointwise[label], pareto_k, p_loo = compat.loo(log_likelihood, None if size is None else size / draws)
        # The limit of Vehtari, Simpson, Gelman, Yao and Gabry (2024).
        high = int(np.sum(~(pareto_k <= min(1 - 1 / math.log10(draws), 0.7))))
        rows[label] = {"elpd": pointwise[label].sum(), "se": _error(pointwise[label]), "p_loo": p_loo}
        rows[label]["high_pareto_k"] = high
    frame = pd.DataFrame.from_dict(rows, orient="index").rename_axis("fit").sort_values("elpd", ascending=False)
    gaps = [pointwise[label] - pointwise[frame.index[0]] for label in frame.index]
    frame = frame.assign(elpd_diff=[gap.sum() for gap in gaps], dse=[_error(gap) for gap in gaps])
    return frame, list(_cautions(posteriors, frame))


def _error(pointwise: np.ndarray) -> float:
    return math.sqrt(len(pointwise) * pointwise.var())


def _in_order(posterior: Posterior) -> list[str]:
    return sorted(posterior.data.series)


def _difference(one: Posterior, other: Posterior) -> str | None:
    """How the observations of two fits differ, if they do."""
    if len(one.data.series) != len(other.data.series):
        return f"one observes {_in_order(one)} and the other {_in_order(other)}"
    for names in zip(_in_order(one), _in_order(other), strict=True):
        pairs = list(zip((one, other), names, strict=True))
        kinds = [each.model._observed[name].kind for each, name in pairs]
        if kinds[0] != kinds[1]:
            return f"one scores {kinds[0]} counts and the other {kinds[1]} counts"
        dates = [each.data.dates[each.data.reports(name).through] for each, name in pairs]
        if not dates[0].equals(dates[1]):
            spans = (f"{len(each)} reports from {each[0].date()} to {each[-1].date()}" for each in dates)
            return f"they score different dates ({', and '.join(spans)})"
        counts = [each.groups["observed_data"][name].to_numpy() for each, name in pairs]
        if (unequal := counts[0] != counts[1]).any():
            return f"their counts differ, first on {dates[0][unequal][0].date()}"
    return None


def _has_latent_values(posterior: Posterior) -> bool:
    return any(each.latent for each in posterior.model._parameters.values())


def _cautions(posteriors: Mapping[str, Posterior], frame: pd.DataFrame) -> Iterator[str]:
    if unreliable := list(frame.index[frame["high_pareto_k"] > 0]):
        yield f"The estimate is unreliable for {', '.join(unreliable)}: some reports have a high Pareto k."
    if latent := [label for label, each in posteriors.items() if _has_latent_values(each)]:
        yield f"For {', '.join(latent)}, each report is scored given latent values that its neighbours inform."
    observed = [observe for each in posteriors.values() for observe in each.model._observed.values()]
    if any(observe.kind == "cumulative" for observe in observed):
        yield "A cumulative count that is left out is still part of all later ones, which flatters every model."
    if len({observe._noise.counts for observe in observed}) > 1:
        yield "Densities are compared with probabilities of whole counts, which is fair only for counts well above 1."
    yield "LOO scores filling in a report, not forecasting."
