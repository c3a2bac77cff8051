"""The axes that only a bench has: the modulator's bias and the laser's current."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from oeim.errors import InputError
from oeim.machine import Machine
from oeim.sweeps.plan import BENCH_SETTINGS, Plan


def is_bench(machine: Machine) -> bool:
    return hasattr(machine, "laser") and hasattr(machine, "bias")


def check(plan: Plan, machine: Any) -> None:
    """Refuse a value that the instruments would refuse, before any point is run."""
    if not is_bench(machine) and (asked := [name for name in BENCH_SETTINGS if plan.values(name)]):
        raise InputError(f"{asked[0]} needs the twin or a bench, and {plan.machine} has no instruments")
    for value in plan.values("bias_v"):
        machine.bias.allowed(value)
    for value in plan.values("current_ma"):
        machine.laser.allowed(value)


@contextmanager
def adjusting(plan: Plan, machine: Any) -> Iterator[Callable[[Mapping[str, Any]], None]]:
    check(plan, machine)
    yield lambda _: None
