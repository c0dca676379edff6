"""What can happen to a node of a contact network. ``Network`` turns these rules into equations."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field

from bayescov.dynamics import formulas
from bayescov.errors import InputError


def _ends(route: str) -> tuple[str, str]:
    source, arrow, target = (part.strip() for part in str(route).partition("->"))
    if not arrow or source == target:
        raise InputError(f"Cannot read the route {route!r}. Write it between two states, as 'E -> I'.")
    return formulas.check_name(source, "state"), formulas.check_name(target, "state")


def state_names(argument: str, names: Sequence[str]) -> tuple[str, ...]:
    if not isinstance(names, list | tuple) or len(set(names)) < len(names):
        raise InputError(f"`{argument}` must be a list of different states, such as ['S', 'I'], not {names!r}.")
    return tuple(formulas.check_name(name, "state") for name in names)


@dataclass(frozen=True)
class Infect:
    """A node changes state through its links.

    Parameters
    ----------
    route
        Such as ``"S -> E"``.
    by
        The rate along one link, by the state of the neighbour: ``{"E": "beta1", "A": "beta2"}``.
    counted
        Add these nodes to ``C``, the running total of confirmed cases.
    """

    route: str
    by: Mapping[str, str | float]
    _: KW_ONLY
    counted: bool = False

    def __post_init__(self) -> None:
        _ends(self.route)
        if not (isinstance(self.by, Mapping) and self.by):
            raise InputError(f"`by` must give a rate for each infectious state, as {{'I': 'beta'}}, not {self.by!r}.")
        for rate in self.by.values():
            formulas.parse(rate)

    @property
    def _ends(self) -> tuple[str, str]:
        return _ends(self.route)


@dataclass(frozen=True)
class Move:
    """A node changes state by itself. It keeps its links if the new state has any, and else loses them.

    Parameters
    ----------
    route, rate
        Such as ``"E -> I"`` and ``"p * q"``.
    counted
        Add these nodes to ``C``, the running total of confirmed cases.
    traces
        Where the node's neighbours go when it moves, as ``{"S": "S0"}``. They lose all their links,
        even those that go to their own state.
    cuts
        The states of neighbours that lose only their link to this node.
    share_traced
        The chance that ``traces`` or ``cuts`` reaches a neighbour.
    new_links
        How many links the node makes on arrival, with the network's ``partners``.
    """

    route: str
    rate: str | float
    _: KW_ONLY
    counted: bool = False
    traces: Mapping[str, str] = field(default_factory=dict)
    cuts: Sequence[str] = ()
    share_traced: str | float = 1
    new_links: str | float = 0

    def __post_init__(self) -> None:
        _ends(self.route)
        for formula in (self.rate, self.share_traced, self.new_links):
            formulas.parse(formula)
        if not isinstance(self.traces, Mapping):
            raise InputError(f"`traces` must say where each state goes, as {{'S': 'S0'}}, not {self.traces!r}.")
        for target in self.traces.values():
            formulas.check_name(target, "state")
        object.__setattr__(self, "cuts", state_names("cuts", self.cuts))

    @property
    def _ends(self) -> tuple[str, str]:
        return _ends(self.route)


@dataclass(frozen=True)
class Pulse:
    """Links among the network's ``partners`` grow, or shrink, for one day. The rate is named ``theta``.

    Parameters
    ----------
    rate
        Their growth per link, on that day.
    day
        Which day, counted from 0.
    same_state_factor
        How many times as fast links grow between nodes of one state. Feng et al. print 2.
    """

    rate: str | float
    day: str | float
    _: KW_ONLY
    same_state_factor: float = 1

    def __post_init__(self) -> None:
        for formula in (self.rate, self.day, self.same_state_factor):
            formulas.parse(formula)
