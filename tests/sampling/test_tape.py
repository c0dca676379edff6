"""The tape against PyTensor's own evaluation of the same graph."""

import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import bayescov as bc
from bayescov.core.hints import target_of
from bayescov.core.problem import Problem
from bayescov.sampling.tape.interpreter import Program
from bayescov.sampling.tape.lowering import NotOnTape, lower
from bayescov.sampling.tape.recording import Tape

pytestmark = pytest.mark.usefixtures("interpreted")

UNARY = ["exp", "expm1", "log", "log1p", "sqrt", "sin", "cos", "tanh", "sigmoid", "softplus", "gammaln", "erf", "erfc"]
GRAPHS = {
    **{name: getattr(pt, name) for name in [*UNARY, "erfcx", "abs", "square", "reciprocal", "cumsum"]},
    "far erfcx": lambda x: pt.erfcx(25 + x),
    "log1mexp": lambda x: pt.log1mexp(-x),
    "powers": lambda x: x ** x[0] + x**2 + x**-1,
    "extremes": lambda x: pt.maximum(x, 1.01) * pt.minimum(x, 2.01) + pt.clip(x, 0.51, 1.51),
    "a branch that is NaN": lambda x: pt.switch((x > 0) & ~(x >= 9) | pt.isnan(x), x, pt.log(-1 - pt.exp(x[0] * 0))),
    "rearranging": lambda x: pt.concatenate([x[::-1], [3.0], x[np.array([0, 0, 2])]]) * np.arange(8),
    "matrices": lambda x: (x.reshape((2, 2)).T @ x[:2]) * (x[:, None] * x).sum(axis=1)[2:],
    "a mask": lambda x: x[0] * np.array([0.0, 1, 0]),
    "softmax": lambda x: pt.special.softmax(x, axis=0) * np.arange(4),
}


def on_tape(output, x, size):
    tape = Tape(size)
    tape.output = lower(tape, output, {x: tape.inputs})
    return Program(tape)


@pytest.mark.parametrize("name", GRAPHS)
def test_each_operation_has_pytensors_value_and_gradient(name):
    x = pt.tensor("x", shape=(4,))
    output = GRAPHS[name](x).sum()
    program, reference = on_tape(output, x, 4), pytensor.function([x], [output, pt.grad(output, x)])

    @given(st.lists(st.integers(1, 30), min_size=4, max_size=4))
    def agrees(tenths):
        point = np.array(tenths) / 10
        with np.errstate(all="ignore"):
            value, gradient = reference(point)
        assert program(point)[0] == pytest.approx(value, rel=1e-11, abs=1e-13)
        assert_allclose(program(point)[1], np.where(np.isnan(gradient), 1, gradient), rtol=1e-8, atol=1e-11)

    agrees()


def test_what_is_not_finite_is_rejected():
    x = pt.tensor("x", shape=(1,))
    assert on_tape(pt.log(x).sum(), x, 1)(np.array([-1.0]))[0] == -np.inf
    assert on_tape(pt.sqrt(x).sum(), x, 1)(np.array([0.0]))[0] == -np.inf


def test_an_unknown_operation_is_refused_and_not_skipped():
    x = pt.tensor("x", shape=(2,))
    with pytest.raises(NotOnTape, match="ArcSin"):
        on_tape(pt.arcsin(x).sum(), x, 2)


@pytest.mark.parametrize(
    "model",
    [
        bc.SIHC(),
        bc.SIHC(likelihood="latent-poisson"),
        bc.SIHC(likelihood="negative-binomial", priors={"D_H": "Gamma(9, 1, upper=20)", "eta": "Normal(0.5, 1)"}),
        bc.Luo(),
        bc.Feng(reopening="2020-03-20"),
    ],
    ids=["gaussian", "latent-poisson", "truncated priors", "luo", "feng"],
)
def test_what_is_sampled_is_the_density_of_the_pymc_model(model, us_cases):
    cases = us_cases.between(end="2020-03-28")
    density, graph = target_of(Problem.of(model, cases)), model.build(cases)
    free = density.start + np.random.default_rng(1).uniform(-0.3, 0.3, len(density.start))
    point = {graph.rvs_to_values[graph[name]].name: part for name, part in density.variables.split(free).items()}
    natural = graph.replace_rvs_by_values([graph[name] for name in density.variables.free])
    value, gradient, *values = graph.compile_fn([graph.logp(), graph.dlogp(), *natural], inputs=graph.value_vars)(point)
    assert density(free)[0] == pytest.approx(value, rel=1e-6)
    assert_allclose(density(free)[1], gradient, rtol=1e-3, atol=1e-5 * abs(gradient).max())
    for ours, theirs in zip(density.constrain(free[None]).values(), values, strict=True):
        assert_allclose(ours[..., 0], theirs)
