"""The models and data of the benchmark, and their equations as a `Problem`."""

from typing import Any

import numpy as np
import pandas as pd
import sympy

import bayescov as bc
from bayescov.core.binding.part import Part
from bayescov.core.parameters import resolve
from bayescov.dynamics.formulas import logistic
from bayescov.models.ode_model import expression
from bayescov.ode.graph import shared
from bayescov.ode.system import symbol
from benchmarks.peers.problem import TIME, Problem

# Influenza in a boarding school of 763 boys (BMJ 1978;1:587).
IN_BED = [3, 8, 26, 76, 225, 298, 258, 233, 189, 128, 68, 29, 14, 4]
SIHC_VALUES = {"alpha0": 0.62, "eta": 0.52, "m": 22.0, "D_C": 5.1, "I0": 2500.0}


def model_and_data(name: str) -> tuple[Any, Any, dict[str, float]]:
    """Also the values at which the solvers are timed."""
    if name == "sir":
        series = pd.Series(IN_BED, pd.date_range("1978-01-22", periods=len(IN_BED)), name="in_bed")
        model = bc.Compartments(
            flows={"infection": "S -> I: beta * S * I / N", "recovery": "I -> R: gamma * I"},
            initial={"I": 1},
            population=763,
            lead=1,
            likelihood=bc.Observe("I", kind="prevalence"),
            priors={"beta": "Normal(2, 1)", "gamma": "Normal(0.4, 0.5)"},
        )
        cases, values = bc.read_cases(series, kind="prevalence"), {"beta": 1.73, "gamma": 0.54}
    elif name.startswith("sihc"):
        model, values = bc.SIHC(intervention="2020-03-20"), SIHC_VALUES
        cases = bc.read_cases("jhu-global", region="US", start="2020-03-13", end="2020-05-24")
    else:
        study = bc.study("luo2020/hubei" if name == "luo" else "feng2022/new-york")
        study = study.set(closure="reconstructed") if name == "feng-reconstructed" else study
        model, cases, values = study.model, study.cases(), dict(study.published["values"])
    return model, Part.of(model, cases).data, values


def problem_named(name: str) -> Problem:
    if name.startswith("seir"):
        return _seir(name, groups=10 if name.endswith("x10") else 1)
    model, data, values = model_and_data(name)
    fixed, unknowns = resolve(model.outline.parameters, data)
    if name.startswith("sihc"):
        fixed["d"] = (pd.Timestamp(model.intervention) - data.dates[0]).days
    dynamics = model.dynamics
    # A model holds these for a day at a time. Not every peer can stop each day, so here they are continuous.
    rates = {
        symbol(rate): expression(formula).rewrite(logistic, sympy.tanh).subs(TIME, TIME - 0.5)
        for rate, formula in dynamics.rates.items()
    }
    known: dict[Any, Any] = {symbol(each): sympy.Float(value) for each, value in fixed.items()}
    for state, formula in dynamics.initial.items():
        known[symbol(state)] = expression(formula).xreplace(known)
    (observe,) = model.observations.values()
    # Totals of flows that nothing observes are no part of the problem.
    states = [state for state in model.outline.states if state not in getattr(model, "flows", ())]
    return _problem(
        name,
        {symbol(state): dynamics.system.derivatives[state].xreplace(rates) for state in states},
        known,
        {each: values[each] for each in unknowns if each in values},
        fixed,
        observed=states.index(observe.settings.of or model.outline.confirmed),
        days=(len(data.dates) - 1) * (10 if name.endswith("x10") else 1),
    )


def _seir(name: str, groups: int) -> Problem:
    """Age groups of a million, who mix with all others and most with their own."""
    beta, kappa, gamma, seed = map(symbol, ("beta", "kappa", "gamma", "I0"))
    S, E, I, R = ([symbol(f"{letter}{age}_") for age in range(groups)] for letter in "SEIR")
    contacts = 0.5 ** abs(np.subtract.outer(range(groups), range(groups)))
    contacts /= 1e6 * contacts.sum(axis=1).mean()
    derivatives, initial = {}, {}
    for age in range(groups):
        infections = shared(beta * S[age] * sum(contacts[age] * I))
        onsets, recoveries = kappa * E[age], gamma * I[age]
        derivatives |= {S[age]: -infections, E[age]: infections - onsets, I[age]: onsets - recoveries}
        derivatives[R[age]] = recoveries
        initial |= {S[age]: 1e6 - seed, I[age]: seed}
    values = {"beta": 0.5, "kappa": 0.3, "gamma": 0.2, "I0": 20.0}
    return _problem(name, derivatives, initial, values, {}, observed=3, days=120)


def _problem(
    name: str, derivatives: dict, initial: dict, values: dict, fixed: dict[str, float], observed: int, days: int
) -> Problem:
    # Every solver is given the factoring that `shared` marks.
    steps: list[Any] = []
    names = sympy.numbered_symbols("step", real=True)
    folded = [each.replace(lambda part: part.is_number and part.is_Function, sympy.N) for each in derivatives.values()]
    results = _without_shared(folded, steps, names)
    common, results = sympy.cse([*(step for _, step in steps), *results], names, order="none")
    defined = dict(common) | {step: result for (step, _), result in zip(steps, results, strict=False)}
    uses = [(used, step) for step, value in defined.items() for used in value.free_symbols if used in defined]
    used = set().union(*(each.free_symbols for each in derivatives.values()))
    return Problem(
        name,
        states=list(derivatives),
        estimated=list(map(symbol, values)),
        fixed={symbol(each): sympy.Float(value) for each, value in fixed.items() if symbol(each) in used},
        steps=[(step, defined[step]) for step in sympy.topological_sort((list(defined), uses), key=str)],
        derivatives=results[len(steps) :],
        initial=[sympy.sympify(initial.get(state, 0.0)) for state in derivatives],
        values=np.array(list(values.values()), float),
        observed=observed,
        times=np.arange(days + 1.0),
    )


def _without_shared(expressions: list[Any], steps: list[Any], names: Any) -> list[Any]:
    named: dict[Any, Any] = {}

    def name_of(part: Any) -> Any:
        if part not in named:
            named[part] = next(names)
            steps.append((named[part], part))
        return named[part]

    return [each.replace(shared, name_of) for each in expressions]
