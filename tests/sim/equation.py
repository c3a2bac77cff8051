"""Equation 3 in plain NumPy, and the noise that the simulator feeds it."""

import numpy as np
from numba import njit

from oeim.simd import LANES
from sim_backend import noise


def analog_step(problem, x, zeta, alpha, beta, delta, model, step, x_sat):
    f = alpha * x + beta * (x @ problem.J.toarray() + x_sat * problem.b) + delta * zeta
    slope = {
        "clipped": f - x,
        "hold": f - x,
        "full": -x + np.cos(f - np.pi / 4) ** 2 - 0.5,
        "polynomial": f - x - x**3,
        "sigmoid": -x + np.tanh(f),
    }[model]
    moved = x + step * slope
    if model == "clipped":
        return moved.clip(-x_sat, x_sat)
    return np.where(abs(moved) <= x_sat, moved, x) if model == "hold" else moved


def gibbs_step(problem, s, logistic, beta, delta):
    s, J = s.copy(), problem.J.toarray()
    for m in range(problem.n_spins):
        s[:, m] = np.where(beta * (s @ J[m] + problem.b[m]) + (delta * logistic)[:, m] >= 0, 1, -1)
    return s


@njit
def _draw(key, iteration, out, rows, logistic):
    noise.fill(noise.restart(key, iteration), out, rows, logistic)


def group_noise(seed, group, iteration, rows, logistic):
    """(rows, LANES) values."""
    out = np.empty((rows + 1, LANES), np.float32)
    _draw(noise.stream_keys(seed, group + 1)[group], iteration, out, rows, logistic)
    return out[:rows].astype(float)


def given_noise(seed, iteration, replicas, n, logistic):
    """(replicas, n): a lane for each replica of a group, or all lanes for a replica that runs alone."""
    if replicas < 4:
        return np.array([group_noise(seed, r, iteration, n, logistic).ravel()[:n] for r in range(replicas)])
    groups = range(-(-replicas // LANES))
    return np.concatenate([group_noise(seed, g, iteration, n, logistic).T for g in groups])[:replicas]
