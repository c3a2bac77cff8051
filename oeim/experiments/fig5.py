"""Projected sampling rates, and the cost on a CPU"""

import math

from oeim.experiments import plots, size_scan
from oeim.experiments.findings import about, at_least, at_most
from oeim.experiments.fits import mean_and_error
from oeim.experiments.lab import Lab
from oeim.experiments.size_scan import CONTINUOUS, LARGEST, at_size, growth

BANDWIDTHS = {"10 GHz": (10e9, 4.9), "1 GHz": (1e9, 0.667), "100 MHz": (100e6, 0.019)}  # Hz, and the paper's GS/s
LINEAR = (
    "Metropolis needs a fixed number of sweeps, and a sweep is N steps. The paper's own 30,000 are under four sweeps."
)


def run(lab: Lab) -> None:
    rates, steps, times = lab.panels("a b time", 2.8).values()
    data = size_scan.scan(lab, CONTINUOUS)
    lab.describe("""
        a: these rates are projections for a fully analog machine, and were measured on no hardware. A bandwidth B
        gives τ = 1/(2πB), and z simulated steps of h·τ pass between independent samples, so the rate is 2πB/(z·h).
    """)
    for (name, (bandwidth, paper)), colour in zip(BANDWIDTHS.items(), plots.COLOURS, strict=False):
        rate = 2 * math.pi * bandwidth / (data["decay_iterations"] * CONTINUOUS.step) / 1e9
        size_scan.draw(rates, data, rate, name, colour)
        projected = mean_and_error(at_size(data, rate, LARGEST))
        cause = f"""
            The cause is not known. Without the factor 2π, ours would be {projected[0] / (2 * math.pi):.2g} GS/s. The
            paper's three rates are not in the ratio of their bandwidths, as ours must be.
        """
        lab.find("5a", f"Projected rate at {name} (GS/s), N = {LARGEST}", about(paper), *projected, cause)
    rates.set(ylabel="Projected rate (GS/s)", title="projection")
    plots.legend(rates, 0.4)
    exponent = abs(growth(data, "decay_iterations"))
    lab.find("5a", "Size of p in z ∝ Nᵖ, machine", at_most(0.1, "flat in N"), exponent)

    ratios = size_scan.cost(lab, data, CONTINUOUS, steps, times)
    exponent = growth(data, "metropolis_decay_steps")
    lab.find("5b", "p in z ∝ Nᵖ, Metropolis", at_least(1.5, "exponential in N"), exponent, None, LINEAR)
    z = mean_and_error(at_size(data, data["metropolis_decay_steps"], LARGEST))
    lab.find("5b", f"Metropolis steps z, N = {LARGEST}", about(30_000), *z)
    fewer = mean_and_error(ratios.steps)
    lab.find("5b", f"Metropolis steps over machine iterations, N = {LARGEST}", at_least(100, "over 100"), *fewer)
    faster = mean_and_error(ratios.time)
    lab.find("5b", f"CPU speed-up over Metropolis, N = {LARGEST}", about(300), *faster, size_scan.FAIR_COST)
    lab.find("5b", "The same, with 16 chains simulated at once", None, *mean_and_error(ratios.shared_time))
