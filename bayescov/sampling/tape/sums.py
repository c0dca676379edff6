"""A log density is mostly one long sum. Gathering its terms saves most of the arithmetic for each observation."""

import numpy as np

from bayescov.sampling.tape import operations as op
from bayescov.sampling.tape.recording import Slots, Tape

# Fewer squares than this are not worth an instruction of their own.
_MANY = 16


def gathered(tape: Tape, total: Slots) -> Slots:
    """The same number, as one weighted sum of what is not linear in it."""
    known, instructions = tape.known[: tape.size].copy(), list(tape.instructions)
    weights = np.zeros(tape.size)
    weights[total] = 1
    sources = {operation: np.full((tape.size, 2), -1) for operation in (op.DIVIDE, op.SUBTRACT)}
    for operation, first, count, operands in instructions:
        if operation in sources:
            sources[operation][first : first + count] = operands.reshape(-1, 3)[:, :2]

    terms: list[tuple[Slots, float]] = []
    for operation, first, count, operands in reversed(instructions):
        own = weights[first : first + count]
        # A running total reads its own results.
        if operation > op.DOT or not own.any() or operands.max(initial=0) >= first:
            continue
        if operation == op.DOT:
            a, b = operands.reshape(-1, 2).T
            if np.isfinite(known[b]).all():
                np.add.at(weights, a, np.repeat(own, len(a) // count) * known[b])
                own[:] = 0
            continue
        a, b, c = operands.reshape(-1, 3).T
        if operation == op.MULTIPLY and np.isfinite(known[a]).all():
            a, b = b, a
        if operation in (op.ADD, op.SUBTRACT):
            np.add.at(weights, a, own)
            np.add.at(weights, b, own if operation == op.ADD else -own)
        elif operation in (op.MULTIPLY, op.DIVIDE) and np.isfinite(known[b]).all() and known[b].all():
            np.add.at(weights, a, own * known[b] if operation == op.MULTIPLY else own / known[b])
        elif operation == op.SWITCH and (own > 0).all() and (known[b] == -np.inf).all():
            # A check of a distribution's arguments.
            np.add.at(weights, a, own)
            terms += [(each, 1.0) for each in tape.apply(op.SWITCH, tape.zero, b[0], np.unique(c))]
        elif operation == op.MULTIPLY and count >= _MANY and (a == b).all() and not np.ptp(own):
            terms.append((_sum_of_squares(tape, a, known, sources), own[0]))
        else:
            continue
        own[:] = 0

    used = np.flatnonzero(weights)
    fixed, varying = used[~np.isnan(known[used])], used[np.isnan(known[used])]
    with np.errstate(invalid="ignore"):
        terms.append((tape.one, weights[fixed] @ known[fixed]))
    slots, factors = zip(*terms, strict=True)
    return tape.dot(np.append(varying, slots), tape.constant(np.append(weights[varying], factors)))


def _sum_of_squares(tape: Tape, x: Slots, known: np.ndarray, sources: dict[int, np.ndarray]) -> Slots:
    """A common divisor is taken out, and observations that share a mean are replaced by their own mean and spread."""
    above, below = sources[op.DIVIDE][x].T
    if below[0] >= 0 and not np.ptp(below):
        total = _sum_of_squares(tape, above, known, sources)
        return tape.apply(op.DIVIDE, tape.apply(op.DIVIDE, total, below[0]), below[0])
    observed, means = sources[op.SUBTRACT][x].T
    distinct, group, counts = np.unique(means, return_inverse=True, return_counts=True)
    if observed.min() < 0 or not np.isfinite(known[observed]).all() or len(distinct) > 0.6 * len(x):
        return tape.dot(x, x)
    centres = np.bincount(group, known[observed]) / counts
    gaps = tape.apply(op.SUBTRACT, tape.constant(centres), distinct)
    between = tape.dot(tape.apply(op.MULTIPLY, tape.constant(counts), gaps), gaps)
    return tape.apply(op.ADD, between, tape.constant(np.sum((known[observed] - centres[group]) ** 2)))
