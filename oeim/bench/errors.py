"""Faults that show in the converters' readings, and of which no instrument knows."""

from oeim.errors import MachineError


class LoopError(MachineError):
    """The analog loop is not working. No sample from the affected stretch is returned."""


class LightError(LoopError):
    """Too little light reaches the photodiode, or so much that ADC1 clips."""


class DriveError(LoopError):
    """The light does not follow the DAC."""


class NoiseError(LoopError):
    """The noise at ADC2 is missing, or is not white and Gaussian at the expected level."""


class DriftError(LoopError):
    """The loop moves faster, or further, than can be corrected."""


class CalibrationError(MachineError):
    """The bench could not be calibrated, or no calibration fits a bench that is already running."""
