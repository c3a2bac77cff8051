"""The physical model that joins the twin's instruments to its board."""

import ctypes
import math
from pathlib import Path
from typing import Any

import numpy as np

from oeim.errors import MachineError
from sim_backend.board import compile_library
from sim_backend.twin.truth import Truth

# In the order of the struct in optics.cpp.
_FROM_TRUTH = (
    *("v_pi", "peak_v", "extinction", "rf_gain", "dac_offset_v"),
    *("wander_v", "wander_period_s", "wander_phase", "power_wander", "drift_v_per_s"),
    *("delay_s", "rise_s", "overshoot", "tail_s"),
    *("adc1_offset_v", "adc2_offset_v", "adc_noise_v", "intensity_noise", "noise_correlation", "noise_limit_v"),
)
_INPUTS = ("light_v", "bias_v", "noise_v", "dark_from", "dark_until", "quiet_from", "quiet_until")
_HISTORY = ("time_s", "drifted_v", "wandered_v", "power")


class Optics(ctypes.Structure):
    """An `AnalogPath` with the fields of `Truth` from `v_pi` on. Any may be changed at any time, in mid-run too.

    Attributes:
        light_v, bias_v, noise_v: what the instruments supply: the photodiode's voltage with the modulator open, the
            bias, and the rms noise behind the amplifier.
        dark_from, dark_until: no light arrives in these slots.
        quiet_from, quiet_until: no noise arrives in these slots.
        slots, time_s: what the board has played so far.
    """

    _fields_ = (
        *((name, ctypes.c_double) for name in (*_FROM_TRUTH, *_INPUTS, *_HISTORY)),
        ("slots", ctypes.c_uint64),
        ("_random", ctypes.c_uint64),
        ("_scratch", ctypes.c_double * 13),
    )

    def __init__(self, truth: Truth, seed: int | None = None) -> None:
        random = int(np.random.default_rng(None if seed is None else [seed, 1]).integers(2**63))
        super().__init__(**{name: getattr(truth, name) for name in _FROM_TRUTH}, power=1.0, _random=random)

    @property
    def step(self) -> Any:
        library = ctypes.CDLL(str(compile_library([Path(__file__).with_name("optics.cpp")])))
        if library.optics_size() != ctypes.sizeof(self):
            raise MachineError("optics.cpp and optics.py disagree about the model's fields")
        return library.optics_step

    @property
    def context(self) -> int:
        return ctypes.addressof(self)

    @property
    def off_quadrature_v(self) -> float:
        """How far the bias truly is from the nearest quadrature point now."""
        past_peak_v = self.bias_v + self.rf_gain * self.dac_offset_v - self.peak_v - self.drifted_v - self.wandered_v
        return math.remainder(past_peak_v - self.v_pi / 2, self.v_pi)
