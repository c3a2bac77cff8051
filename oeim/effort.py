"""How long the automatic steps before sampling may run, and how they are seeded."""

import numpy as np

from oeim.errors import OeimError
from oeim.ising import Ising
from oeim.machine import Machine
from oeim.run import Run

_ENOUGH_UPDATES = 3_000_000


class Stopped(OeimError):
    """`Machine.stop` was called before there was anything to keep."""


def affordable(machine: Machine, problem: Ising, replicas: int, seconds: float) -> int:
    """The iterations that take about `seconds` at the machine's nominal rate. The clock plays no part."""
    updates = max(replicas, machine.parallel_replicas / 4) * (problem.n_spins + 4)
    if machine.parallel_replicas > 1 or machine.reproducible:  # on a CPU, couplings cost time too
        updates *= 1 + problem.n_couplings / (12 * problem.n_spins + 1)
    return int(seconds * machine.updates_per_second / updates)


def patience(machine: Machine, problem: Ising, replicas: int, seconds: float) -> int:
    """`affordable`, stretched up to fourfold where that is too few updates for a mean energy to mean much."""
    usual = affordable(machine, problem, replicas, seconds)
    return max(usual, min(4 * usual, _ENOUGH_UPDATES // (replicas * problem.n_spins + 1)))


def subseed(seed: int, *purpose: int) -> int:
    """A seed for one purpose, independent of `seed` itself and of those for other purposes."""
    return int(np.random.SeedSequence(seed, spawn_key=purpose).generate_state(1, np.uint64)[0])


def finished(run: Run) -> Run:
    if not run.complete:
        raise Stopped("the machine was stopped before sampling began")
    return run
