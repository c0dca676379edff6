"""The pooled SIHC of pooling.py in NumPyro with diffrax: ``python benchmarks/pooling_peer.py FILE.npz [SECONDS]``.

The runs are bounded, in the peer's favour. One chain starts at a draw of bayescov's, is given its metric from those
draws, adapts only its step, and then draws for so many CPU seconds. Neither compiling nor adapting is counted.
The metric is diagonal, which is NumPyro's default, and then dense.
"""

import sys
import time

import arviz
import diffrax
import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from numpyro.infer import NUTS, init_to_value
from numpyro.infer.util import log_likelihood, unconstrain_fn

jax.config.update("jax_enable_x64", True)
# NumPyro first traces the model at a random point, where the epidemic may overflow.
numpyro.enable_validation(False)
GIVEN = dict(np.load(sys.argv[1]))
SECONDS, ADAPTING = float(sys.argv[2]) if len(sys.argv) > 2 else 90.0, 60
SEEN, (REGIONS, DAYS) = ~np.isnan(GIVEN["counts"]), GIVEN["counts"].shape
D_H, INTERVENTION, SPREAD = 9.5, 7, np.log(1.05)


def confirmed(alpha0, eta, D_C, I0, N, C0, m):
    """The rate holds for a day, so each day is one step. It has no error control, which favours the peer."""

    def slopes(t, y, alpha):
        infections = alpha * y[0] * y[1] / N
        return jnp.array([-infections, infections - y[1] / D_H - y[1] / D_C, y[1] / D_C])

    term, solver = diffrax.ODETerm(slopes), diffrax.Dopri5()

    def day(y, alpha):
        y = solver.step(term, 0.0, 1.0, y, alpha, solver.init(term, 0.0, 1.0, y, alpha), False)[0]
        return y, y[2]

    alphas = alpha0 * (eta * jax.nn.sigmoid(2 * np.log(99) * (INTERVENTION + m / 2 - np.arange(DAYS)) / m) + 1 - eta)
    return jnp.diff(jax.lax.scan(day, jnp.array([N - I0 - C0, I0, C0]), alphas)[1], prepend=C0)


def model():
    typical = numpyro.sample("eta_typical", dist.Uniform(0, 1))
    spread = numpyro.sample("eta_spread", dist.HalfNormal(GIVEN["spread_scale"]))
    m = numpyro.sample("m", dist.LogNormal(np.log(30), SPREAD))
    with numpyro.plate("region", REGIONS):
        alpha0 = numpyro.sample("alpha0", dist.Uniform(0, 3))
        eta = jax.nn.sigmoid(numpyro.sample("eta_logit", dist.Normal(jax.scipy.special.logit(typical), spread)))
        D_C = numpyro.sample("D_C", dist.LogNormal(np.log(5.1), SPREAD))
        I0 = numpyro.sample("I0", dist.LogNormal(GIVEN["I0_mu"], 1.5))
        sigma = numpyro.sample("sigma", dist.HalfNormal(GIVEN["sigma_scale"]))
    mean = jax.vmap(confirmed, (0, 0, 0, 0, 0, 0, None))(alpha0, eta, D_C, I0, GIVEN["N"], GIVEN["C0"], m)
    noise = dist.Normal(mean, sigma[:, None] * jnp.sqrt(jnp.maximum(mean, 1)))
    numpyro.sample("cases", noise.mask(SEEN), obs=np.nan_to_num(GIVEN["counts"]))


def flat(points):
    return np.column_stack([points[name] for name in sorted(points)])


def main():
    draws = {name: GIVEN[name] for name in ("eta_typical", "eta_spread", "m", "alpha0", "D_C", "I0", "sigma")}
    draws["eta_logit"] = np.log(GIVEN["eta"] / (1 - GIVEN["eta"]))
    ours = float(log_likelihood(model, {name: each[:1] for name, each in draws.items()})["cases"].sum())
    print(f"log likelihood at a draw: {ours:.3f}, and {float(GIVEN['log_likelihood']):.3f} in bayescov")
    free = jax.vmap(lambda each: unconstrain_fn(model, (), {}, each))(draws)
    for dense in (False, True):
        measure(draws, free, dense)


def measure(draws, free, dense):
    covariance = np.cov(flat(free).T)
    metric = {tuple(sorted(free)): jnp.array(covariance if dense else np.diag(covariance))}
    start = init_to_value(values={name: each[0] for name, each in draws.items()})
    kernel = NUTS(
        model,
        init_strategy=start,
        step_size=0.1,
        inverse_mass_matrix=metric,
        adapt_mass_matrix=False,
        dense_mass=list(metric) if dense else False,
    )
    state = kernel.init(jax.random.PRNGKey(1), ADAPTING, {name: each[0] for name, each in free.items()}, (), {})
    step = jax.jit(lambda state: kernel.sample(state, (), {}))
    for _ in range(ADAPTING):
        state = jax.block_until_ready(step(state))
    started, states = time.process_time(), []
    while time.process_time() - started < SECONDS:
        state = jax.block_until_ready(step(state))
        states.append((state.z, int(state.num_steps), bool(state.diverging)))
    cpu, (points, steps, diverged) = time.process_time() - started, zip(*states, strict=True)
    chain = flat({name: np.array([each[name] for each in points]) for name in free})
    ess = min(float(arviz.ess(column[None])) for column in chain.T)
    print("dense metric" if dense else "diagonal metric")
    print(f"{len(chain)} draws in {cpu:.0f} CPU s, {np.mean(steps):.0f} steps a draw, {sum(diverged)} divergences")
    print(f"{1000 * cpu / sum(steps):.2f} ms a step; least bulk ESS {ess:.0f}, or {ess / cpu:.2f} a CPU second")


if __name__ == "__main__":
    main()
