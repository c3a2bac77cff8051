"""J in the form that the kernels read, and the product Σₙ J[m, n]·x[n] for each form."""

from typing import Any, NamedTuple

import numpy as np
from numba.extending import overload
from numpy.typing import NDArray

from oeim.ising import Ising
from oeim.simd import LANES, Vec, aligned_zeros, fma, full, inlined, lane_sum, load

# The fraction of non-zero couplings above which reading zeros is cheaper than reading indices. A lone replica
# gains sooner, because a dense row is then a vector dot product.
_DENSE_FOR_GROUP, _DENSE_FOR_ONE = 0.7, 0.15


class Sparse(NamedTuple):
    starts: NDArray[np.uint32]
    columns: NDArray[np.uint32]
    weights: NDArray[np.float32]


class Dense(NamedTuple):
    rows: NDArray[np.float32]  # (N, padded(N))


def padded(n_spins: int) -> int:
    """State arrays have this many rows, so that vector loads and 32-bit packing never run off the end."""
    return -(-n_spins // 32) * 32


def arrange(problem: Ising, unit: float, lone: bool) -> Sparse | Dense:
    """J/unit in float32, in whichever form is faster for a `lone` replica or for a group of them."""
    J, n = problem.J, problem.n_spins
    weights = (J.data / unit).astype(np.float32)
    if n < 32 or len(weights) < n * n * (_DENSE_FOR_ONE if lone else _DENSE_FOR_GROUP):
        return Sparse(J.indptr.view(np.uint32), J.indices.view(np.uint32), weights)
    rows = aligned_zeros((n, padded(n)))
    rows[np.repeat(np.arange(n), np.diff(J.indptr)), J.indices] = weights
    return Dense(rows)


def coupled(J: Sparse | Dense, x: NDArray[np.float32], m: int, start: Vec) -> Vec:
    """start + Σₙ J[m, n]·x[n]. Only kernels can call it: numba picks the variant from the types."""
    raise TypeError("coupled() runs only inside a kernel")


@overload(coupled, jit_options={"forceinline": True})
def _choose(J, x, m, start):  # type: ignore[no-untyped-def]  # noqa: ANN001, ANN202 (must match the lambda's signature)
    variant: Any = _sparse if J.instance_class is Sparse else _dense_group if x.ndim == 2 else _dense_lone
    return lambda J, x, m, start: variant(J, x, m, start)


# Each variant keeps several sums, so that one multiply-add need not wait for the last.


@inlined
def _sparse(J: Sparse, x: NDArray[np.float32], m: int, start: Vec) -> Vec:
    starts, columns, weights = J
    one, two, four = np.uint64(1), np.uint64(2), np.uint64(4)  # unsigned indices skip the wrap-around test
    k, stop = np.uint64(starts[np.uint64(m)]), np.uint64(starts[np.uint64(m) + one])
    a, b = start, full(x, 0.0)
    while k + four <= stop:
        a += fma(load(x, columns[k]), weights[k], load(x, columns[k + one]) * weights[k + one])
        k += two
        b += fma(load(x, columns[k]), weights[k], load(x, columns[k + one]) * weights[k + one])
        k += two
    while k < stop:
        b = fma(load(x, columns[k]), weights[k], b)
        k += one
    return a + b


@inlined
def _dense_group(J: Dense, x: NDArray[np.float32], m: int, start: Vec) -> Vec:
    row = J.rows[m]
    a, b, c, d = start, full(x, 0.0), full(x, 0.0), full(x, 0.0)
    for n in range(len(row)):
        a, b, c, d = b, c, d, fma(load(x, n), row[n], a)
    return (a + b) + (c + d)


@inlined
def _dense_lone(J: Dense, x: NDArray[np.float32], m: int, start: Vec) -> Vec:
    count = len(x) // LANES
    row, values = J.rows[m].reshape(count, LANES), x.reshape(count, LANES)
    a, b = full(row, 0.0), full(row, 0.0)
    for n in range(0, count, 2):
        a = fma(load(row, n), load(values, n), a)
        b = fma(load(row, n + 1), load(values, n + 1), b)
    return start + lane_sum(a + b)
