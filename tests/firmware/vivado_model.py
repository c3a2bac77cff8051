"""Vivado's project commands: which files, runs and objects exist at each step."""

from pathlib import Path

from tests.firmware.block_design_model import BlockDesign
from tests.firmware.constraints_model import Constraints
from tests.firmware.ip_catalog import VENDOR_IP, verilog_cell
from tests.firmware.recording import record, replay, require

PROPERTIES = {
    "project": {"ip_repo_paths"},
    "fileset": {"include_dirs", "top"},
    "files": {"USED_IN_SYNTHESIS", "PROCESSING_ORDER", "synth_checkpoint_mode"},
    "runs": {"PROGRESS"},
    "timing_paths": {"SLACK"},
}


class Vivado(BlockDesign):
    """`exported` maps a folder to the VLNV and the cell that HLS has left there."""

    def __init__(self, exported):
        super().__init__()
        self.exported, self.catalog = exported, dict(VENDOR_IP)
        self.files, self.properties, self.copies = {}, {}, {}
        self.products, self.finished, self.modules = set(), set(), set()
        self.opened = False

    def start_in(self, folder):
        pass

    def create_project(self, name, folder, *, part, force=False):
        self.stem, self.part = Path(folder, name), part

    def current_project(self):
        pass

    current_fileset = current_project

    def update_compile_order(self, *, fileset):
        require(fileset == "sources_1", f"no fileset {fileset}")

    def set_property(self, *words, dict=None):
        *pairs, target = (*dict.items, *words) if dict else words
        for key, value in zip(pairs[::2], pairs[1::2], strict=True):
            self.get_property(key, target)
            if target.startswith("bd_cells:"):
                self.configure(target.name, key, value)
            else:
                self.properties[key] = value
        for folder in getattr(self.properties.get("include_dirs"), "items", []):
            require(Path(folder).is_dir(), f"no folder {folder}")

    def get_property(self, key, target):
        kind = target.partition(":")[0]
        if kind == "bd_cells":
            self.configure(target.name, key)
        else:
            require(key in PROPERTIES[kind], f"{target} has no property {key}")

    def update_ip_catalog(self):
        for repository in self.properties["ip_repo_paths"].items:
            found = [ip for folder, ip in self.exported.items() if folder.is_relative_to(repository)]
            require(found, f"no IP in {repository}")
            self.catalog.update({vlnv: lambda _, cell=cell: cell for vlnv, cell in found})

    def add_files(self, paths, *, norecurse=False, fileset="sources_1"):
        for path in map(Path, paths.items):
            require(path.is_file(), f"no file {path}")
            require(fileset == ("constrs_1" if path.suffix == ".xdc" else "sources_1"), f"{path} is not for {fileset}")
            self.files[path.name] = path

    def get_files(self, name):
        require(name in self.files, f"the project has no {name}")

    def create_bd_design(self, name):
        self.design, self.files[f"{name}.bd"] = name, None

    def create_bd_cell(self, name, *, type, vlnv=None, reference=None):
        if type == "module":
            self.get_files(f"{reference}.v")
            cell = verilog_cell(self.files[f"{reference}.v"])
            self.add_cell(name, lambda _: cell)
        else:
            require(type == "ip" and vlnv in self.catalog, f"no IP {vlnv}")
            self.add_cell(name, self.catalog[vlnv])

    def generate_target(self, what, design):
        require(what == "all" and self.validated, "the design is not ready")
        self.products.add(f"{self.stem}.gen/sources_1/bd/{self.design}/hw_handoff/{self.design}.hwh")

    def make_wrapper(self, *, files, top=False, import_=False):
        if top and import_:
            self.modules.add(f"{self.design}_wrapper")

    def get_runs(self, run):
        require(run in ("synth_1", "impl_1"), f"no run {run}")

    def launch_runs(self, run, *, jobs, to_step=None):
        self.get_runs(run)
        require(self.properties.get("top") in self.modules, "the top module does not exist")
        self.constraints = Constraints(self.ports)
        for name in self.files:
            if name.endswith(".xdc"):
                replay(record(self.files[name]), self.constraints)
        self.constraints.check_complete()
        self.launched = run, to_step

    def wait_on_run(self, run, *, timeout):
        require(self.launched[0] == run, f"{run} is not running")
        self.finished.add(run)
        if self.launched == ("impl_1", "write_bitstream"):
            self.products.add(f"{self.stem}.runs/impl_1/{self.properties['top']}.bit")

    def open_run(self, run):
        require(run in self.finished, f"{run} has not finished")
        self.opened = True

    def report_timing_summary(self, *, file):
        require(self.opened, "no design is open")

    def report_utilization(self, *, file, hierarchical=False):
        self.report_timing_summary(file=file)

    def report_cdc(self, *, file, details=False):
        self.report_timing_summary(file=file)

    def get_timing_paths(self, *, max_paths, setup=False, hold=False):
        require(self.opened and setup != hold, "no design is open, or no check is named")

    def file_delete(self, *paths):
        pass

    def file_copy(self, source, target):
        require(source in self.products, f"nothing has written {source}")
        self.copies[Path(target)] = Path(source)
