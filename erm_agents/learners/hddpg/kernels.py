"""The arithmetic of backprop.py, compiled. Each `x_back` gives the gradient through `x`.

Arrays are float32 (rows, features). A `layer` is a weight matrix with its bias as a last row; for
a normalisation, a row of gains and a row of biases. A `layer_gradient` has its shape, and is
written to. Loops sit in kernels that allocate nothing, which spares them reference counting.
"""

import numpy as np

from erm_agents.learners.hddpg.networks import NORM_EPSILON
from erm_env.jit import FAST_MATH, kernel

Array = np.ndarray
ADAM_DECAYS, ADAM_EPSILON = (0.9, 0.999), 1e-8
# Denormal numbers are very slow, so what would become one counts as zero.
TINY, LOWEST_SCORE = np.float32(1e-18), np.float32(-25)
ZERO, ONE = np.float32(0), np.float32(1)
loop = kernel(fastmath=FAST_MATH)
operation = kernel(allocates=True, fastmath=FAST_MATH)


@loop
def adam(table: Array, step: int, rate: float, follow: float, l2: float) -> None:
    """`table` has the rows that `backprop.Parameters` describes."""
    weights, target, gradient, mean, square = table[0], table[1], table[2], table[3], table[4]
    first, second = np.float32(1 - ADAM_DECAYS[0]), np.float32(1 - ADAM_DECAYS[1])
    length = np.float32(rate / (1 - ADAM_DECAYS[0] ** step))
    correction = np.float32(1 / (1 - ADAM_DECAYS[1] ** step))
    for i in range(len(weights)):
        total = gradient[i] + np.float32(l2) * table[5, i] * weights[i]
        total = total if abs(total) > TINY else ZERO
        m, v = mean[i] + first * (total - mean[i]), square[i] + second * (total * total - square[i])
        mean[i], square[i] = m if abs(m) > TINY else ZERO, v if v > TINY * TINY else ZERO
        weight = weights[i] - length * m / (np.sqrt(v * correction) + np.float32(ADAM_EPSILON))
        slow = target[i] + np.float32(follow) * (weight - target[i])
        weights[i], target[i] = (
            weight if abs(weight) > TINY else ZERO,
            slow if abs(slow) > TINY else ZERO,
        )


@operation
def dense(x: Array, layer: Array, rectified: bool) -> Array:
    out = np.dot(x, layer[:-1])
    _add_bias(out, layer[-1], rectified)
    return out


@loop
def _add_bias(out: Array, bias: Array, rectified: bool) -> None:
    floor = ZERO if rectified else np.float32(-3e38)
    for row in range(len(out)):
        for i in range(len(bias)):
            out[row, i] = max(out[row, i] + bias[i], floor)


@operation
def dense_back(
    x: Array, layer: Array, layer_gradient: Array, out: Array, rectified: bool, gradient: Array
) -> Array:
    """An empty `layer_gradient` is left alone."""
    if rectified:
        gradient = gradient.copy()
        _keep_where_positive(gradient.reshape(-1), out.reshape(-1))
    if len(layer_gradient):
        np.dot(x.T, gradient, layer_gradient[:-1])
        _sum_rows(gradient, layer_gradient[-1])
    return np.dot(gradient, layer[:-1].T)


@loop
def _keep_where_positive(values: Array, signs: Array) -> None:
    for i in range(len(values)):
        values[i] = values[i] if signs[i] > 0 else ZERO


@loop
def _sum_rows(x: Array, out: Array) -> None:
    for i in range(len(out)):
        out[i] = 0
    for row in range(len(x)):
        for i in range(len(out)):
            out[i] += x[row, i]


@loop
def softmax(x: Array) -> None:
    """In place."""
    for row in range(len(x)):
        _softmax_row(x[row], x.shape[1])


@kernel(fastmath=FAST_MATH, forceinline=True)
def _softmax_row(x: Array, count: int) -> None:
    top, total = x[0], ZERO
    for i in range(count):
        top = max(top, x[i])
    for i in range(count):
        x[i] = np.exp(max(x[i] - top, LOWEST_SCORE))
        total += x[i]
    for i in range(count):
        x[i] /= total


@loop
def softmax_back(out: Array, gradient: Array) -> None:
    """In place, on `gradient`."""
    for row in range(len(out)):
        mean = ZERO
        for i in range(out.shape[1]):
            mean += out[row, i] * gradient[row, i]
        for i in range(out.shape[1]):
            gradient[row, i] = out[row, i] * (gradient[row, i] - mean)


@loop
def add_and_norm(x: Array, y: Array, layer: Array, out: Array, scales: Array) -> None:
    """Also leaves in `y` the sum as it is before the gains."""
    size, share = layer.shape[1], np.float32(1 / layer.shape[1])
    for row in range(len(x)):
        mean = variance = ZERO
        for i in range(size):
            mean += x[row, i] + y[row, i]
        for i in range(size):
            y[row, i] += x[row, i] - mean * share
        for i in range(size):
            variance += y[row, i] * y[row, i]
        scales[row] = scale = ONE / np.sqrt(variance * share + np.float32(NORM_EPSILON))
        for i in range(size):
            y[row, i] *= scale
        for i in range(size):
            out[row, i] = y[row, i] * layer[0, i] + layer[1, i]


@loop
def add_and_norm_back(
    unit: Array, layer: Array, layer_gradient: Array, scales: Array, gradient: Array
) -> None:
    """In place, on `gradient`."""
    size, share = layer.shape[1], np.float32(1 / layer.shape[1])
    _sum_rows(gradient, layer_gradient[1])
    for i in range(size):
        layer_gradient[0, i] = 0
    for row in range(len(unit)):
        mean = along = ZERO
        for i in range(size):
            layer_gradient[0, i] += gradient[row, i] * unit[row, i]
        for i in range(size):
            mean += gradient[row, i] * layer[0, i]
            along += gradient[row, i] * layer[0, i] * unit[row, i]
        scale = scales[row]
        for i in range(size):
            own = gradient[row, i] * layer[0, i]
            gradient[row, i] = (own - share * (mean + unit[row, i] * along)) * scale


@loop
def attend(parts: Array, starts: Array, attention: Array, mixed: Array) -> None:
    """`parts` is (rows, heads, 3): each row's query, key and value. `mixed` starts at 0."""
    scale = np.float32(parts.shape[3] ** -0.5)
    for state in range(len(starts) - 1):
        first, count = starts[state], starts[state + 1] - starts[state]
        for row in range(first, first + count):
            for head in range(parts.shape[1]):
                query, paid, out = parts[row, head, 0], attention[row, head], mixed[row, head]
                for other in range(count):
                    paid[other] = scale * _dot(query, parts[first + other, head, 1])
                _softmax_row(paid, count)
                for other in range(count):
                    _add_scaled(out, paid[other], parts[first + other, head, 2])


@loop
def attend_back(
    parts: Array, starts: Array, attention: Array, gradient: Array, into: Array
) -> None:
    """`into` is shaped like `parts`, and starts at 0."""
    scale = np.float32(parts.shape[3] ** -0.5)
    for state in range(len(starts) - 1):
        first, count = starts[state], starts[state + 1] - starts[state]
        for row in range(first, first + count):
            for head in range(parts.shape[1]):
                paid, incoming, mean = attention[row, head], gradient[row, head], ZERO
                for other in range(count):
                    mean += paid[other] * _dot(incoming, parts[first + other, head, 2])
                for other in range(count):
                    at = first + other
                    by_score = scale * paid[other] * (_dot(incoming, parts[at, head, 2]) - mean)
                    _add_scaled(into[row, head, 0], by_score, parts[at, head, 1])
                    _add_scaled(into[at, head, 1], by_score, parts[row, head, 0])
                    _add_scaled(into[at, head, 2], paid[other], incoming)


@kernel(fastmath=FAST_MATH, forceinline=True)
def _dot(a: Array, b: Array) -> np.float32:
    total = ZERO
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


@kernel(fastmath=FAST_MATH, forceinline=True)
def _add_scaled(out: Array, factor: float, x: Array) -> None:
    for i in range(len(x)):
        out[i] += factor * x[i]


@operation
def member_rows(arrival: Array, rate: Array, members: Array) -> tuple[Array, Array]:
    """A row of arrival times and rates for each member of each state, and each state's first."""
    places, starts = rate.shape[1], np.zeros(len(members) + 1, np.int64)
    starts[1:] = members.cumsum()
    rows = np.empty((starts[-1], 2 * places), np.float32)
    for state in range(len(members)):
        for member in range(members[state]):
            row = starts[state] + member
            for place in range(places):
                rows[row, place] = arrival[state, member, place]
                rows[row, places + place] = rate[state, place]
    return rows, starts


@operation
def depot_features(rows: Array, starts: Array, action: Array) -> Array:
    """(states, 3 * places) each depot's occupancy, cut off at 1, likely available time and rate."""
    places = action.shape[1]
    out = np.zeros((len(starts) - 1, 3 * places), np.float32)
    for state in range(len(out)):
        for row in range(starts[state], starts[state + 1]):
            for place in range(places):
                out[state, place] += action[row, place]
                out[state, places + place] += action[row, place] * rows[row, place]
        for place in range(places):
            out[state, place] = min(out[state, place], ONE)
            out[state, 2 * places + place] = rows[starts[state], places + place]
    return out


@operation
def depot_features_back(rows: Array, starts: Array, out: Array, gradient: Array) -> Array:
    places = out.shape[1] // 3
    into = np.empty((len(rows), places), np.float32)
    for state in range(len(out)):
        for row in range(starts[state], starts[state + 1]):
            for place in range(places):
                by_occupancy = gradient[state, place] if out[state, place] < 1 else ZERO
                into[row, place] = by_occupancy + gradient[state, places + place] * rows[row, place]
    return into
