"""Korad KA3005P single-output supply."""

import math
import re

from sim_backend.emulators.supply import Channel, SupplyEmulator

_COMMAND = re.compile(rb"\*IDN\?|STATUS\?|[VI](?:SET|OUT)1\?|VSET1:\d\d\.\d\d|ISET1:\d\.\d{3}|(?:OUT|OVP|OCP)[01]")


class KA3005PEmulator(SupplyEmulator):
    """No terminators, no errors, a raw status byte, and a stray sixth byte after `ISET1?` once `*IDN?` was asked.

    A command that comes within `busy_s` of a reply is lost. The real supply is also deaf after a setting; that is
    not enforced, because a busy computer may hand the emulator two well-spaced commands at once.
    """

    driver = "ka3005p"
    identity = "KORADKA3005PV2.0"
    busy_s = 0.08
    _default_transport = "pty"
    _default_channel = "CH1"
    _visa = False
    _identified = False
    _replied_s = -math.inf

    def _make_channels(self) -> dict[str, Channel]:
        return {"CH1": Channel(rated_v=31.0, rated_a=5.1, step_v=0.01, limit_a=1.0)}

    def _split(self, data: bytes) -> tuple[list[bytes], bytes]:
        found = list(_COMMAND.finditer(data))
        return [match[0] for match in found], data[found[-1].end() if found else 0 :]

    def _frame(self, command: str, value: bytes) -> bytes:
        return value

    def _execute_remote(self, command: str) -> bytes | None:
        if self.clock.now() < self._replied_s + self.busy_s:
            return None
        value = self._execute(command)
        if value is not None:
            self._replied_s = self.clock.now()
        return value

    def _execute(self, command: str) -> bytes | None:
        channel = self.channels["CH1"]
        word, _, argument = command.partition(":")
        if word == "VSET1" and float(argument) <= channel.rated_v:
            channel.setpoint_v = float(argument)
        elif word == "ISET1" and float(argument) <= channel.rated_a:
            channel.limit_a = float(argument)
        elif word in ("OUT0", "OUT1"):
            channel.on = word == "OUT1"
        elif word == "STATUS?":
            return bytes([0x40 * channel.on | 0x10 | (not channel.current_limited)])
        self._identified |= word == "*IDN?"
        value = {
            "*IDN?": self.identity,
            "VSET1?": f"{channel.setpoint_v:05.2f}",
            "VOUT1?": f"{channel.voltage_v:05.2f}",
            "ISET1?": f"{channel.limit_a:.3f}" + "K" * self._identified,
            "IOUT1?": f"{channel.current_a:.3f}",
        }.get(word)
        return None if value is None else value.encode("latin-1")
