"""Draw a model's states from a machine, as 0/1 units."""

from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from oeim.errors import InputError, LimitError, MachineError
from oeim.feedback import Feedback
from oeim.ising import Ising
from oeim.job import State
from oeim.machine import Machine
from oeim.registry import connect
from oeim.run import Run

PAPER_FEEDBACK = Feedback(alpha=0.5, beta=0.75, noise=0.6)
"""The settings that Böhm et al. hold fixed while they train on digits."""

HEAT_BATH = Feedback.gibbs(1.0)
MOST_CHAINS = 16


@cache
def _simulator() -> Machine:
    return connect("sim")


def resolve(machine: Any) -> Machine:
    """An estimator's `machine` argument, with the simulator standing in for None."""
    if machine is None:
        return _simulator()
    if not isinstance(machine, Machine):
        raise InputError(f"machine must be None or come from oeim.connect(...), not {machine!r}")
    return machine


def check_fits(machine: Machine, visible: int, hidden: int, pairs: int) -> None:
    """Refuse a model that is too large for the machine, before anything of its size is allocated."""
    limits = machine.limits
    for needed, most, what in (
        (visible + hidden, limits.max_spins, "spins"),
        (pairs, limits.max_couplings, "couplings"),
    ):
        if needed > most:
            raise LimitError(
                f"{visible:,} visible and {hidden:,} hidden units need {needed:,} {what}, and this machine holds "
                f"{most:,}: use fewer hidden units or features"
            )


def units(run: Run) -> NDArray[np.uint8]:
    """A whole run's states as (samples, replicas, N) zeros and ones."""
    if not run.complete:
        raise MachineError("the machine was stopped before it had drawn every sample")
    return np.unpackbits(run.packed.swapaxes(0, 1), axis=-1, count=run.problem.n_spins, bitorder="little")


def advance(
    machine: Machine, problem: Ising, feedback: Feedback, start: State | None, chains: int, samples: int, seed: int
) -> tuple[NDArray[np.uint8], State]:
    """Continue `chains` chains for `samples` states between them. Returns the (samples, N) units and where they ended."""
    run = machine.run(problem, feedback, -(-samples // chains), chains, seed, initial=start)
    states = units(run).reshape(-1, problem.n_spins)[-samples:]
    assert run.state is not None
    return states, run.state
