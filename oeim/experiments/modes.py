"""Ours: analog mode beside gibbs mode, state by state"""

from typing import Any

import numpy as np

import oeim
from oeim.experiments import plots
from oeim.experiments.lab import Lab

REPLICAS = 16
THIN = {"analog": 24, "gibbs": 4}  # analog mixes about six times more slowly
MODES = {"analog": plots.MACHINE, "gibbs": plots.REFERENCE}
MEASURES = {"state_kl": "State KL (nats)", "marginal_error": "Largest error of $P(σ = +1)$"}


def state_errors(
    machine: oeim.Machine, growing: str, scale: float, mode: str, seed: int, spins: int, samples: int
) -> dict[str, Any]:
    """A fully coupled glass at T = 1. Its `growing` part has the given scale, and the other a scale of ½."""
    unit = oeim.spin_glass(spins, fields=1.0, seed=seed)
    couplings, fields = (scale, 0.5) if growing == "couplings" else (0.5, scale)
    problem = oeim.Ising(couplings * unit.J, fields * unit.b)
    feedback = oeim.Feedback.gibbs(1.0) if mode == "gibbs" else oeim.calibrate(machine, problem, 1.0).feedback(1.0)
    thin, exact = THIN[mode], oeim.Exact(problem, 1.0)
    run = machine.run(problem, feedback, samples // REPLICAS * thin, REPLICAS, seed, thin=thin, burn_in=500 * thin)
    numbers = np.random.default_rng(seed).choice(2**spins, samples, p=exact.probabilities)
    perfect = 2 * (numbers[:, None] >> np.arange(spins) & 1) - 1
    results = {}
    for suffix, states in (("", run.spins.reshape(-1, spins)), ("_floor", perfect)):
        results[f"state_kl{suffix}"] = exact.state_kl(states)
        results[f"marginal_error{suffix}"] = np.abs(states.mean(axis=0) - exact.magnetisations).max() / 2
    return results


def run(lab: Lab) -> None:
    spins, samples, repeats = lab.pick((12, 1_000_000, 5), (12, 200_000, 2), (5, 4000, 1))
    scales = lab.pick([0.125, 0.25, 0.5, 1, 1.5, 2], [0.125, 0.5, 1, 2], [0.5, 1])
    grid = {"growing": ["fields", "couplings"], "scale": scales, "mode": list(MODES), "seed": range(repeats)}
    data = lab.simulate("modes", state_errors, **grid, spins=spins, samples=samples)
    lab.describe(f"""
        {repeats} fully coupled glasses of {spins} spins at T = 1, against enumeration, with {samples:,} samples a
        point. Fields have the standard deviation σ_b, and couplings σ_J/√N; one grows while the other stays at ½.
        Analog mode has its default α and β and a calibrated δ. The floor is as many independent, exact draws. The
        state KL is KL(samples ‖ exact).
    """)
    panels = iter(lab.panels("a b; c d", 4.4).values())
    for measure, label in MEASURES.items():
        for g, growing in enumerate(["Fields $σ_b/T$", "Couplings $σ_J/T$"]):
            axes = next(panels)
            for m, (mode, colour) in enumerate(MODES.items()):
                axes.plot(scales, data[measure][g, :, m], ".", color=colour, alpha=0.35, markeredgewidth=0)
                axes.plot(scales, data[measure][g, :, m].mean(axis=1), color=colour, label=mode)
            axes.plot(scales, data[f"{measure}_floor"][g, :, 0].mean(axis=1), ":", color=plots.GREY, label="floor")
            axes.set(xlabel=growing, ylabel=label, yscale="log")
            plots.legend(axes, 0.15, loc="upper left", ncols=3)
        for m, mode in enumerate(MODES):
            ours, floor = (data[name][:, :, m].mean(axis=2) for name in (measure, f"{measure}_floor"))
            what = "State KL" if measure == "state_kl" else "Largest marginal error"
            lab.find("modes", f"{what}, {mode}, worst scale", None, ours.max(), floor.flat[ours.argmax()])
