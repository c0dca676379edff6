"""What a reader should know of how the draws were made: their modes, and any run beyond the first."""

from collections.abc import Iterator

import numpy as np

from bayescov.notes import Note
from bayescov.posterior.posterior import Posterior
from bayescov.sampling.draws import MATTERS, NOTABLE, Mode

_MOST_NAMED = 3


def sampler_notes(posterior: Posterior) -> Iterator[str]:
    sampling = posterior.sampling
    modes = [each for each in sampling.modes if each["below"] < NOTABLE or each["share"] >= MATTERS]
    if sampling.next_mode_below is not None and (sampling.next_mode_below < NOTABLE or len(modes) > 1):
        yield Note(
            f"The posterior has several modes. Of those found, the second lies {sampling.next_mode_below:.1f} log "
            f"units below the highest.{_shares(posterior, modes)}{_how_weighed(modes)}",
            "Check that the estimates make sense, and that another seed finds the same.",
        )
    if sampling.earlier_divergences:
        yield Note(
            f"In a first run, {sampling.earlier_divergences} of {sampling.chains * sampling.draws} draws diverged. "
            f"These are from a second, with shorter steps (`target_accept` {sampling.target_accept:g}).",
            for_readers=f"These draws replace a first run, in which {sampling.earlier_divergences} diverged.",
        )
    if sampling.thinning > 1:
        yield Note(
            f"{sampling.draws:,} draws a chain were too few for R-hat or ESS, so each chain went on to "
            f"{sampling.thinning * sampling.draws:,}, and one draw in {sampling.thinning} was kept.",
            for_readers="",
        )


def _shares(posterior: Posterior, modes: list[Mode]) -> str:
    """Each mode's share of the mass, and the parameters that tell the modes apart most."""
    labels = {
        f"{row.variable}{[int(each) for each in row.at] if row.at else ''}": label
        for label, row in posterior.quantities.items()
    }
    names = [name for name in (modes[0]["values"] if modes else ()) if name in labels]

    def distance(name: str) -> float:
        first_chain = posterior.values_of(labels[name])[: posterior.sampling.draws]
        return float(np.ptp([each["values"][name] for each in modes]) / (first_chain.std() + 1e-300))

    named, places = sorted(names, key=distance, reverse=True)[:_MOST_NAMED], []
    # The second is shown even if it is slight, since the note gives its height.
    for each in (shown := [each for at, each in enumerate(modes) if at < 2 or each["share"] >= MATTERS]):
        share = f"{each['share']:.0%}" if each["share"] >= 0.01 else "under 1%"
        places.append(f"{share} at " + ", ".join(f"{labels[name]} = {each['values'][name]:.3g}" for name in named))
    places += [f"next to none at {len(modes) - len(shown)} more"] * (len(modes) > len(shown))
    return f" Their shares of the mass are about {'; '.join(places)}." if names else ""


def _how_weighed(modes: list[Mode]) -> str:
    ways = {each.get("weighed_by") for each in modes if each["share"] >= MATTERS}
    if sum(each["share"] >= MATTERS for each in modes) < 2:
        return ""
    if None in ways:
        return " The draws do not weigh them."
    how = "The chains pass between them" if "visits" in ways else "Each that matters was sampled by itself and weighed"
    return f" {how}, so the draws have them in these shares, and a mean or an interval may span the gap between them."
