"""From a target to posterior draws: the warm-up, NUTS, and what is done about a run that falls short."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from bayescov.errors import whole_number
from bayescov.progress import progress_bar
from bayescov.sampling import joining
from bayescov.sampling.draws import Draws, Mode, Sampling
from bayescov.sampling.nuts import Chain
from bayescov.sampling.process_state import one_blas_thread
from bayescov.sampling.runs import Run
from bayescov.sampling.start import Start
from bayescov.sampling.target import Target
from bayescov.sampling.walks.pilots import warm_up_walks
from bayescov.sampling.warm_up import Runner, Tuned, pilots_from, seeds_from, start_for

# If no more than this share of its draws diverge, a shorter step is likely to mend a run.
_MENDABLE = 0.02
# A run with fewer draws in all, or less tuning, than the defaults was meant to be short. No other is made longer
# than the third, in each chain.
_USUAL_DRAWS, _USUAL_TUNE, LONGEST_CHAIN = 4000, 1000, 8000


def sample(target: Target, sampling: Sampling, cores: int | None, progressbar: bool) -> Draws:
    cores = sampling.chains if cores is None else whole_number("cores", cores, 1)
    return _Sampler(target, sampling, cores, progressbar).first_draws()


class _Sampler:
    """It has one run, or one for each mode where chains cannot pass between them."""

    def __init__(self, target: Target, sampling: Sampling, cores: int, progressbar: bool) -> None:
        self._target, self._asked, self._cores, self._progressbar = target, sampling, cores, progressbar
        self._rng = np.random.default_rng(sampling.random_seed)
        self._accept = sampling.target_accept or target.hints.target_accept
        self._may_raise, self._earlier_divergences = sampling.target_accept is None, 0
        self._runs: list[Run] = []
        self._start: Start | None = None

    @contextmanager
    def _runner(self, description: str, iterations: int) -> Iterator[Runner]:
        bar = progress_bar(description, self._asked.chains * iterations, "draws", self._progressbar)
        # One BLAS thread: the matrices are small, and the draws must not depend on the number of cores.
        with bar, one_blas_thread:
            yield Runner(self._target, self._cores, bar)

    def first_draws(self) -> Draws:
        with self._runner("Preparing", self._asked.tune + self._asked.draws) as runner:
            self._begin(self._warm_up(runner))
            draws = self._advanced(runner, "Sampling")
            if self._should_part(draws):
                self._begin(self._warm_up_each_mode(runner))
                draws = self._advanced(runner, "Sampling each mode")
            fault = None if draws.sampling.interrupted else self._fault(draws)
            if not fault:
                return self._mended(runner, draws)
        self._target.fall_back(fault)
        return sample(self._target, self._asked, self._cores, self._progressbar)

    def _warm_up(self, runner: Runner) -> list[Tuned]:
        asked = self._asked
        if self._target.hints.walks:
            return [warm_up_walks(runner, asked.chains, asked.tune, asked.max_treedepth or 10, self._rng)]
        start = self._start = start_for(runner, asked.chains, asked.tune, self._rng)
        if not start.rivals or start.rivals.each_has_a_chain:
            tuned = self._pilots_from(runner, start)
            if not start.rivals or joining.pilots_agree(tuned.seen):
                return [tuned]
        return self._warm_up_each_mode(runner)

    def _pilots_from(self, runner: Runner, start: Start) -> Tuned:
        return pilots_from(start, runner, self._asked.tune, self._asked.max_treedepth or 10, self._rng)

    def _warm_up_each_mode(self, runner: Runner) -> list[Tuned]:
        assert self._start is not None
        assert self._start.rivals is not None
        runner.bar.total += len(self._start.rivals.points) * self._asked.chains * self._asked.tune
        return [self._pilots_from(runner, each) for each in self._start.rivals.start_each()]

    def _should_part(self, draws: Draws) -> bool:
        """Whether chains that seemed to pass between the modes in their pilots have not done so."""
        rivals = self._start and self._start.rivals
        if not rivals or len(self._runs) > 1 or draws.sampling.interrupted:
            return False
        return not joining.visits_all(self._points, rivals)

    def _fault(self, draws: Draws) -> str | None:
        return self._target.fault_among(np.vstack(list(self._points)), draws.statistics["diverging"].ravel())

    def _begin(self, tuned: list[Tuned]) -> None:
        self._runs = [Run(each, self._asked, seeds_from(self._rng, self._asked.chains)) for each in tuned]
        if self._may_raise and any(each.diverged for each in tuned):
            self._shorten_the_steps()

    def _shorten_the_steps(self) -> None:
        self._accept, self._may_raise = round(1 - (1 - self._accept) / 10, 6), False

    def _mended(self, runner: Runner, draws: Draws) -> Draws:
        """A few divergences are met with shorter steps, once."""
        diverged = draws.statistics["diverging"]
        if not self._may_raise or draws.sampling.interrupted or not 0 < diverged.mean() <= _MENDABLE:
            return draws
        self._shorten_the_steps()
        self._earlier_divergences = int(diverged.sum())
        # With the same seeds, so that asking for the higher target gives these very draws.
        self._runs = [each.afresh() for each in self._runs]
        return self._advanced(runner, "Sampling with shorter steps", draws)

    def _drawn_on(self, before: Draws) -> Draws:
        with self._runner("Drawing on", 0) as runner:
            return self._mended(runner, self._advanced(runner, "Drawing on", before))

    def _advanced(self, runner: Runner, description: str, before: Draws | None = None) -> Draws:
        """Take every run through its next stretch."""
        runner.bar.set_description(description)
        runner.bar.total = runner.bar.n + sum(each.next_iterations for each in self._runs)
        for run in self._runs:
            if run.advance(runner, self._accept):
                continue
            if before:
                # Ctrl-C must not cost the run that is whole.
                return replace(before, sampling=replace(before.sampling, interrupted=True), draw_on=None)
            if not self._runs[0].length:
                raise KeyboardInterrupt
            return self._draws(self._runs[0].thinned(), self._laplace_modes, interrupted=True)
        rivals = self._start and self._start.rivals
        if not rivals:
            return self._draws(self._runs[0].thinned(), self._laplace_modes)
        if len(self._runs) == 1:
            chains = self._runs[0].thinned()
            return self._draws(*joining.by_their_visits(chains, rivals, self._laplace_modes))
        rng = np.random.default_rng([self._asked.random_seed, 5])
        return self._draws(*joining.joined(self._target, self._runs, rivals, self._laplace_modes, rng))

    @property
    def _laplace_modes(self) -> list[Mode]:
        return list(self._start.modes if self._start else self._runs[0].tuned.modes)

    def _draws(self, chains: Chain, modes: list[Mode], interrupted: bool = False) -> Draws:
        """``chains`` have axes (chain, draw)."""
        asked, statistics, length = self._asked, dict(chains), self._runs[0].length
        self._points = statistics.pop("point")
        count, draws, size = self._points.shape
        points = self._points.reshape(-1, size)
        statistics["lp"] = self._target.log_densities(points).reshape(count, draws)
        done = replace(
            asked,
            draws=draws,
            chains=count,
            target_accept=self._accept,
            interrupted=interrupted,
            next_mode_below=modes[1]["below"] if modes else None,
            earlier_divergences=self._earlier_divergences,
            modes=modes,
            thinning=length // draws,
        )
        result = Draws(self._target.constrain(points), statistics, done)
        meant_to_be_short = asked.chains * asked.draws < _USUAL_DRAWS or asked.tune < _USUAL_TUNE
        if interrupted or meant_to_be_short or 2 * length > LONGEST_CHAIN:
            return result
        return replace(result, draw_on=lambda: self._drawn_on(result))
