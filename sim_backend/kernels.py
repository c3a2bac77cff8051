"""The feedback loop itself.

A kernel advances one group of replicas. Its state is spin by replica, (N, LANES), so each vector operation updates
one spin of LANES replicas; or (N,) for a lone replica, whose noise is then vectorised across spins instead.
"""

import numpy as np
from numpy.typing import NDArray

from oeim.simd import LANES, Vec, absolute, fma, full, inlined, kernel, load, store, where
from sim_backend.couplings import Dense, Sparse, coupled
from sim_backend.functions import clip, sign, sin, tanh
from sim_backend.noise import fill, restart

MODELS = ("clipped", "hold", "full", "polynomial", "sigmoid")
CLIPPED, HOLD, FULL, POLYNOMIAL, SIGMOID = range(len(MODELS))
GIBBS = -1

NOISE_ROWS = 64  # noise is made this many vectors at a time: few enough to stay in the first-level cache


@inlined
def _respond(model: int, x: Vec, f: Vec, step: float, x_sat: float) -> Vec:
    """One Euler step of dx/dt = −x + response(f)."""
    if model == FULL:
        f = sin(f + f) * 0.5  # cos²(f − π/4) − ½
    elif model == POLYNOMIAL:
        f -= x * x * x
    elif model == SIGMOID:
        f = tanh(f)
    moved = fma(f - x, step, x)
    if model == CLIPPED:
        return clip(moved, x_sat)
    if model == HOLD:
        return where(absolute(moved) > x_sat, x, moved)
    return moved


@inlined
def _record_spins(x: NDArray[np.float32], scratch: NDArray[np.uint32], out: NDArray[np.uint32]) -> None:
    """Pack the signs of x into out[replica, word]."""
    words = scratch.reshape(-1)
    for w in range(out.shape[1]):
        word = full(scratch, 0)
        for bit in range(32):
            word = where(load(x, 32 * w + bit) >= 0.0, word | (1 << bit), word)
        store(scratch, 0, word)
        for replica in range(out.shape[0]):
            out[replica, w] = words[replica]


@kernel
def iterate(
    J: Sparse | Dense,
    fields: NDArray[np.float32],
    x: NDArray[np.float32],
    spare: NDArray[np.float32],
    noise_scale: NDArray[np.float32],
    key: NDArray[np.uint32],
    first_iteration: int,
    gains: NDArray[np.float32],
    model: int,
    step: np.float32,
    x_sat: np.float32,
    next_kept: int,
    thin: int,
    spins_out: NDArray[np.uint32],
    amplitudes_out: NDArray[np.float32],
    block: NDArray[np.float32],
) -> None:
    """Advance x through one iteration for each row (alpha, beta, noise) of `gains`.

    Iterations next_kept, next_kept + thin, … are recorded in `spins_out` (sample, replica, word) and, unless it is
    empty, in `amplitudes_out` (sample, replica, spin). `spare` is shaped like x, and `block` is (NOISE_ROWS, LANES).
    """
    n = len(fields)
    lanes = LANES if x.ndim == 2 else 1
    span = NOISE_ROWS * LANES // lanes  # the spins that one block of noise serves
    noise = block.reshape((span, *x.shape[1:]))
    scratch = np.empty((1, *x.shape[1:]), np.uint32)
    now, then = x, spare
    sample = 0
    for k in range(len(gains)):
        alpha, beta, delta = gains[k, 0], gains[k, 1], load(noise_scale, 0) * gains[k, 2]
        generator = restart(key, first_iteration + k)
        for first in range(0, n, span):
            count = min(span, n - first)
            generator = fill(generator, block, -(-count * lanes // LANES), model == GIBBS)
            if model == GIBBS:
                for m in range(first, first + count):
                    kick = fma(load(noise, m - first), delta, 0.0)  # adding 0 turns −0 into +0: sign(0) = +1
                    store(now, m, sign(fma(coupled(J, now, m, full(x, fields[np.uint64(m)])), beta, kick)))
            else:
                for m in range(first, first + count):
                    own = load(now, m)
                    local = fma(own, alpha, load(noise, m - first) * delta)
                    f = fma(coupled(J, now, m, full(x, fields[np.uint64(m)])), beta, local)
                    store(then, m, _respond(model, own, f, step, x_sat))
        if model != GIBBS:
            now, then = then, now
        if k == next_kept:
            _record_spins(now, scratch, spins_out[sample])
            if len(amplitudes_out):
                flat = now.reshape(-1)
                for replica in range(amplitudes_out.shape[1]):
                    for m in range(n):
                        amplitudes_out[sample, replica, m] = flat[m * lanes + replica]
            sample += 1
            next_kept += thin
    if model != GIBBS and len(gains) % 2:
        for m in range(n):
            store(x, m, load(now, m))
