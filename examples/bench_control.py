"""Control a bench from Python: read its calibration, move its instruments by hand, and take samples.

python examples/bench_control.py                 # on the twin
python examples/bench_control.py bench.toml      # on your bench: this switches the laser on
"""

import argparse

import numpy as np

import oeim
from oeim.bench import BenchMachine


def transfer_curve(machine: BenchMachine) -> dict[float, float]:
    """The photodiode's voltage at a few bias voltages around quadrature. Limits and ramps come from bench.toml."""
    curve, limits, readings = machine.calibration.transfer, machine.bias.settings, {}
    for wanted_v in curve.quadrature_v + curve.v_pi * np.linspace(-0.25, 0.25, 5):
        bias_v = machine.bias.set_voltage(min(max(wanted_v, limits.min_v), limits.max_v))
        readings[bias_v] = machine.board.capture(np.zeros(100)).adc1_v.mean()
    machine.power_up()  # back to the calibrated working point
    return readings


def main(bench: str = "twin", out: str | None = None) -> oeim.Run:
    # The laser goes off at the end of this block, also after an exception or Ctrl-C.
    with oeim.connect(bench) as machine:
        assert isinstance(machine, BenchMachine), "this example needs the twin or a bench.toml"
        found = machine.calibration
        print(f"laser: {machine.laser.status().setpoint_ma:g} mA, threshold {found.laser.threshold_ma:.2f} mA")
        print(f"modulator: V_pi {found.transfer.v_pi:.2f} V, quadrature {found.transfer.quadrature_v:.2f} V")
        for bias_v, adc1_v in transfer_curve(machine).items():
            print(f"  bias {bias_v:5.2f} V: photodiode {adc1_v:.3f} V")

        problem = oeim.ring(8)
        run = machine.sample(problem, temperature=2.0, samples=20_000, mode="gibbs", out=out)
    print(f"mean energy {run.energies.mean():.2f}, exactly {oeim.Exact(problem, 2.0).mean_energy:.2f}")
    return run


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("bench", nargs="?", default="twin", help="twin, or the path of a bench.toml")
    parser.add_argument("--out", help="a run file to write")
    main(**vars(parser.parse_args()))
