"""The C++ core, the Verilog front end and a delayed, inverting analog path, against the equations in NumPy."""

import numpy as np
import pytest
from oeim_agent import registers as reg

from tests.firmware.harness import COUNTS, OWN_LATENCY_CLOCKS

SPINS = 8
DELAY_CLOCKS = 25
TIMING = {"slot_clocks": 125, "sample_delay": 40, "average_log2": 4}
DC_COUNTS = 1000
OPTICS = np.rint(DC_COUNTS - 4000 * np.sin(np.pi / 2 * COUNTS / 8192)).astype(int)
# With these numbers the core's arithmetic is exact up to one last rounding, so the prediction needs no model of it.
AMPLITUDES_PER_COUNT, LIMIT, ALPHA, BETA = -4, 8192, 40, 6


def pairs(values):
    return np.append(values, np.zeros(len(values) % 2)).astype("<i2").view("<u4")


class Loop:
    """Loads a random problem into the core, and runs it with the delays of the core's cycle budget."""

    def __init__(self, board, core, seed):
        self.board, self.core = board, core
        random = np.random.default_rng(seed)
        upper = np.triu(random.integers(-3, 4, (SPINS, SPINS)), 1)
        self.couplings, self.fields = upper + upper.T, random.integers(-2, 3, SPINS)
        self.initial = random.integers(-LIMIT, LIMIT, SPINS)
        self.on_slot = lambda slot: None
        board.knobs.delay_clocks, board.knobs.bus_period_ps = DELAY_CLOCKS, 8003
        board.connect(transfer=OPTICS, in2=np.clip(random.logistic(0, 700, 10007), -8000, 8000))
        rows, columns = np.nonzero(self.couplings)
        row_ends = np.cumsum(np.bincount(rows, minlength=SPINS))
        for command, payload in {
            reg.CORE_COMMAND_GRAPH: [*row_ends, *pairs(columns)],
            reg.CORE_COMMAND_WEIGHTS: [*self.fields, *pairs(self.couplings[rows, columns])],
            reg.CORE_COMMAND_QUANTILES: 4096 * np.arange(reg.CORE_QUANTILE_KNOTS),
            reg.CORE_COMMAND_STATE: pairs(self.initial),
        }.items():
            assert self.execute(payload, 0, command=command, couplings=len(rows))[1]["status"] == reg.CORE_STATUS_OK

    def execute(self, payload, result_words, **header):
        source = np.array([0] * reg.CORE_HEADER_WORDS + list(payload), np.int64)
        for name, value in {"spins": SPINS, **header}.items():
            source[getattr(reg, f"CORE_HEADER_{name.upper()}")] = value
        sink = np.zeros(result_words + reg.CORE_FOOTER_WORDS, np.uint32)
        self.slots, self.start = 0, self.board.now
        self.core.execute(source.astype(np.uint32), sink, self.send, self.board.receive_word)
        footer = sink[result_words:]
        return sink[:result_words], {
            "status": footer[reg.CORE_FOOTER_STATUS],
            "late": footer[reg.CORE_FOOTER_LATE_SLOTS],
        }

    def send(self, word):
        self.board.run(reg.CORE_TURNAROUND_CLOCKS)
        self.board.send_word(word)
        self.board.run(reg.CORE_SLOT_OVERHEAD_CLOCKS - reg.CORE_TURNAROUND_CLOCKS + SPINS - 1)
        self.slots += 1
        self.on_slot(self.slots)

    def run(self, gibbs, iterations):
        results, footer = self.execute(
            [0 if gibbs else ALPHA, BETA, 1],
            iterations + SPINS // 2,
            command=reg.CORE_COMMAND_RUN,
            iterations=iterations,
            thin=1,
            options=reg.CORE_OPTIONS_EXTERNAL_NOISE_MASK | gibbs * reg.CORE_OPTIONS_GIBBS_MASK,
            adc_offset=16 * DC_COUNTS,
            loop_gain=-1 & 0xFFFF | 2 << 16,
            noise_gain=16,
            amplitude_limit=LIMIT,
            drive_limit=8191,
        )
        return np.where(results[:iterations, None] >> np.arange(SPINS) & 1, 1, -1), footer

    def predict(self, gibbs, noise):
        """The DAC's value in each slot, and the spins after each iteration."""
        amplitudes, drives, spins = self.initial.copy(), [], []
        for kicks in noise.reshape(-1, SPINS):
            previous = amplitudes.copy()
            for m, kick in enumerate(kicks):
                seen = np.where(amplitudes >= 0, LIMIT, -LIMIT) if gibbs else previous
                feedback = BETA * (self.couplings[m] @ seen + LIMIT * self.fields[m]) + (not gibbs) * ALPHA * seen[m]
                drives.append(int(np.clip(np.rint(feedback / 256 + kick), -8191, 8191)))
                amplitudes[m] = np.clip(AMPLITUDES_PER_COUNT * (OPTICS[drives[-1] + 8192] - DC_COUNTS), -LIMIT, LIMIT)
            spins.append(np.where(amplitudes >= 0, 1, -1))
        return np.array(drives), np.array(spins)


def check_against_the_equations(board, core, gibbs, iterations=50, **timing):
    timing = {**TIMING, **timing}
    loop = Loop(board, core, seed=int(gibbs))
    board.arm(**timing)
    spins, footer = loop.run(gibbs, iterations)
    board.run(2 * timing["slot_clocks"])
    trace, slot_clocks, slots = board.trace, timing["slot_clocks"], iterations * SPINS

    # One slot at rest opens the run. Each slot's noise is what IN2 showed as the window before it closed.
    opening = loop.start + np.flatnonzero(trace["trigger"][loop.start :])[0] + 1
    closing = opening + timing["sample_delay"] + 2 ** timing["average_log2"] - 1 - OWN_LATENCY_CLOCKS
    drives, expected = loop.predict(gibbs, trace["in2"][closing::slot_clocks][:slots])

    assert len(np.unique(expected, axis=0)) > 10
    np.testing.assert_array_equal(spins, expected)
    held = np.repeat([0, *drives, 0], slot_clocks)
    np.testing.assert_array_equal(trace["out1"][opening : opening + len(held)], held)
    assert footer == {"status": reg.CORE_STATUS_OK, "late": 0}
    assert board.read(reg.FRONTEND_SLOTS) == slots + 1


@pytest.mark.parametrize("gibbs", [False, True])
@pytest.mark.parametrize("timing", [TIMING, {"slot_clocks": 875, "sample_delay": 375, "average_log2": 7}])
def test_spins_and_every_dac_sample_follow_the_equations(board, core, gibbs, timing):
    check_against_the_equations(board, core, gibbs, **timing)


def test_the_shortest_slot_that_the_budgets_allow(board, core):
    sample_delay = DELAY_CLOCKS + OWN_LATENCY_CLOCKS
    slot_clocks = sample_delay + 1 + reg.FRONTEND_TURNAROUND_CLOCKS + reg.CORE_TURNAROUND_CLOCKS
    check_against_the_equations(board, core, True, slot_clocks=slot_clocks, sample_delay=sample_delay, average_log2=0)


def test_reading_before_the_light_arrives_is_noticed(board, core):
    with pytest.raises(AssertionError, match="Mismatched elements"):
        check_against_the_equations(board, core, True, sample_delay=DELAY_CLOCKS - 16)


def test_late_slots_reach_the_footer(board, core):
    loop = Loop(board, core, seed=2)
    board.arm(**TIMING)
    loop.on_slot = lambda slot: board.run(300 if slot in (5, 9, 10) else 0)
    assert loop.run(True, 4)[1] == {"status": reg.CORE_STATUS_OK, "late": 3}
    assert board.read(reg.FRONTEND_LATE_SLOTS) == 3


@pytest.mark.parametrize("cause", ["stop", "stop_pin", "watchdog"])
def test_a_halt_ends_the_cores_run_and_the_next_run_is_clean(board, core, cause):
    def interfere(slot):
        if slot == 20 and cause == "stop":
            board.write(reg.FRONTEND_COMMAND, reg.FRONTEND_COMMAND_STOP_MASK)
        board.knobs.stop_pin = slot == 20 and cause == "stop_pin"

    loop = Loop(board, core, seed=3)
    loop.on_slot = interfere
    board.arm(**TIMING, watchdog_clocks=20 * 125 if cause == "watchdog" else 10**6)
    assert loop.run(False, 1000)[1]["status"] == reg.CORE_STATUS_HALTED
    assert 20 <= loop.slots <= 23
    assert board.read(reg.FRONTEND_HALT_CAUSE) == getattr(reg, f"FRONTEND_HALT_CAUSE_{cause.upper()}_MASK")
    assert board.is_silent(300)
    times, values = board.steps(loop.start)
    assert values[-1] == 0
    assert times[-1] - loop.start < 21 * 125
    check_against_the_equations(board, core, False, watchdog_clocks=10**6)
