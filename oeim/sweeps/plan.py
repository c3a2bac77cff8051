"""What a sweep is to measure, as plain data: enough to list its points, and to recognise it when it is resumed."""

from __future__ import annotations

import hashlib
import json
import math
import os
from collections.abc import Iterable, Mapping, Sized
from dataclasses import asdict, dataclass
from itertools import islice
from typing import Any

import numpy as np

from oeim.errors import InputError, LimitError

MAX_POINTS = 1_000_000
MAX_AXES = 16
MACHINE_SETTINGS = ("model", "x_sat", "step")  # given to `oeim.connect`
BENCH_SETTINGS = ("bias_v", "current_ma")  # set on the instruments
RESERVED = ("status", "error", "log")


@dataclass(frozen=True)
class Plan:
    """`measure` is "module:function", and `problems` holds the digest of each problem by its label."""

    axes: dict[str, list[Any]]
    fixed: dict[str, Any]
    measure: str
    machine: str
    problems: dict[str, str]

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.axes.values()))

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def position(self, index: int) -> tuple[int, ...]:
        """Points are numbered with the last axis running fastest."""
        return tuple(int(k) for k in np.unravel_index(index, self.shape))

    def coordinates(self, index: int) -> dict[str, Any]:
        return {name: values[k] for (name, values), k in zip(self.axes.items(), self.position(index), strict=True)}

    def settings(self, index: int) -> dict[str, Any]:
        return self.fixed | self.coordinates(index)

    def values(self, name: str) -> list[Any]:
        """Every value that a setting takes; none if it is not set."""
        return self.axes.get(name, [self.fixed[name]] if name in self.fixed else [])

    def to_json(self) -> str:
        return json.dumps(asdict(self))

    def digest(self) -> str:
        return hashlib.blake2b(self.to_json().encode(), digest_size=16).hexdigest()

    def difference(self, stored: Plan) -> str | None:
        """The first way in which this plan departs from a stored one."""
        for name in ("machine", "measure"):
            if getattr(self, name) != getattr(stored, name):
                return f"its {name} is {getattr(stored, name)}, not {getattr(self, name)}"
        now, then = self.fixed | self.axes, stored.fixed | stored.axes
        for name in then | now:
            if now.get(name) != then.get(name):
                return f"its {name} is {_brief(then.get(name))}, not {_brief(now.get(name))}"
        if list(self.axes) != list(stored.axes):
            return f"its axes are in the order {', '.join(stored.axes)}"
        changed = [label for label, digest in self.problems.items() if stored.problems.get(label) != digest]
        return f"the problem {changed[0]} has changed since" if changed else None


def split_grid(grid: Mapping[str, Any]) -> tuple[dict[str, list[Any]], dict[str, Any]]:
    """The axes and the fixed settings. None leaves a setting at its default."""
    axes, fixed = {}, {}
    for name, value in grid.items():
        check_name("a setting", name)
        if isinstance(value, np.ndarray) and value.ndim == 0:
            value = value.item()
        if isinstance(value, set | frozenset):
            raise InputError(f"the values of {name} need an order: give a list, not a set")
        if isinstance(value, Iterable) and not isinstance(value, str | bytes | Mapping):
            axes[name] = _axis(name, value)
        elif value is not None:
            fixed[name] = _plain(name, value)
    if len(axes) > MAX_AXES:
        raise LimitError(f"{len(axes)} axes exceed a sweep's limit of {MAX_AXES}")
    if (size := math.prod(map(len, axes.values()))) > MAX_POINTS:
        raise LimitError(f"{size:,} points exceed a sweep's limit of {MAX_POINTS:,}")
    return axes, fixed


def check_name(what: str, name: object) -> None:
    if not (isinstance(name, str) and name.isidentifier()) or name in RESERVED:
        raise InputError(f"{name!r} cannot name {what}: use an identifier other than {', '.join(RESERVED)}")


def listed(name: str, values: Iterable[Any]) -> list[Any]:
    """The values of an axis, of which there must be at least one and not too many."""
    known_too_long = isinstance(values, Sized) and len(values) > MAX_POINTS
    found = [] if known_too_long else list(islice(values, MAX_POINTS + 1))
    if known_too_long or len(found) > MAX_POINTS:
        raise LimitError(f"the values of {name} exceed a sweep's limit of {MAX_POINTS:,} points")
    if not found:
        raise InputError(f"{name} has no values")
    return found


def _axis(name: str, given: Iterable[Any]) -> list[Any]:
    values = [_plain(name, value) for value in listed(name, given)]
    numbers = all(isinstance(value, int | float) for value in values) and np.array(values).dtype != object
    if not (numbers or all(isinstance(value, str) for value in values)):
        raise InputError(f"the values of {name} must be all numbers of at most 64 bits, or all text")
    seen = set()
    for value in values:
        if value in seen:
            raise InputError(f"{name} has the value {value!r} twice: to repeat a point, sweep the seed")
        seen.add(value)
    return values


def _plain(name: str, value: Any) -> Any:
    value = value.item() if isinstance(value, np.generic) else value
    value = os.fspath(value) if isinstance(value, os.PathLike) else value
    try:
        return json.loads(json.dumps(value, allow_nan=False))
    except (TypeError, ValueError):
        raise InputError(f"{name} must be a finite number, text, or a dict of those, not {_brief(value)}") from None


def _brief(value: object) -> str:
    text = "unset" if value is None else repr(value)
    return text if len(text) <= 80 else f"{text[:50]} … {text[-25:]}"
