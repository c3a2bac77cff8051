"""How well an RBM fits data. Weights are (hidden, visible), and v is (examples, visible)."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import logsumexp

from oeim.errors import LimitError

Array = NDArray[np.float64]

MAX_ENUMERATED = 20
_ENTRIES_AT_ONCE = 2**15  # small enough to stay in the cache


def logistic(x: NDArray[Any]) -> NDArray[Any]:
    """1/(1 + exp(−x)), in place."""
    x *= 0.5
    np.tanh(x, out=x)
    x += 1
    x *= 0.5
    return x


def softplus(x: NDArray[Any]) -> NDArray[Any]:
    """ln(1 + exp(x)), several times faster than numpy's `logaddexp`."""
    return np.maximum(x, 0) + np.log1p(np.exp(-np.abs(x)))


def all_states(n_units: int) -> NDArray[np.uint8]:
    """(2ⁿ, n) zeros and ones."""
    if n_units > MAX_ENUMERATED:
        raise LimitError(
            f"an exact likelihood would list every state of {n_units} units, and the limit is {MAX_ENUMERATED}"
        )
    numbers = np.arange(2**n_units, dtype="<u4").view(np.uint8).reshape(-1, 4)
    return np.unpackbits(numbers, axis=1, count=n_units, bitorder="little")


def free_energy(v: NDArray[Any], weights: Array, visible: Array, hidden: Array) -> Array:
    """−ln Σₕ exp(−E(v, h))."""
    return -(v @ visible) - softplus(v @ weights.T + hidden).sum(axis=1)


def log_z(weights: Array, visible: Array, hidden: Array) -> float:
    """The logarithm of the partition function, from every state of the smaller layer."""
    if len(hidden) < len(visible):
        weights, visible, hidden = weights.T, hidden, visible
    states, size = all_states(len(visible)), max(1, _ENTRIES_AT_ONCE // len(hidden))
    energies = [free_energy(states[k : k + size], weights, visible, hidden) for k in range(0, len(states), size)]
    return float(logsumexp(-np.concatenate(energies)))


def flip_log_probability(v: Array, flipped: Any, weights: Array, visible: Array, hidden: Array) -> Array:
    """ln P(v[flipped] | the other features), against the alternative 1 − v[flipped]. `flipped` is one index a row."""
    change = 1 - 2 * v[np.arange(len(v)), flipped]
    drive = v @ weights.T + hidden
    gain = (softplus(drive + change[:, None] * weights.T[flipped]) - softplus(drive)).sum(axis=1)
    return -softplus(gain + change * visible[flipped])


def pseudo_likelihood(v: Array, weights: Array, visible: Array, hidden: Array) -> Array:
    """`flip_log_probability`, added up over every feature."""
    columns, size = weights.T.astype(np.float32, order="C"), max(1, _ENTRIES_AT_ONCE // weights.size)
    total = np.empty(len(v))
    for k in range(0, len(v), size):
        change = 1 - 2 * v[k : k + size]
        drive = (v[k : k + size] @ weights.T + hidden).astype(np.float32)[:, None]
        gain = (softplus(drive + change.astype(np.float32)[..., None] * columns) - softplus(drive)).sum(axis=2)
        total[k : k + size] = -softplus(gain + change * visible).sum(axis=1)
    return total
