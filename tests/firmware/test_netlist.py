"""What Yosys makes of the front end: its size, and where signals cross between the clocks."""

import copy
import json
import re
from collections import Counter
from functools import cache

import pytest

# Crossings that need no synchroniser: values that hold still while the other side reads them.
HELD_STILL = re.compile(r"timing\.(slot_last|window_first|window_last_wide|window_log2)|(words|readings)\.memory.*")
CLOCK_PINS = {"FDRE": "C", "FDSE": "C", "ODDR": "C", "RAM32M": "WCLK"}
LOGIC = re.compile(r"LUT\d|INV|MUXF\d|CARRY4")


@pytest.fixture(scope="module")
def netlist(build):
    return json.loads(build("netlist.json", "yosys").read_text())["modules"]["oeim_frontend"]


def bits(cell, direction, pattern=".*"):
    ports = [port for port, way in cell["port_directions"].items() if way == direction and re.fullmatch(pattern, port)]
    return [bit for port in ports for bit in cell["connections"][port]]


def unguarded_crossings(netlist):
    """Pairs of cells on different clocks with a path between them that is neither synchronised nor held still."""
    cells = netlist["cells"]
    drivers = {bit: name for name, cell in cells.items() for bit in bits(cell, "output")}
    clocks = {
        name: bits(cell, "input", CLOCK_PINS[cell["type"]])
        for name, cell in cells.items()
        if cell["type"] in CLOCK_PINS
    }

    def named(matches):
        return {drivers.get(bit) for name, net in netlist["netnames"].items() if matches(name) for bit in net["bits"]}

    catchers = named(lambda name: name.endswith(".caught"))
    still = named(HELD_STILL.fullmatch) | set(filter(HELD_STILL.fullmatch, cells))

    @cache
    def origins(bit):
        if bit not in drivers:
            return frozenset()
        cell = cells[drivers[bit]]
        if LOGIC.fullmatch(cell["type"]):
            return frozenset().union(*map(origins, bits(cell, "input")))
        read_address = bits(cell, "input", "ADDR[ABC]") if cell["type"] == "RAM32M" else []
        return frozenset({drivers[bit]}).union(*map(origins, read_address))

    found = set()
    for name, clock in clocks.items():
        for bit in bits(cells[name], "input", "D|CE|R|S|D[12]|WE|DI[A-D]|ADDRD"):
            for origin in origins(bit) - still:
                if clocks.get(origin) != clock and not (name in catchers and drivers[bit] == origin):
                    found.add((origin, name))
    return found


def test_it_leaves_the_7010_to_the_core(netlist):
    used = Counter(cell["type"] for cell in netlist["cells"].values())
    luts = sum(count for kind, count in used.items() if re.fullmatch(r"LUT\d|INV", kind)) + 4 * used["RAM32M"]
    flip_flops = used["FDRE"] + used["FDSE"]
    assert luts < 17_600 / 10
    assert flip_flops < 35_200 / 10
    others = {kind for kind in used if not LOGIC.fullmatch(kind)} - CLOCK_PINS.keys()
    assert others == {"IBUFDS", "PLLE2_BASE", "BUFG"}, "no latch, block RAM or multiplier"


def test_every_crossing_is_synchronised_or_held_still(netlist):
    assert unguarded_crossings(netlist) == set()


def test_a_bypassed_synchroniser_is_found(netlist):
    broken = copy.deepcopy(netlist)
    run, armed = (netlist["netnames"][name]["bits"][0] for name in ("run", "armed"))
    for cell in broken["cells"].values():
        for port, way in cell["port_directions"].items():
            if way == "input":
                cell["connections"][port] = [armed if bit == run else bit for bit in cell["connections"][port]]
    assert unguarded_crossings(broken)


def test_the_dac_data_pins_start_at_zero_volts_and_have_no_reset(netlist):
    registers = {cell["connections"]["Q"][0]: cell for cell in netlist["cells"].values() if cell["type"] == "ODDR"}
    pins = [registers[bit] for bit in netlist["ports"]["dac_data_o"]["bits"]]
    assert sum(int(pin["parameters"]["INIT"], 2) << k for k, pin in enumerate(pins)) == 0x1FFF
    assert all(pin["connections"]["R"] == pin["connections"]["S"] == ["0"] for pin in pins)
