"""The posterior probability of a condition, such as ``R_t > 1``. The text is parsed, and never run."""

import ast
import math
import operator
import re
from collections.abc import Callable, Mapping
from functools import partial, reduce
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from bayescov.core.derived import DOUBLING
from bayescov.dynamics import formulas
from bayescov.errors import InputError, unknown_name, whole_number
from bayescov.names import IN_PROSE, in_group
from bayescov.posterior.ensemble import LONGEST_HORIZON
from bayescov.posterior.forecasts.trajectory import growth_behind, names_of, trajectory
from bayescov.posterior.posterior import Posterior
from bayescov.posterior.views.regions import each_region, populations

# Each name's draws, made when they are needed.
Makers: TypeAlias = dict[str, Callable[[], xr.DataArray]]

_LONGEST = 2000
_COMPARISONS: dict[type, Callable[[Any, Any], Any]] = {
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
}
_EXAMPLE = 'Compare quantities, as in "R_t > 1", and join comparisons by and, or and not.'


def probability(posterior: Posterior, condition: str, days: int) -> float | pd.Series:
    """A float if the condition has only constants, and else one for each date that all its series have."""
    if not isinstance(condition, str) or len(condition) > _LONGEST:
        raise InputError(f"A condition is text of at most {_LONGEST} characters. {_EXAMPLE}")
    makers = _makers(posterior, whole_number("days", days, 0, LONGEST_HORIZON))
    text, stand_ins = _with_plain_names(condition, makers)
    try:
        tree = ast.parse(" ".join(text.split()).replace("^", "**"), mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        raise InputError(f"Cannot read the condition {condition!r}. {_EXAMPLE}") from None
    called = {node.func for node in ast.walk(tree) if isinstance(node, ast.Call)}
    names = [*{node.id: None for node in ast.walk(tree) if isinstance(node, ast.Name) and node not in called}]
    for name in names:
        if stand_ins.get(name, name) not in makers:
            raise unknown_name("quantity", stand_ins.get(name, name), makers)
    if not names:
        raise InputError(f"The condition {condition!r} names no quantity. {_EXAMPLE}")
    draws = xr.broadcast(*xr.align(*(makers[stand_ins.get(name, name)]() for name in names)))
    with np.errstate(all="ignore"):
        holds = _holds(tree, {name: each.to_numpy() for name, each in zip(names, draws, strict=True)}, condition)
    share = draws[0].copy(data=np.broadcast_to(holds, draws[0].shape)).mean(["chain", "draw"])
    if not share.ndim:
        return float(share)
    if not share.size:
        raise InputError(f"The series in {condition!r} have no date in common. Ask of each by itself.")
    return pd.Series(share.to_numpy(), pd.DatetimeIndex(share["date"].to_numpy(), name="date"), name=condition)


def _makers(posterior: Posterior, days: int) -> Makers:
    """A rate that moves stands for its series, and one that does not for its constant."""
    problem = posterior.problem

    def constant(values: Any) -> xr.DataArray:
        return posterior.labelled(np.broadcast_to(values, posterior.size))

    def estimated(label: str) -> xr.DataArray:
        return constant(posterior.values_of(label))

    makers: Makers = {}
    if len(wholes := populations(posterior)) == 1:
        (whole,) = wholes.values()
        makers |= _series(whole, next(iter(each_region(whole).values())), days)
    moving = set()
    for part, region in zip(problem.regions.values(), each_region(posterior).values(), strict=True):
        for name, make in _series(region, region, days).items():
            makers[label := posterior.shown(part.prefix + name)] = make
            moving |= {label} if part.model.outline.moves(name) else set()
    fixed = {posterior.shown(name): value for name, value in problem.by_name(lambda part: part.fixed).items()}
    constants: Makers = {label: partial(constant, value) for label, value in fixed.items()}
    constants |= {label: partial(estimated, label) for label in posterior.quantities}
    return makers | {label: make for label, make in constants.items() if label not in moving}


def _series(posterior: Posterior, region: Posterior, days: int) -> Makers:
    """Those of a population, which are named as the ``region``'s are."""

    def doubling_time(growth: str) -> xr.DataArray:
        # An epidemic that shrinks never doubles. As a negative time it would pass for a quick doubling.
        rate = trajectory(posterior, growth, days)
        return (math.log(2) / rate.where(rate > 0)).where(~(rate <= 0), np.inf)

    doubling = (in_group(DOUBLING, age) for age in (None, *region.model.outline.ages))
    makers: Makers = {name: partial(trajectory, posterior, name, days) for name in names_of(region)}
    return makers | {name: partial(doubling_time, rate) for name in doubling if (rate := growth_behind(region, name))}


def _with_plain_names(condition: str, makers: Makers) -> tuple[str, dict[str, str]]:
    """With a stand-in for each label that Python could not read, such as ``beta[Texas, 0-14]``."""
    labels = sorted((each for each in makers if not each.isidentifier() and each in condition), key=len, reverse=True)
    stand_ins: dict[str, str] = {}

    def stand_in(found: re.Match[str]) -> str:
        if found[0].isidentifier():
            return found[0]
        stand_ins[name := f"quantity_in_place_{len(stand_ins)}"] = found[0]
        return name

    return re.sub(rf"(?<![\w.])(?:{'|'.join([*map(re.escape, labels), IN_PROSE])})", stand_in, condition), stand_ins


def _holds(node: ast.AST, values: Mapping[str, np.ndarray], condition: str) -> Any:
    match node:
        case ast.BoolOp(op=op, values=parts):
            join = np.logical_and if isinstance(op, ast.And) else np.logical_or
            return reduce(join, (_holds(each, values, condition) for each in parts))
        case ast.UnaryOp(op=ast.Not(), operand=operand):
            return np.logical_not(_holds(operand, values, condition))
        case ast.Compare(left=left, ops=ops, comparators=others) if all(type(op) in _COMPARISONS for op in ops):
            sides = [
                formulas.evaluate(formulas.parse(ast.unparse(each)), values.__getitem__) for each in (left, *others)
            ]
            return reduce(np.logical_and, (_COMPARISONS[type(op)](*sides[at : at + 2]) for at, op in enumerate(ops)))
    raise InputError(f"{condition!r} is no condition. {_EXAMPLE}")
