"""Boltzmann sampling on a noise-injected opto-electronic Ising machine, real or simulated.

>>> import oeim
>>> with oeim.connect("sim") as machine:
...     run = machine.sample(oeim.lattice(4), temperature=3.0, samples=2000, mode="gibbs", seed=1)
>>> run.spins.shape
(1, 2000, 16)
"""

import importlib
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

if TYPE_CHECKING:
    from oeim.calibration import Calibration as Calibration
    from oeim.errors import InputError as InputError
    from oeim.errors import Interrupted as Interrupted
    from oeim.errors import LimitError as LimitError
    from oeim.errors import MachineError as MachineError
    from oeim.errors import OeimError as OeimError
    from oeim.errors import SamplingWarning as SamplingWarning
    from oeim.exact import Exact as Exact
    from oeim.feedback import Feedback as Feedback
    from oeim.feedback import Schedule as Schedule
    from oeim.formats import read_problem as read_problem
    from oeim.formats import write_problem as write_problem
    from oeim.generators import lattice as lattice
    from oeim.generators import random_regular as random_regular
    from oeim.generators import ring as ring
    from oeim.generators import spin_glass as spin_glass
    from oeim.ising import Ising as Ising
    from oeim.job import Limits as Limits
    from oeim.job import State as State
    from oeim.machine import Machine as Machine
    from oeim.optimize import Solution as Solution
    from oeim.optimize import solve as solve
    from oeim.reference import compare as compare
    from oeim.registry import connect as connect
    from oeim.restarts import sample_restarts as sample_restarts
    from oeim.run import Run as Run
    from oeim.runfile import load_run as load_run
    from oeim.sweeps import sweep as sweep
    from oeim.tempering import TemperedRun as TemperedRun
    from oeim.tempering import temper as temper
    from oeim.thermometry import calibrate as calibrate

# The public names, by the module that defines them. Each is imported on first use, so `oeim --help` stays quick.
_PUBLIC = {
    "calibration": ["Calibration"],
    "errors": ["InputError", "Interrupted", "LimitError", "MachineError", "OeimError", "SamplingWarning"],
    "exact": ["Exact"],
    "feedback": ["Feedback", "Schedule"],
    "formats": ["read_problem", "write_problem"],
    "generators": ["lattice", "random_regular", "ring", "spin_glass"],
    "ising": ["Ising"],
    "job": ["Limits", "State"],
    "machine": ["Machine"],
    "optimize": ["Solution", "solve"],
    "reference": ["compare"],
    "registry": ["connect"],
    "restarts": ["sample_restarts"],
    "run": ["Run"],
    "runfile": ["load_run"],
    "sweeps": ["sweep"],
    "tempering": ["TemperedRun", "temper"],
    "thermometry": ["calibrate"],
}
_SUBMODULES = ["bench", "board", "experiments", "instruments", "learning", "ocean", "statistics", "sweeps", "testing"]
_HOME = {name: module for module, names in _PUBLIC.items() for name in names}

__all__ = sorted(_HOME)


def __getattr__(name: str) -> Any:
    if name in _SUBMODULES:
        return importlib.import_module(f"oeim.{name}")
    if name not in _HOME:
        raise AttributeError(f"module 'oeim' has no attribute {name!r}")
    globals()[name] = getattr(importlib.import_module(f"oeim.{_HOME[name]}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return [*__all__, *_SUBMODULES, "__version__"]
