"""The emulated board: the agent and the HLS core, unchanged, around an analog path of your choice."""

from sim_backend.board.build import compile_library
from sim_backend.board.emulated import EmulatedBoard
from sim_backend.board.path import AnalogPath, LinearPath

__all__ = ["AnalogPath", "EmulatedBoard", "LinearPath", "compile_library"]
