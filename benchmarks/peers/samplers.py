"""One chain of each sampler on a model's posterior, for a budget of CPU time that includes its warm-up.

The peers are given the model's own priors and likelihood. They start at the mode, which they get for nothing,
and their compilation is not counted. bayescov's time includes building its density and finding the mode.
"""

import inspect
import signal
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import arviz
import numpy as np
import nutpie
import pytensor
import pytensor.tensor as pt
from nutpie.compiled_pyfunc import from_pyfunc
from pytensor.graph.replace import graph_replace
from pytensor.graph.traversal import ancestors

from bayescov.core.binding import problem as core
from bayescov.core.binding.part import Part
from bayescov.core.hints.target import target_of
from bayescov.ode.op import Solve
from bayescov.sampling.draws import Sampling
from bayescov.sampling.sampler import sample
from bayescov.sampling.start import find_start
from bayescov.sampling.tape.interpreter import Program, entry_points
from bayescov.sampling.tape.lowering import lower
from bayescov.sampling.tape.recording import Tape
from benchmarks.peers.problem import Problem
from benchmarks.peers.solvers import Run, diffrax_path
from benchmarks.peers.systems import model_and_data
from benchmarks.peers.timing import Timing

TUNE, DRAWS, SEEDS = 400, 10_000, (1, 2, 3)
FARTHEST = 7


@dataclass(frozen=True)
class Efficiency:
    """Of the worst parameter. R-hat compares the halves of the chain."""

    per_second: float
    ess: float
    r_hat: float
    spread: tuple[float, ...] = ()

    @classmethod
    def of(cls, draws: np.ndarray, seconds: float) -> "Efficiency | None":
        if len(draws) < 16:
            return None
        columns = draws[: len(draws) // 2 * 2].T.reshape(draws.shape[1], 2, -1)
        ess = float(np.min([arviz.ess(column) for column in columns]))
        return cls(ess / seconds, ess, float(np.max([arviz.rhat(column) for column in columns])))


class Posterior:
    """The model's log density, cut at its solver: ``values`` go in, and ``path`` comes out."""

    def __init__(self, problem: Problem) -> None:
        model, data, _ = model_and_data(problem.name)
        density = target_of(core.Problem((Part(model, data),)))
        self.size = len(density.start)
        centre = density.constrain(find_start(density, 1, np.random.default_rng(1)).reparameterisation.centre[None])
        self.mode = np.concatenate([each.unconstrain(centre) for each in Part(model, data).unknowns.values()])
        self.free, self.path = (pt.tensor(shape=(length,)) for length in (self.size, len(problem.times)))
        with pytensor.config.change_flags(mode="FAST_COMPILE", cxx=""):
            graph = model.build(data.cases)
            logp = graph.logp()
        values = pt.stack(graph.replace_rvs_by_values([graph[each.name] for each in problem.estimated]))
        (solve,) = {each.owner for each in ancestors([logp]) if each.owner and isinstance(each.owner.op, Solve)}
        # The likelihood reads one state, so all may as well be that one.
        logp = graph_replace(logp, {solve.outputs[0]: self.path[:, None] + np.zeros(len(model.outline.states))})
        entries = {graph.rvs_to_values[graph[name]]: self.free[at] for at, name in enumerate(density.variables.free)}
        self.logp, self.values = graph_replace([logp, values], entries)

    def through(self, run: Run, tolerance: float) -> Callable[[np.ndarray], tuple[float, np.ndarray]]:
        """All but the solver runs on bayescov's tape, which needs no compiling and is quicker than PyTensor."""
        weights = pt.dvector()
        count, size = self.values.type.shape[0], self.size
        transform = self._program(self.values @ weights, weights, count)
        density = self._program(self.logp, self.path, self.path.type.shape[0])

        def logp_and_gradient(free: np.ndarray) -> tuple[float, np.ndarray]:
            found: list[Any] = []

            def weigh(path: np.ndarray) -> np.ndarray:
                found.extend(density(np.concatenate([free, path])))
                return found[1][size:]

            # Some solvers have no limit on their steps, and one wild proposal would use up the budget.
            if not abs(free - self.mode).max() < FARTHEST:
                return -np.inf, np.zeros(size)
            with suppress(RuntimeError, ArithmeticError):
                path, by_values = run(transform(np.concatenate([free, np.zeros(count)]))[1][size:], tolerance, weigh)
                if by_values is None:
                    return density(np.concatenate([free, path]))[0], free
                return found[0], found[1][:size] + transform(np.concatenate([free, by_values]))[1][:size]
            return -np.inf, np.zeros(size)

        return logp_and_gradient

    def _program(self, output: Any, other: Any, length: int) -> Program:
        tape = Tape(self.size + length)
        tape.output = lower(tape, output, {self.free: tape.inputs[: self.size], other: tape.inputs[self.size :]})
        return Program(tape)


def _after_warm_up(draws: Any) -> np.ndarray:
    """A chain that has hardly finished tuning is judged by its second half."""
    return np.array(draws)[min(TUNE, len(draws) // 2) :]


def ours(problem: Problem, run: Run, timing: Timing, budget: float, seed: int) -> Efficiency | None:
    """A fit as it ships, with its own warm-up, tolerances and daily rates, stopped as by Ctrl-C."""
    model, data, _ = model_and_data(problem.name)
    target_of(core.Problem((Part(model, data),))), entry_points()
    signal.signal(signal.SIGPROF, signal.default_int_handler)
    signal.setitimer(signal.ITIMER_PROF, budget)
    started = time.process_time()
    try:
        draws = sample(
            target_of(core.Problem((Part(model, data),))), Sampling.checked(DRAWS, 1000, 1, None, 10, seed), 1, False
        )
    except KeyboardInterrupt:
        return None
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
    return Efficiency.of(np.vstack(list(draws.values.values())).T, time.process_time() - started)


def with_nutpie(problem: Problem, run: Run, timing: Timing, budget: float, seed: int) -> Efficiency | None:
    """For solvers with no sampler of their own: the quickest NUTS that PyMC offers, with a low-rank metric."""
    posterior = Posterior(problem)
    density = posterior.through(run, timing.tolerance)
    density(posterior.mode)
    compiled = from_pyfunc(
        posterior.size,
        lambda: density,
        lambda *_: lambda free: {"free": free.copy()},
        [np.dtype(float)],
        [(posterior.size,)],
        ["free"],
        make_initial_point_fn=lambda _: posterior.mode,
    )
    is_newer = "adaptation" in inspect.signature(nutpie.sample).parameters
    settings: dict[str, Any] = {"adaptation": "low_rank"} if is_newer else {"low_rank_modified_mass_matrix": True}
    settings |= {"blocking": False, "return_raw_trace": True, "progress_bar": False}
    started, trace = time.process_time(), None
    sampler = nutpie.sample(compiled, draws=DRAWS, tune=TUNE, chains=1, cores=1, seed=seed, **settings)
    while trace is None and time.process_time() - started < budget:
        with suppress(TimeoutError):
            trace = sampler.wait(timeout=0.1)
    batches = (trace or sampler.abort()).get_arrow_trace()[0]
    seconds = time.process_time() - started
    draws = [row for batch in batches for row in batch.column("free").to_pylist()]
    return Efficiency.of(_after_warm_up(draws), seconds)


def with_numpyro(problem: Problem, run: Run, timing: Timing, budget: float, seed: int) -> Efficiency | None:
    """NumPyro's NUTS with a dense metric, all in JAX."""
    import jax
    from numpyro.infer import NUTS
    from pymc.sampling.jax import get_jaxified_graph

    posterior, path_at = Posterior(problem), diffrax_path(problem, timing.mode)
    values = get_jaxified_graph([posterior.free], [posterior.values])
    logp = get_jaxified_graph([posterior.free, posterior.path], [posterior.logp])
    kernel = NUTS(
        potential_fn=lambda free: -logp(free, path_at(values(free)[0], timing.tolerance))[0],
        dense_mass=True,
        step_size=0.01,
        forward_mode_differentiation=timing.mode.endswith("forward"),
    )
    state = jax.jit(lambda free: kernel.init(jax.random.key(seed), TUNE, free))(posterior.mode)
    step = jax.jit(lambda state: kernel.sample(state, (), {})).lower(state).compile()
    started, draws = time.process_time(), []
    while time.process_time() - started < budget and len(draws) < TUNE + DRAWS:
        state = step(state)
        draws.append(np.asarray(state.z))
    return Efficiency.of(_after_warm_up(draws), time.process_time() - started)


def with_metropolis(problem: Problem, run: Run, timing: Timing, budget: float, seed: int) -> Efficiency | None:
    """Adaptive Metropolis, with its scale tuned to accept 23%. The first quarter is the warm-up."""
    posterior, rng = Posterior(problem), np.random.default_rng(seed)
    density, size = posterior.through(run, timing.tolerance), posterior.size
    draws, height = [posterior.mode], density(posterior.mode)[0]
    mean, scatter, scale = posterior.mode, 1e-3 * np.eye(size), 2.38 / np.sqrt(size)
    started = time.process_time()
    while time.process_time() - started < budget:
        count = len(draws) + 10
        proposal = draws[-1] + scale * np.linalg.cholesky(scatter / count) @ rng.standard_normal(size)
        proposed = density(proposal)[0]
        accepted = np.log(rng.uniform()) < proposed - height
        draws.append(proposal if accepted else draws[-1])
        height, scale = proposed if accepted else height, scale * np.exp((accepted - 0.234) / count**0.6)
        away = draws[-1] - mean
        mean, scatter = mean + away / count, scatter + np.outer(away, away) * (count - 1) / count
    return Efficiency.of(np.array(draws[len(draws) // 4 :]), time.process_time() - started)


SAMPLERS = {"bayescov": ours, "diffrax": with_numpyro, "scipy": with_metropolis}


def over_seeds(solver: str, problem: Problem, run: Run, timing: Timing, budget: float) -> Efficiency | None:
    """The median run, with the range of all. Once most have failed to converge, the rest are left out."""
    runs: list[Efficiency | None] = []
    for seed in SEEDS:
        runs.append(SAMPLERS.get(solver, with_nutpie)(problem, run, timing, budget, seed))
        if sum(each is None or each.r_hat > 1.05 for each in runs) > len(SEEDS) / 2:
            break
    rates = [each.per_second if each else 0.0 for each in runs]
    median = runs[np.argsort(rates)[len(runs) // 2]]
    return median and replace(median, spread=(min(rates), max(rates)))
