"""Vitis HLS's commands: which files exist at each step, and which IP comes out."""

from pathlib import Path

from tests.firmware.ip_catalog import hls_cell
from tests.firmware.recording import require


class VitisHls:
    def __init__(self):
        self.sources, self.benches, self.flags, self.steps = [], [], set(), []
        self.exported = {}  # folder: (VLNV, cell)
        self.address_bits = 64

    def step(self, name, *earlier):
        require(set(earlier) <= set(self.steps), f"{name} needs {' and '.join(earlier)} first")
        self.steps.append(name)

    def start_in(self, folder):
        self.folder = Path(folder)

    def open_project(self, name, *, reset=False):
        require("/" not in name, "a project's name cannot be a path")
        self.project = self.folder / name
        self.step("open_project")

    def add_files(self, paths, *, cflags="", tb=False):
        for path in paths.items:
            require((self.folder / path).is_file(), f"no file {path}")
            (self.benches if tb else self.sources).append((self.folder / path).read_text())
        self.flags.add(cflags)
        self.step("add_files", "open_project")

    def set_top(self, name):
        self.top, self.cell = name, hls_cell("\n".join(self.sources), name)
        self.step("set_top", "add_files")

    def open_solution(self, name, *, flow_target, reset=False):
        require(flow_target == "vivado", "only the vivado flow keeps the register offsets")
        self.solution = self.project / name
        self.step("open_solution", "open_project")

    def set_part(self, part):
        self.part = part
        self.step("set_part", "open_solution")

    def create_clock(self, *, period):
        self.period_ns = float(period)
        self.step("create_clock", "open_solution")

    def set_clock_uncertainty(self, margin):
        self.step("set_clock_uncertainty", "create_clock")

    def config_interface(self, *, m_axi_addr64):
        self.address_bits = 32 if m_axi_addr64 in ("false", "0") else 64
        self.step("config_interface", "open_solution")

    def csim_design(self):
        require(any("int main(" in bench for bench in self.benches), "no test bench")
        self.step("csim_design", "open_solution")

    def csynth_design(self):
        self.step("csynth_design", "set_top", "set_part", "create_clock", "config_interface")

    def cosim_design(self):
        self.step("cosim_design", "csynth_design")

    def export_design(self, *, format, vendor="xilinx.com", library="hls", version="1.0"):
        require(format == "ip_catalog", "Vivado needs the ip_catalog format")
        self.exported[self.solution / "impl/ip"] = (f"{vendor}:{library}:{self.top}:{version}", self.cell)
        self.step("export_design", "csynth_design")

    def file_delete(self, path, *, force=False):
        self.exported.pop(self.folder / path, None)

    def file_copy(self, source, target):
        require(self.folder / source in self.exported, f"nothing has written {source}")
        self.exported[self.folder / target] = self.exported[self.folder / source]
