"""Bit-packed spins: spin m is bit m % 8 of byte m // 8, and a set bit is +1."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

if TYPE_CHECKING:
    from oeim.ising import Ising


def pack(spins: NDArray[Any]) -> NDArray[np.uint8]:
    """(..., N) spins or amplitudes to (..., ⌈N/8⌉) bytes, with sign(0) = +1."""
    return np.packbits(spins >= 0, axis=-1, bitorder="little")


def unpack(packed: NDArray[np.uint8], n_spins: int) -> NDArray[np.int8]:
    """(..., ⌈N/8⌉) bytes to (..., N) spins of ±1."""
    spins = np.unpackbits(packed, axis=-1, count=n_spins, bitorder="little").view(np.int8)
    spins += spins
    spins -= 1
    return spins


def packed_energies(problem: Ising, packed: NDArray[np.uint8]) -> NDArray[np.float64]:
    s = unpack(packed, problem.n_spins).reshape(int(np.prod(packed.shape[:-1])), problem.n_spins).astype(float)
    return (-0.5 * ((s @ problem.J) * s).sum(1) - s @ problem.b + problem.offset).reshape(packed.shape[:-1])
