"""oeim's machines that need no hardware: the fast simulator and the digital twin."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from sim_backend.machine import SimMachine

__all__ = ["SimMachine"]


def __getattr__(name: str) -> Any:
    # Imported on first use, so that the twin's processes start without numba.
    if name == "SimMachine":
        from sim_backend.machine import SimMachine

        return SimMachine
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
