"""`traced_agent.py FOLDER`: the emulated agent as a process, which writes the DAC's state to FOLDER/trace."""

import os
import sys
from pathlib import Path

from oeim_agent import registers as reg
from oeim_agent.__main__ import serve_standard_streams

from sim_backend.board import LinearPath, hardware
from sim_backend.board.build import core_library
from sim_backend.board.fpga import VirtualFpga

folder = Path(sys.argv[1])


def note(event):
    with open(folder / "trace", "a") as trace:
        trace.write(f"{os.getpid()} {event} {'armed' if fpga.armed or fpga.dac_v else 'parked'}\n")


class TracedFpga(VirtualFpga):
    def write(self, address, value):
        super().write(address, value)
        if address == reg.FRONTEND_BASE_ADDRESS + reg.FRONTEND_COMMAND and value != reg.FRONTEND_COMMAND_KICK_MASK:
            note("command")


def load():
    print("a library's chatter", flush=True)
    return hardware.load(fpga)


fpga = TracedFpga(core_library(), LinearPath())
try:
    serve_standard_streams(load, str(folder / "lock"))
finally:
    note("exit")
