import os
import shutil

import pytest

from tests.firmware.harness import FIRMWARE, Board, Core, make


@pytest.fixture(scope="session")
def build(need_tool):
    """Brings a file in firmware/build up to date, and returns its path."""

    def update(name, *tools):
        for tool in ("make", *tools):
            need_tool(tool)
        return make(FIRMWARE / "build" / name)

    return update


@pytest.fixture(scope="session")
def frontend_library(build):
    return build("frontend.so", "verilator", os.environ.get("CXX", "g++"))


@pytest.fixture
def board(frontend_library):
    """A board out of reset with its PLL locked. No test may breach the DAC's or the streams' protocol."""
    with Board(frontend_library) as board:
        board.power_up()
        yield board
        assert board.violations == 0


@pytest.fixture(scope="session")
def core(build):
    return Core(build("core.so", "verilator", os.environ.get("CXX", "g++")))


@pytest.fixture
def plant(tmp_path):
    """Copies firmware/ and hls/ with mistakes, each (file, right, wrong), and returns the root of the copy."""

    def copy(*mistakes):
        for folder in ("firmware", "hls"):
            shutil.copytree(
                FIRMWARE.parent / folder, tmp_path / folder, ignore=shutil.ignore_patterns("build", "__pycache__")
            )
        for name, right, wrong in mistakes:
            text = (tmp_path / name).read_text()
            assert right in text
            (tmp_path / name).write_text(text.replace(right, wrong, 1))
        return tmp_path

    return copy
