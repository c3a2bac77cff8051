"""J in the form that the kernels read, and the two things that they do with a row of it."""

from typing import Any, NamedTuple

import numpy as np
from numba.extending import overload
from numpy.typing import NDArray

from oeim.ising import Ising
from oeim.simd import INLINE, LANES, Vec, aligned_zeros, fma, full, inlined, lane_sum, load, store, widen

# The fraction of non-zero couplings above which reading zeros is cheaper than reading indices. A lone replica
# gains sooner, because a dense row is then read LANES values at a time.
_DENSE_FOR_GROUP, _DENSE_FOR_ONE = 0.7, 0.2

_1, _2, _3, _4 = (np.uint64(k) for k in (1, 2, 3, 4))  # unsigned indices skip numba's wrap-around test


class Sparse(NamedTuple):
    starts: NDArray[np.uint32]
    columns: NDArray[np.uint32]
    weights: NDArray[np.float32]


class Dense(NamedTuple):
    values: NDArray[np.float32]  # N rows of padded(N) values, flat
    vectors: NDArray[np.float32]  # the same memory, shaped (-1, LANES)


def padded(n_spins: int) -> int:
    """State arrays hold this many spins, so that vector loads and 32-bit packing never run off the end."""
    return -(-n_spins // 32) * 32


def arrange(problem: Ising, unit: float, lone: bool) -> Sparse | Dense:
    """J/unit in float32, in whichever form is faster for a `lone` replica or for a group of them."""
    J, n = problem.J, problem.n_spins
    weights = (J.data / unit).astype(np.float32)
    if n < 32 or len(weights) < n * n * (_DENSE_FOR_ONE if lone else _DENSE_FOR_GROUP):
        return Sparse(J.indptr.view(np.uint32), J.indices.view(np.uint32), weights)
    values = aligned_zeros((n * padded(n),))
    values[np.repeat(np.arange(n) * padded(n), np.diff(J.indptr)) + J.indices] = weights
    return Dense(values, values.reshape(-1, LANES))


# Only kernels can call the next two: numba picks the variant from the types. `rows` is the memory of x, or of
# `local`, shaped (-1, LANES).


def coupled(J: Sparse | Dense, m: int, x: NDArray[np.float32], rows: NDArray[np.float32], start: Vec) -> Vec:
    """start + Σₙ J[m, n]·x[n]."""
    raise TypeError("coupled() runs only inside a kernel")


def spread(J: Sparse | Dense, m: Any, change: float, local: NDArray[np.float64], rows: NDArray[np.float64]) -> None:
    """local[n] += change·J[m, n], for every n."""
    raise TypeError("spread() runs only inside a kernel")


@overload(coupled, jit_options=INLINE)
def _coupled(J, m, x, rows, start):  # type: ignore[no-untyped-def]  # noqa: ANN001, ANN202 (must match the lambda)
    variant = _sum_sparse if J.instance_class is Sparse else _sum_dense if x.ndim == 2 else _dot_dense
    return lambda J, m, x, rows, start: variant(J, np.uint64(m), x, rows, start)


@overload(spread, jit_options=INLINE)
def _spread(J, m, change, local, rows):  # type: ignore[no-untyped-def]  # noqa: ANN001, ANN202 (must match the lambda)
    variant = _spread_sparse if J.instance_class is Sparse else _spread_dense
    return lambda J, m, change, local, rows: variant(J, np.uint64(m), change, local, rows)


# Each sum is kept in several parts, so that one multiply-add need not wait for the last.


@inlined
def _sum_sparse(J: Sparse, m: np.uint64, x: NDArray[np.float32], _rows: NDArray[np.float32], start: Vec) -> Vec:
    starts, columns, weights = J
    k, stop = np.uint64(starts[m]), np.uint64(starts[m + _1])
    a, b = start, full(x, 0.0)
    while k + _4 <= stop:
        a += fma(load(x, columns[k]), weights[k], load(x, columns[k + _1]) * weights[k + _1])
        b += fma(load(x, columns[k + _2]), weights[k + _2], load(x, columns[k + _3]) * weights[k + _3])
        k += _4
    if k + _2 <= stop:
        a += fma(load(x, columns[k]), weights[k], load(x, columns[k + _1]) * weights[k + _1])
        k += _2
    if k < stop:
        b = fma(load(x, columns[k]), weights[k], b)
    return a + b


@inlined
def _sum_dense(J: Dense, m: np.uint64, x: NDArray[np.float32], _rows: NDArray[np.float32], start: Vec) -> Vec:
    values, width = J.values, np.uint64(len(x))
    a, b, c, d = start, full(x, 0.0), full(x, 0.0), full(x, 0.0)
    for n in range(np.uint64(0), width, _4):
        k = m * width + n
        a, b = fma(load(x, n), values[k], a), fma(load(x, n + _1), values[k + _1], b)
        c, d = fma(load(x, n + _2), values[k + _2], c), fma(load(x, n + _3), values[k + _3], d)
    return (a + b) + (c + d)


@inlined
def _dot_dense(J: Dense, m: np.uint64, _x: NDArray[np.float32], rows: NDArray[np.float32], start: Vec) -> Vec:
    vectors, width = J.vectors, np.uint64(len(rows))
    a, b = full(rows, 0.0), full(rows, 0.0)
    for n in range(np.uint64(0), width, _2):
        a = fma(load(vectors, m * width + n), load(rows, n), a)
        b = fma(load(vectors, m * width + n + _1), load(rows, n + _1), b)
    return start + lane_sum(a + b)


@inlined
def _spread_sparse(J: Sparse, m: np.uint64, change: float, local: NDArray[np.float64], _rows: Any) -> None:
    starts, columns, weights = J
    for k in range(starts[m], starts[m + _1]):
        store(local, columns[k], fma(widen(load(weights, k)), change, load(local, columns[k])))


@inlined
def _spread_dense(J: Dense, m: np.uint64, change: float, _local: Any, rows: NDArray[np.float64]) -> None:
    vectors, width = J.vectors, np.uint64(len(rows))
    for n in range(width):
        store(rows, n, fma(widen(load(vectors, m * width + n)), change, load(rows, n)))
