"""The simulation tests must fail on a front end that is wrong."""

import pytest

from tests.firmware import test_parking, test_slots
from tests.firmware.harness import FIRMWARE, Board, make

# One build holds them all, so each is placed where only its own check can meet it.
MISTAKES = [
    ("firmware/rtl/oeim_slot_timer.v", "if (!run) begin\n      dac     <= 0;", "if (!run) begin"),
    ("firmware/rtl/oeim_sampler.v", "(|fraction[EXTRA-2:0] || whole[0])", "(|fraction[EXTRA-2:0] || !whole[0])"),
    ("firmware/rtl/oeim_timing.v", "slot_clocks[15:0] - 1'b1", "slot_clocks[15:0]"),
    ("firmware/rtl/oeim_clocks.v", "CLKOUT2_PHASE(-45.0)", "CLKOUT2_PHASE(45.0)"),
]
CHECKS = {
    "assert .*5000.* == 0": test_parking.test_a_core_that_hangs_in_a_run_does_not_leave_the_dac_driven,
    "-3 != -2": test_slots.test_ties_round_to_even_and_the_rails_do_not_overflow,
    "7008 != 7000": test_slots.test_the_default_slot_is_7_us,
}


def test_no_parking_biased_rounding_a_long_slot_and_a_wrong_phase_are_each_caught(plant, frontend_library):
    copy = plant(*MISTAKES) / "firmware"
    library = make(
        copy / "build/frontend.so", f"RTL={copy}/rtl", f"BUILD={copy}/build", f"SHARED={FIRMWARE}/build", "OPTIMISE=-Og"
    )
    for complaint, check in CHECKS.items():
        with Board(library) as board:
            board.power_up()
            assert board.violations > 0
            with pytest.raises(AssertionError, match=complaint):
                check(board)
