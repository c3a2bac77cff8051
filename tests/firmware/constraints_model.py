"""The XDC commands, checked against the ports of a design."""

import re

from tests.firmware.recording import require

PORT_PROPERTIES = {"PACKAGE_PIN", "IOSTANDARD", "SLEW", "DRIVE", "PULLUP"}


class Constraints:
    def __init__(self, ports):
        self.properties = {
            f"{name}[{bit}]" if width > 1 else name: {} for name, (_, width) in ports.items() for bit in range(width)
        }
        self.clocks = {"clk_fpga_0": None}  # the processor's IP defines this one
        self.limits_ns = {}

    def matching(self, patterns):
        found = []
        for pattern in patterns:
            bits = [bit for bit in self.properties if re.fullmatch(re.escape(pattern).replace(r"\*", ".*"), bit)]
            require(bits, f"no port {pattern}")
            found += bits
        return found

    def get_ports(self, patterns):
        self.matching(patterns.items)

    def get_clocks(self, name, *, include_generated_clocks=False):
        require(name in self.clocks, f"no clock {name}")

    def set_property(self, *words, dict=None):
        *pairs, ports = (*dict.items, *words) if dict else words
        for key, value in zip(pairs[::2], pairs[1::2], strict=True):
            require(key in PORT_PROPERTIES, f"a port has no property {key}")
            for bit in self.matching(ports.names):
                self.properties[bit][key] = value

    def create_clock(self, port, *, name, period):
        self.clocks[name] = float(period)

    def set_input_delay(self, ports, *, clock, max):
        self.get_clocks(clock)

    def set_false_path(self, *, from_="", to=""):
        require("clocks:" not in from_ + to, "a false path between clocks leaves the crossings unbounded")

    def set_max_delay(self, delay_ns, *, from_, to, datapath_only=False):
        self.limits_ns[from_.name, to.name] = float(delay_ns)

    def check_complete(self):
        for bit, properties in self.properties.items():
            require(properties.keys() >= {"PACKAGE_PIN", "IOSTANDARD"}, f"{bit} needs a pin and a standard")
        pins = [properties["PACKAGE_PIN"] for properties in self.properties.values()]
        require(len(set(pins)) == len(pins), "two ports share a pin")
