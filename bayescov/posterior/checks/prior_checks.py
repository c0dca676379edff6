"""Where a prior, and not the data, decides an estimate."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from bayescov.core import priors
from bayescov.core.binding.part import Part
from bayescov.core.link import Link
from bayescov.core.parameters import FromData, Unknown
from bayescov.core.priors import quantile
from bayescov.errors import some
from bayescov.notes import Note
from bayescov.posterior.groups import draws_last
from bayescov.posterior.posterior import Posterior

# Between these contractions the posterior's sd is from 1.15 to 0.87 of the prior's.
_WIDER_BELOW, _UNINFORMED_BELOW = -1 / 3, 0.25
_NOTABLE_CUT = 0.05
# The 5% quantile of the draws' distances from a limit, over their median. It is 0.07 to 0.1 where the density is
# highest at the limit, and passes this where the mode lies about one sd away.
_AT_THE_LIMIT = 0.17
_FEWEST_DRAWS = 100


def repeating_the_prior(contraction: Mapping[str, float], shift: Mapping[str, float]) -> list[str]:
    return [
        name for name, each in contraction.items() if _WIDER_BELOW < each < _UNINFORMED_BELOW and abs(shift[name]) < 1
    ]


def prior_notes(posterior: Posterior, contraction: Mapping[str, float], shift: Mapping[str, float]) -> Iterator[str]:
    unknowns = {posterior.shown(name): each for name, each in posterior.problem.unknowns.items()}
    cuts = posterior.problem.by_name(lambda part: dict(_cuts(part)))
    if piled := [f"{name} ({limit})" for name, limit in at_a_limit(posterior).items()]:
        yield Note(
            f"The posterior piles against a limit of the prior for {some(piled, 12)}. There the limit decides, and not "
            "the data.",
            "Unless values beyond it are impossible, widen the prior.",
        )
    if cut := [f"{posterior.shown(name)} ({text})" for name, text in cuts.items()]:
        yield Note(f"Part of the prior's mass is cut off for {some(cut, 12)}.", "If you mean that, state the limit.")
    if uninformed := repeating_the_prior(contraction, shift):
        yield f"The data hardly inform {some(uninformed, 12)}: those estimates repeat the priors."
    if wider := [name for name, each in contraction.items() if each <= _WIDER_BELOW]:
        yield Note(f"The posterior is wider than the prior for {some(wider, 12)}.", "Look for several modes.")
    flat = {name for name, each in unknowns.items() if each.prior.family == "Uniform"}
    if far := [f"{name} ({each:+.1f} sd)" for name, each in shift.items() if abs(each) > 3 and name not in flat]:
        yield f"The posterior lies far in the prior's tail for {some(far, 12)}: prior and data disagree."


def _cuts(part: Part) -> Iterator[tuple[str, str]]:
    for name, unknown in part.unknowns.items():
        if 1 - unknown.share_kept > _NOTABLE_CUT:
            ends = (("below", unknown.prior.lower), ("above", unknown.prior.upper))
            yield (
                name,
                f"{1 - unknown.share_kept:.0%}, "
                + " and ".join(f"{side} {end:,.4g}" for side, end in ends if np.isfinite(end)),
            )
        # A prior that is set from the data names its cut already.
        elif unknown.at_most in part.unknowns and not isinstance(part.model.outline.parameters[name].setting, FromData):
            limits = unknown.at_most_times * quantile(
                part.unknowns[str(unknown.at_most)].prior, (np.arange(20) + 0.5) / 20
            )
            if (lost := np.mean([priors.mass_between(unknown.prior, each, np.inf) for each in limits])) > _NOTABLE_CUT:
                yield name, f"{lost:.0%}, above {unknown.at_most}"


def at_a_limit(posterior: Posterior) -> dict[str, str]:
    """Each parameter whose posterior is highest at an abrupt end of its prior, and mostly in the quarter there."""
    found = {}
    for name, side, limit, quartile, text in _abrupt_ends(posterior) if posterior.size >= _FEWEST_DRAWS else ():
        distances = side * (limit - draws_last(posterior.draws[name]))
        near, median = np.quantile(distances, [0.05, 0.5])
        if near < _AT_THE_LIMIT * median and np.mean(distances < side * (limit - quartile)) > 0.5:
            found[posterior.shown(name)] = f"{'upper' if side > 0 else 'lower'} limit {text}"
    return found


def _abrupt_ends(posterior: Posterior) -> Iterator[tuple[str, int, Any, Any, str]]:
    """The parameter, -1 or 1 for the side, the limit, the prior's quartile on that side, and the limit as text."""
    for name, text in posterior.additions.priors.items():
        if text.startswith(("Uniform", "Truncated")) and name in posterior.groups.get("prior", ()):
            prior, drawn = (draws_last(posterior.groups[group][name]) for group in ("prior", "posterior"))
            for side in (-1, 1) if prior.ndim == 1 else ():
                limit = side * np.max(side * np.append(prior, drawn))
                yield name, side, limit, np.quantile(prior, 0.5 + side / 4), f"{limit:,.3g}"
    for part in posterior.parts:
        for name, unknown in part.unknowns.items():
            if not unknown.start.shape:
                above = (
                    {unknown.at_most: draws_last(posterior.draws[part.prefix + unknown.at_most])}
                    if unknown.at_most
                    else {}
                )
                yield from ((part.prefix + name, *each) for each in _ends_of(unknown, above))


def _ends_of(unknown: Unknown, above: Mapping[str, np.ndarray]) -> Iterator[tuple[int, Any, Any, str]]:
    """A family that fades out or ends of its own accord, as a half-normal does, has no limit there."""
    prior, upper = unknown.prior, unknown.upper(above)
    abrupt = ("lower", "upper") if prior.family == "Uniform" else priors.cuts(prior)
    if "lower" in abrupt:
        yield -1, prior.lower, quantile(prior, 0.25, upper), f"{prior.lower:,.4g}"
    if "upper" in abrupt or above:
        yield 1, upper, quantile(prior, 0.75, upper), f"set by {unknown.at_most}" if above else f"{prior.upper:,.4g}"


def against_the_prior(posterior: Posterior) -> tuple[Mapping[str, float], Mapping[str, float]]:
    """Each parameter's contraction, and how far its mean has moved in prior sds."""
    contraction, shift = {}, {}
    for name, prior, drawn in _on_the_real_line(posterior):
        contraction[name], shift[name] = 1 - drawn.var() / prior.var(), (drawn.mean() - prior.mean()) / prior.std()
    return contraction, shift


def _on_the_real_line(posterior: Posterior) -> Iterator[tuple[str, np.ndarray, np.ndarray]]:
    """Each scalar parameter, with a sample of its prior and its draws."""
    for name in posterior.additions.priors:
        if name in posterior.groups.get("prior", ()) and posterior.draws[name].ndim == 2:
            prior, drawn = (draws_last(posterior.groups[group][name]) for group in ("prior", "posterior"))
            if drawn.dtype.kind == "f" and np.ptp(prior) > 0:
                # The file of a saved fit does not hold the limits of a user's variable, and its draws show them.
                low, high = min(prior.min(), drawn.min()), max(prior.max(), drawn.max())
                ends = (-np.inf, np.inf) if low <= 0 else (0, 1 if high < 1 else np.inf)
                yield name, Link(*ends).there(prior), Link(*ends).there(drawn)
    # Evenly spaced quantiles give the prior's moments without Monte Carlo error.
    grid = (np.arange(2000) + 0.5) / 2000
    for part in posterior.parts:
        for name, unknown in part.unknowns.items():
            if not unknown.start.shape:
                values = {
                    each: draws_last(posterior.draws[part.prefix + each]) for each in (name, unknown.at_most) if each
                }
                above = unknown.at_most or ""
                limit = {
                    above: part.unknowns[above].start if above in part.unknowns else np.median(values.get(above, 0))
                }
                prior = unknown.unconstrain(limit | {name: quantile(unknown.prior, grid, unknown.upper(limit))})
                yield posterior.shown(part.prefix + name), prior, unknown.unconstrain(values)
