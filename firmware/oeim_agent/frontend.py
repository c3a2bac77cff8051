"""The converter front end: identity, arming, the watchdog, and parking the DAC."""

import time

from oeim_agent import registers as reg
from oeim_agent.errors import AgentError, Code
from oeim_agent.hardware import Registers
from oeim_agent.messages import Clocks, Status

WATCHDOG_S = 1.0
SETTLE_S = 0.5  # for a command or the PLL, which take microseconds

HALT_CAUSES = {
    reg.FRONTEND_HALT_CAUSE_STOP_MASK: "the host asked it to stop",
    reg.FRONTEND_HALT_CAUSE_STOP_PIN_MASK: "the stop pin was pulled low",
    reg.FRONTEND_HALT_CAUSE_WATCHDOG_MASK: "the watchdog expired",
    reg.FRONTEND_HALT_CAUSE_UNLOCKED_MASK: "the PLL is not locked to the ADC's clock",
    reg.FRONTEND_HALT_CAUSE_STALLED_MASK: "the core stopped sending words",
    reg.FRONTEND_HALT_CAUSE_BAD_TIMING_MASK: "the slot timing is out of range",
}


class Frontend:
    def __init__(self, registers: Registers) -> None:
        self._registers = registers
        if (found := registers.read(reg.FRONTEND_ID)) != reg.FRONTEND_MAGIC:
            raise AgentError(Code.HARDWARE, f"the loaded design is not oeim's: its ID is {found:#010x}")
        if (found := registers.read(reg.FRONTEND_MAP_HASH)) != reg.MAP_HASH:
            raise map_mismatch("front end", found)
        self.device = registers.read(reg.FRONTEND_DEVICE)
        self.park()
        if not self._becomes(reg.FRONTEND_STATUS_LOCKED_MASK, True):
            raise AgentError(Code.HARDWARE, HALT_CAUSES[reg.FRONTEND_HALT_CAUSE_UNLOCKED_MASK])

    def status(self) -> Status:
        word = self._registers.read(reg.FRONTEND_STATUS)
        return Status(
            locked=bool(word & reg.FRONTEND_STATUS_LOCKED_MASK),
            armed=bool(word & reg.FRONTEND_STATUS_ARMED_MASK),
            stop_pin=bool(word & reg.FRONTEND_STATUS_STOP_PIN_MASK),
        )

    def arm(self, clocks: Clocks) -> None:
        self._registers.write(reg.FRONTEND_SLOT_CLOCKS, clocks.slot)
        self._registers.write(reg.FRONTEND_SAMPLE_DELAY, clocks.sample_delay)
        self._registers.write(reg.FRONTEND_AVERAGE_LOG2, clocks.average_log2)
        self._registers.write(reg.FRONTEND_WATCHDOG_CLOCKS, int(WATCHDOG_S * reg.FRONTEND_CLOCK_HZ))
        self._registers.write(reg.FRONTEND_COMMAND, reg.FRONTEND_COMMAND_ARM_MASK)
        if not self._becomes(reg.FRONTEND_STATUS_ARMED_MASK, True):
            raise AgentError(Code.HALTED, f"the front end would not arm: {self.halt_cause()}")

    def kick(self) -> None:
        self._registers.write(reg.FRONTEND_COMMAND, reg.FRONTEND_COMMAND_KICK_MASK)

    def park(self) -> None:
        """Bring the DAC to 0 V, and read back that it is there."""
        self._registers.write(reg.FRONTEND_COMMAND, reg.FRONTEND_COMMAND_STOP_MASK)
        if not self._becomes(reg.FRONTEND_STATUS_ARMED_MASK, False):
            raise AgentError(Code.HARDWARE, "the front end is still armed after a stop: the DAC may not be at 0 V")

    def slots(self) -> int:
        """Slots measured since the last arming."""
        return self._registers.read(reg.FRONTEND_SLOTS)

    def halt_cause(self) -> str:
        word = self._registers.read(reg.FRONTEND_HALT_CAUSE)
        return " and ".join(text for mask, text in HALT_CAUSES.items() if word & mask) or "it gives no cause"

    def _becomes(self, mask: int, wanted: bool) -> bool:
        deadline = time.monotonic() + SETTLE_S
        while True:
            expired = time.monotonic() > deadline
            if bool(self._registers.read(reg.FRONTEND_STATUS) & mask) == wanted:
                return True
            if expired:
                return False
            time.sleep(1e-4)


def map_mismatch(block: str, found: int) -> AgentError:
    return AgentError(
        Code.VERSION,
        f"the bitstream's {block} has register map {found:#010x} and the agent {reg.MAP_HASH:#010x}, "
        "so the bitstream needs a rebuild",
    )
