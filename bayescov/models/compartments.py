"""The user's own compartment model, from named flows."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import sympy

from bayescov.cases import Cases
from bayescov.core import inputs
from bayescov.core.context import Context
from bayescov.core.data import Data
from bayescov.core.observation.observation import Observation
from bayescov.core.outline import Description
from bayescov.core.parameters import Parameter, bounds_of, fixed_value, population, resolve
from bayescov.dynamics import formulas
from bayescov.dynamics.arrays import Array
from bayescov.dynamics.flows import derivatives_of, jumps_of
from bayescov.dynamics.next_generation import generic_value
from bayescov.dynamics.scheme import Scheme, check_distinct
from bayescov.errors import InputError, unknown_name, whole_number
from bayescov.models.grouped import GROUP_ARGUMENTS, Grouped
from bayescov.models.grouped_dynamics import Expansion, check_mixing, growth_with_people
from bayescov.models.ode_model import Dynamics, OdeModel, constants_left_by
from bayescov.names import quantity_of
from bayescov.ode.system import TIME, symbol

_LONGEST_LEAD = 1000


@dataclass(frozen=True, repr=False)
class Compartments(Grouped, OdeModel):
    """A compartment model of your own. Its R0 and R_t come from its next-generation matrix.

    Parameters
    ----------
    flows
        By name, each as ``"S -> I: beta * S * I / N"``, in people a day. Births have no source and deaths
        no target. ``N`` is the population and ``t`` the day. Any other name that is not a compartment or
        a derived quantity is a parameter, and needs a prior or a fixed value. With groups the flows hold in each,
        and ``contacts(I / N)`` is the sum of ``I / N`` over one person's daily contacts.
    initial
        Compartments on the first day, as numbers or formulas in parameters. The first susceptible one,
        if it is not listed, holds the rest of the population. The others start empty.
    population
        A number, or a Series by group. By default, the one that the data give.
    derived
        Formulas by name, for the flows to use or the results to show. Each may use those before it.
    inputs
        The names in the formulas that stand for data, such as daily doses. Each is given to ``fit`` under that key,
        beside the reports. Scenarios can change it.
    infected
        The infected compartments, for the next-generation matrix. By default they are read off the flows.
    lead
        The days from the first day to the first report. By default, just enough to fit every count.
    likelihood
        See the notes. An `Observe` counts a flow, or for a prevalence a compartment. A likelihood that is
        given by name counts the infections, or ``I`` if the data are a prevalence.
    priors, fixed
        See the notes. A prior with no lower limit is cut at 0 only if a negative value could make a flow negative.
    varying, contacts, by_age, solver, rtol, atol
        See the notes.

    Examples
    --------
    >>> model = Compartments(
    ...     flows={"infection": "S -> I: beta * S * I / N", "recovery": "I -> R: gamma * I"},
    ...     initial={"I": 1},
    ...     population=763,
    ...     priors={"beta": "Normal(2, 1)", "gamma": "Normal(0.4, 0.5)"},
    ... )
    """

    flows: Mapping[str, str] = field(default_factory=dict)
    _: KW_ONLY
    initial: Mapping[str, str | float] = field(default_factory=dict)
    population: Any = None
    derived: Mapping[str, str] = field(default_factory=dict)
    inputs: Sequence[str] = ()
    infected: Sequence[str] | None = None
    lead: int | None = None

    shared_arguments = f"{OdeModel.shared_arguments.rstrip()}{GROUP_ARGUMENTS}"

    def __post_init__(self) -> None:
        if self.lead is not None:
            whole_number("lead", self.lead, 0, _LONGEST_LEAD)
        names = [self.inputs] if isinstance(self.inputs, str) else self.inputs
        if not (isinstance(names, list | tuple) and all(isinstance(name, str) for name in names)):
            raise InputError(
                "`inputs` is a list of names, such as ['doses']. The series go to fit, as in "
                "fit({'cases': cases, 'doses': doses})."
            )
        object.__setattr__(self, "inputs", tuple(dict.fromkeys(names)))
        self._read_groups()
        scheme = self._scheme
        check_mixing(scheme, self.ages is not None)
        for argument in ("flows", "initial", "derived"):
            object.__setattr__(self, argument, dict(getattr(self, argument)))
        if self.infected is not None:
            object.__setattr__(self, "infected", scheme.transmission.infected)
        super().__post_init__()
        self._check_names()
        for observation in self.observations.values():
            for name in (observation.counted(self.outline), *observation.quantities[1:]):
                self._check_countable(observation, self.outline.split(name)[0])
            self._check_whole(observation.quantities)
        scheme.check_initial({name: each.setting for name, each in self.outline.parameters.items()})

    @cached_property
    def _scheme(self) -> Scheme:
        stems = [self._mixing.split(name)[0] if self.contacts is not None else name for name in self.inputs]
        return Scheme(self.flows, self.initial, self.derived, self.infected, list(dict.fromkeys(stems)))

    def default_parameters(self) -> list[Parameter]:
        """What a subclass gives the parameters that the user leaves alone."""
        return []

    def parameters(self) -> list[Parameter]:
        scheme, given = self._scheme, self._given
        check_distinct({**scheme.roles, "a parameter": given})
        shown = formulas.names_in(*map(scheme.expanded, scheme.derived.values()))
        shown = [
            name
            for name in shown
            if name not in (*scheme.states, *scheme.inputs, TIME.name, "R_t", *({"R0"} - set(given)))
        ]
        defaults = {each.name: each for each in (*self.default_parameters(), population(self._everyone))}
        defaults |= constants_left_by(given)
        names = list(dict.fromkeys([*scheme.names_in_dynamics(), *shown, *(["N"] if self.population else [])]))
        if missing := [name for name in names if name not in (*given, *defaults)]:
            spare = [name for name in (*given, *scheme.compartments, *scheme.definitions) if name not in names]
            raise InputError(
                f"The formulas use {', '.join(missing)}, with no prior or value. Add each to `priors` or `fixed`, "
                f"or to `inputs` if it is a series, or check the spelling. {unknown_name('name', missing[0], spare)}"
            )
        declared = [defaults.get(name) or self._parameter(name, given[name]) for name in names]
        counts = self._starting_counts - {"N"} if "N" in names else set()
        bounded = [replace(each, ceiling=self._size) if each.name in counts else each for each in declared]
        if self.ages:
            check_distinct({"a factor on the contacts": [each.name for each in self.ages.factors()], **scheme.roles})
            self.ages.check_complete([name for name in names if name not in defaults], (*self.priors, *self.fixed))
            bounded += [each for each in self.ages.factors() if each.name not in names]
        return sorted(bounded, key=lambda each: each.name == "N")

    @property
    def _given(self) -> dict[str, Any]:
        """The user's priors and values by plain name. Of one that differs by group, any one."""
        given = {**self.priors, **self.fixed}
        return {self._mixing.split(name)[0]: each for name, each in given.items()} if self.ages else given

    @property
    def _starting_counts(self) -> set[str]:
        return {str(formula) for formula in self._scheme.initial.values() if formula.is_Symbol}

    @cached_property
    def _expansion(self) -> Expansion:
        assert self.ages is not None
        apart = self.ages.moving_apart(self.varying)
        counts = sorted({"N", "C0", *self._starting_counts})
        return Expansion(self._scheme, self.ages.mixing, counts, [*self.ages.by_age, *apart, *self._scheme.inputs])

    def _parameter(self, name: str, setting: Any) -> Parameter:
        scheme = self._scheme
        uses = [flow for flow, each in scheme.flows.items() if scheme.expanded(each.rate).has(symbol(name))]
        starts = [state for state, formula in scheme.initial.items() if formula == symbol(name)]
        description = f"{starts[0]} on the first day" if starts else f"in {', '.join(uses or ['the formulas'])}"
        amounts = [*(scheme.expanded(each.rate) for each in scheme.flows.values()), *scheme.initial.values()]
        return Parameter(name, description, setting, bounds_of(name, setting, amounts))

    def _size(self, data: Data) -> float:
        size = self.outline.parameters["N"]
        return fixed_value(size, data) if size.is_fixed else math.inf

    @cached_property
    def dynamics(self) -> Dynamics:
        if self.ages is None:
            return self._plain_dynamics()
        observed = (quantity_of(name) for each in self.observations.values() for name in each.quantities)
        return self._expansion.dynamics(self._plain_dynamics(), [self._confirmed, *observed])

    def _plain_dynamics(self) -> Dynamics:
        scheme, transmission = self._scheme, self._scheme.transmission
        series: dict[str, tuple[str, Any]] = {}
        scalars: dict[str, tuple[str, Any]] = {}
        if len(transmission.infected) > 1:
            series["all_infected"] = ("infected", sympy.Add(*map(symbol, transmission.infected)))
        if len(self._infections) > 1:
            series["all_infections"] = ("infections since the first day", sympy.Add(*map(symbol, self._infections)))
        if (basic := transmission.basic(scheme.initial)) is not None:
            series["R_t"] = ("effective reproduction number", transmission.effective)
            if not self._has_own_R0(basic):
                scalars["R0"] = ("basic reproduction number", basic)
        elif any(each.has(*map(symbol, {"R_t", "R0"} - self._own_names)) for each in scheme.derived.values()):
            raise InputError(f"`derived` uses a reproduction number. {self._note}")
        kept = {name: f"people in {name}" for name in scheme.compartments}
        kept |= {name: f"total of {flow.route}" for name, flow in scheme.flows.items() if name not in self.observations}
        for name, written in scheme.definitions.items():
            if not scheme.moves(name):
                scalars[name] = (f"{name} = {written}", scheme.derived.get(name, written))
            elif name in scheme.rates:
                kept[name] = str(written)
            else:
                known = {} if basic is None or "R0" in self._own_names else {symbol("R0"): basic}
                series[name] = (str(written), scheme.derived[name].xreplace(known))
        return Dynamics(
            derivatives=derivatives_of(scheme.flows.values())
            | {name: each.rate for name, each in scheme.flows.items()},
            initial=scheme.initial,
            kept=kept,
            rates=scheme.rates,
            series=series,
            scalars=scalars,
            last=("R_t",) if "R_t" in series else (),
            jumps=jumps_of(scheme.flows, self._infections or scheme.flows),
        )

    @property
    def _own_names(self) -> set[str]:
        return {*self._scheme.states, *self.derived, *self._given}

    def _has_own_R0(self, basic: sympy.Expr) -> bool:
        if "R0" not in self._own_names:
            return False
        if self.ages:
            raise InputError("With groups, R0 comes from the next-generation matrix of the contacts. Rename yours.")
        own, implied = (generic_value(self._scheme.expanded(each), [TIME.name]) for each in (symbol("R0"), basic))
        if not math.isclose(own, implied):
            raise InputError(f"R0 is the basic reproduction number, which these flows make {basic}. Rename yours.")
        return True

    def calendar(self, context: Context) -> dict[str, Array]:
        return inputs.defined(context, self.inputs) if self.inputs else {}

    def first_value(self, context: Context, paths: Mapping[str, Array], name: str) -> Array:
        value = paths[name] if name in paths else context[name]
        return value[0] if context.varies(value) else value

    def describe(self) -> Description:
        infected, compartments = self._scheme.transmission.infected, self._scheme.compartments
        active = "all_infected" if len(infected) > 1 else (infected or compartments)[0]
        assumed = inputs.assumptions(self.inputs, self.ages is not None)
        described = replace(
            super().describe(),
            title=f"Compartments {', '.join(compartments)}",
            active="I" if "I" in compartments else active,
            confirmed=self._confirmed,
            totals_with_history=tuple(self.initial),
            inputs=self.inputs,
            notes=(self._note, *assumed),
            assumptions=assumed,
        )
        described = replace(described, rates=[*described.rates, *self._scheme.inputs])
        if self.ages is None:
            return described
        differing = [name for name in self._scheme.rates if self._expansion.differs(symbol(name))]
        rates = [*self._scheme.rates, *described.rates]
        return replace(described, rates=rates, counts=self._expansion.counts, by_age=[*differing, *self._scheme.inputs])

    @property
    def _confirmed(self) -> str:
        named = (each.settings.of for each in self.observations.values() if each.kind != "prevalence")
        totals = [*filter(None, named), *(["all_infections"] if self._infections else self._scheme.flows)]
        return self._infections[0] if len(self._infections) == 1 else quantity_of(totals[0])

    @property
    def _infections(self) -> list[str]:
        return [name for name, flow in self._scheme.flows.items() if flow in self._scheme.transmission.infections]

    @property
    def _infected(self) -> list[str]:
        names = self._scheme.transmission.infected or self._scheme.compartments[:1]
        return [each for name in names for each in self.outline.each(name) or [name]]

    @property
    def _note(self) -> str:
        transmission = self._scheme.transmission
        if transmission.effective is None:
            return "These flows give no R0, which needs infections that end. Name the compartments in `infected`."
        return (
            f"R0 and R_t come from the next-generation matrix, with {', '.join(transmission.infected)} as infected "
            f"and {', '.join(self._infections)} as the new infections."
        )

    def timeline(self, series: Mapping[str, Cases]) -> Data:
        if self.lead is not None:
            return Data(series, int(self.lead))
        return Data.covering(series, max(each.days_in_transit(0.95) for each in self.observations.values()))

    def suited_to(self, cases: Any) -> Self:
        """A likelihood that is given by name follows the data, and so do inputs that are given by group."""
        if self.ages and self.inputs and isinstance(cases, Mapping):
            keys = tuple(self.ages.by_series(dict.fromkeys(self.inputs), cases))
            if keys != self.inputs:
                return replace(self, inputs=keys).suited_to(cases)
        first = cases
        if (self.ages or self.inputs) and isinstance(cases, Mapping):
            first = next((each for name, each in cases.items() if name not in self.inputs), None)
        if not (isinstance(first, Cases) and first.kind == "prevalence" and isinstance(self.likelihood, str)):
            return super().suited_to(cases)
        (observe,) = (each.settings for each in self.observations.values())
        prevalence = replace(observe, of=self.outline.active, kind="prevalence")
        return Grouped.suited_to(replace(self, likelihood=prevalence) if observe.kind == "incidence" else self, cases)

    def _check_names(self) -> None:
        """A parameter may not double as one of the noise, which the base class allows."""
        observing = [
            name
            for observation in self.observations.values()
            for name in (
                *(each.name for each in observation.parameters()),
                *observation.labels,
                *observation.variables,
            )
        ]
        moving = [each.name for rate, movement in self.outline.varying.items() for each in movement.parameters(rate)]
        own = [each.name for each in self.parameters()]
        others = {"a part of the likelihood": observing, "a part of `varying`": moving, "a result": ["R_t_last"]}
        check_distinct({**others, **self._scheme.roles, "a parameter": own})

    def _check_countable(self, observation: Observation, name: str) -> None:
        flows = self._scheme.flows
        if observation.kind == "prevalence" and name in flows and observation.counts_cases:
            raise InputError(f"{name!r} is a flow, so it has no prevalence. Observe a compartment, or drop `kind`.")
        if observation.kind != "prevalence" and any(flow.source == name for flow in flows.values()):
            inflows = [repr(flow) for flow, each in flows.items() if each.target == name]
            raise InputError(
                f"People leave {name}, so it is no running total. Give kind='prevalence' for the number in it, "
                f"or observe a flow: {', '.join(inflows or flows)}."
            )

    def _check_whole(self, quantities: Sequence[str]) -> None:
        """A share must be a part of its whole, as far as the names show that."""
        part, *whole = [self.outline.split(name)[0] for name in quantities] or [""]
        if whole and part not in whole and {part, *whole} <= set(self._scheme.states):
            raise InputError(f"`share_of` is the whole, so it includes {part}: write {' + '.join([*whole, part])!r}.")

    def _check_not_a_share(self, observation: Observation) -> None:
        name = self.outline.split(observation.counted(self.outline))[0]
        if observation.settings.out_of is None or name not in self._scheme.definitions:
            return
        if math.isclose(growth_with_people(self._scheme, symbol(name), ["N", *self._starting_counts]), 1):
            raise InputError(
                f"{name!r} is a share, and {observation.settings.noise} noise would divide it by the population. "
                "Name its part and its whole, as in Observe('new', share_of='old + new', ...), or count people."
            )

    def check(self, data: Data) -> None:
        unnamed = any(each.settings.of is None and each.kind != "prevalence" for each in self.observations.values())
        if unnamed and len(self._infections) != 1:
            example = f"likelihood=Observe({self.outline.confirmed!r})"
            raise InputError(f"Say which flow is counted, as {example}: {', '.join(self.flows)}.")
        for observation in self.observations.values():
            self._check_not_a_share(observation)
        inputs.check_inputs(data, self.inputs)
        fixed = {name: fixed_value(each, data) for name, each in self.outline.parameters.items() if each.is_fixed}
        self._scheme.check_initial(fixed)
        if any(map(self._scheme.moves, self._scheme.rates)):
            typical = {name: each.start for name, each in resolve(self.outline.parameters, data).unknowns.items()}
            values = {self.outline.split(name)[0]: each for name, each in (fixed | typical).items()}
            self._scheme.check_daily_rates(values, len(data.dates))

    def equations(self, typeset: bool) -> list[str]:
        return self._scheme.as_latex() if typeset else self._scheme.as_text()
