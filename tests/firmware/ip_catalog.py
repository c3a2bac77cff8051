"""The pins of each kind of block-design cell. Ours are read from their sources; AMD's are listed here."""

import json
import re
import subprocess
from dataclasses import dataclass, field

from tests.firmware.recording import require

AXI_LITE = "AWADDR AWVALID AWREADY WDATA WSTRB WVALID WREADY BRESP BVALID BREADY ARADDR ARVALID ARREADY RDATA RRESP"
SIGNALS = {"aximm": {*AXI_LITE.split(), "RVALID", "RREADY"}, "axis": {"TDATA", "TVALID", "TREADY"}}
FROM_SLAVE = {"AWREADY", "WREADY", "BRESP", "BVALID", "ARREADY", "RDATA", "RRESP", "RVALID", "TREADY"}

PROCESSOR_SETTINGS = """CRYSTAL_PERIPHERAL_FREQMHZ PRESET_BANK1_VOLTAGE UIPARAM_DDR_PARTNO UIPARAM_DDR_BUS_WIDTH
ENET0_PERIPHERAL_ENABLE ENET0_ENET0_IO ENET0_GRP_MDIO_ENABLE ENET0_GRP_MDIO_IO SD0_PERIPHERAL_ENABLE
UART0_PERIPHERAL_ENABLE UART0_UART0_IO FPGA0_PERIPHERAL_FREQMHZ FCLK0_PERIPHERAL_DIVISOR0 FCLK0_PERIPHERAL_DIVISOR1
USE_M_AXI_GP0 USE_S_AXI_HP0 S_AXI_HP0_DATA_WIDTH"""


@dataclass
class Cell:
    inputs: dict = field(default_factory=dict)  # name: width. Each must be connected.
    outputs: dict = field(default_factory=dict)
    buses: dict = field(default_factory=dict)  # name: (protocol, is master). Each must be connected.
    spaces: dict = field(default_factory=dict)  # address space: its master bus
    segments: set = field(default_factory=set)
    settings: set = field(default_factory=set)


def single(*names):
    return dict.fromkeys(names, 1)


def processor(config):
    cell = Cell(
        outputs=single("FCLK_CLK0", "FCLK_RESET0_N"),
        buses={"DDR": ("ddrx", True), "FIXED_IO": ("fixedio", True)},
        settings={f"PCW_{name}" for name in PROCESSOR_SETTINGS.split()},
    )
    if config.get("PCW_USE_M_AXI_GP0", "1") == "1":
        cell.inputs["M_AXI_GP0_ACLK"], cell.buses["M_AXI_GP0"], cell.spaces["Data"] = 1, ("aximm", True), "M_AXI_GP0"
    if config.get("PCW_USE_S_AXI_HP0") == "1":
        cell.inputs["S_AXI_HP0_ACLK"], cell.buses["S_AXI_HP0"] = 1, ("aximm", False)
        cell.segments.add("S_AXI_HP0/HP0_DDR_LOWOCM")
    return cell


def reset_block(config):
    return Cell(single("slowest_sync_clk", "ext_reset_in"), single("peripheral_aresetn", "interconnect_aresetn"))


def interconnect(config):
    counts = {"S": int(config.get("NUM_SI", 1)), "M": int(config.get("NUM_MI", 2))}
    ends = [f"{side}{k:02}_" for side, count in counts.items() for k in range(count)]
    return Cell(
        inputs=single(*(end + pin for end in ["", *ends] for pin in ("ACLK", "ARESETN"))),
        buses={f"{end}AXI": ("aximm", end[0] == "M") for end in ends},
        settings={"NUM_SI", "NUM_MI"},
    )


VENDOR_IP = {
    "xilinx.com:ip:processing_system7:5.5": processor,
    "xilinx.com:ip:proc_sys_reset:5.0": reset_block,
    "xilinx.com:ip:axi_interconnect:2.1": interconnect,
}


def hls_cell(source, top):
    """The ports that Vitis HLS gives a top function, from its arguments and INTERFACE pragmas."""
    definition = re.search(rf"^void {top}\(([^)]*)\) {{\n(.*?)^}}", source, re.M | re.S)
    require(definition, f"no function {top}")
    arguments, body = re.findall(r"(\w+)\s*(?:,|$)", definition[1]), definition[2]
    cell, described = Cell(single("ap_clk", "ap_rst_n"), single("interrupt")), set()
    for mode, rest in re.findall(r"#pragma HLS INTERFACE (?:mode=)?(\w+) (.*)", body):
        options = dict(re.findall(r"(\w+)=(\S+)", rest))
        port, bundle = options["port"], options.get("bundle")
        described.add(port)
        if mode == "s_axilite":
            cell.buses[f"s_axi_{bundle}"] = ("aximm", False)
            cell.segments.add(f"s_axi_{bundle}/Reg")
        elif mode == "m_axi":
            cell.buses[f"m_axi_{bundle}"] = ("aximm", True)
            cell.spaces[f"Data_m_axi_{bundle}"] = f"m_axi_{bundle}"
        else:
            require(mode == "axis", f"unknown interface {mode}")
            # The direction of a stream is not declared, so it is told from the name.
            cell.buses[port] = ("axis", port == "dac")
    require(
        described == {*arguments, "return"}, f"pragmas and arguments differ in {described ^ {*arguments, 'return'}}"
    )
    return cell


def verilog_cell(path):
    """The ports that Vivado gives a module reference, from Yosys's reading of its ports and their attributes."""
    command = ["yosys", "-q", "-p", f'read_verilog -lib "{path}"; write_json']
    done = subprocess.run(command, capture_output=True, check=True, timeout=60)
    module = json.loads(done.stdout)["modules"][path.stem]
    cell, members, clocked = Cell(settings=set(module["parameter_default_values"])), {}, set()
    for name, port in module["ports"].items():
        attributes, output = module["netnames"][name]["attributes"], port["direction"] == "output"
        if info := re.fullmatch(r"xilinx.com:interface:(\w+):1.0 (\w+) (\w+)", attributes.get("X_INTERFACE_INFO", "")):
            protocol, bus, signal = info.groups()
            role = (protocol, output != (signal in FROM_SLAVE))
            require(cell.buses.setdefault(bus, role) == role, f"{name} points the wrong way")
            require(name == f"{bus}_{signal.lower()}", f"{name} is declared as {signal} of {bus}")
            members.setdefault(bus, set()).add(signal)
        else:
            (cell.outputs if output else cell.inputs)[name] = len(port["bits"])
        if buses := re.search(r"ASSOCIATED_BUSIF ([\w:]+)", attributes.get("X_INTERFACE_PARAMETER", "")):
            clocked.update(buses[1].split(":"))
    for bus, (protocol, master) in cell.buses.items():
        require(members[bus] == SIGNALS[protocol], f"{bus} lacks {SIGNALS[protocol] - members[bus]}")
        if (protocol, master) == ("aximm", False):
            cell.segments.add(f"{bus}/reg0")
    require(clocked == cell.buses.keys(), f"the clock is not associated with {clocked ^ cell.buses.keys()}")
    return cell
