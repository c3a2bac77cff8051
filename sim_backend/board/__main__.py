"""`python -m sim_backend.board LOCK_FILE`: the agent on standard input and output, with an ideal analog path."""

import argparse
import sys

from oeim_agent.__main__ import serve_standard_streams

from sim_backend.board import hardware
from sim_backend.board.build import core_library
from sim_backend.board.fpga import VirtualFpga
from sim_backend.board.path import LinearPath

if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m sim_backend.board", description=__doc__)
    parser.add_argument("lock", help="agents that share this file stand for one board")
    parser.add_argument("--device", type=int, choices=(7010, 7020), default=7010)
    args = parser.parse_args()
    fpga = VirtualFpga(core_library(args.device), LinearPath())
    sys.exit(serve_standard_streams(lambda: hardware.load(fpga), args.lock))
