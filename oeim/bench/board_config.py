"""The [board] and [calibration] tables of bench.toml."""

from oeim.instruments.settings import Settings


class BoardConfig(Settings):
    """How to reach the FPGA board."""


class CalibrationConfig(Settings):
    """How the bench is calibrated."""
