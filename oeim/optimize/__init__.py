"""Low-energy states by annealing a machine's noise. docs/solving.md describes the method."""

from oeim.optimize.solution import Solution
from oeim.optimize.solver import solve

__all__ = ["Solution", "solve"]
