"""A compiled routine from one vector to another as one instruction, with its own way back."""

import numpy as np

from bayescov.ode.native import call, inner


@inner
def run_routine(operands: np.ndarray, values: np.ndarray, g: np.ndarray, first: int, back: bool) -> None:
    """See `Tape.routine` for the operands and the results."""
    size = len(operands) - 3
    function, user_data, count = values[operands[0]], values[operands[1]], np.int64(values[operands[2]])
    inputs, by_inputs = values[first:], g[first:]
    if not back:
        for i in range(size):
            inputs[i] = values[operands[3 + i]]
    results = g[first + size :] if back else values[first + size :]
    memory = values[first + size + count :]
    call(np.int64(function), (np.int64(user_data), size, inputs, results, by_inputs, memory, np.int64(back)))
    if back:
        for i in range(size):
            g[operands[3 + i]] += by_inputs[i]
