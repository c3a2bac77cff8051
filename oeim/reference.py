"""What the energies should be: enumeration for small problems, and Metropolis chains for the rest."""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from oeim import checks
from oeim.burn_in import settle
from oeim.effort import affordable, finished, subseed
from oeim.errors import InputError
from oeim.exact import Exact
from oeim.feedback import Feedback
from oeim.ising import Ising
from oeim.machine import Machine, Progress
from oeim.metropolis import Metropolis
from oeim.run import Run
from oeim.statistics import effective_sample_size, energy_kl

ENUMERATE_UP_TO = 18
_CHAINS = 4
_COMPARE_SECONDS = 16.0  # nominal
_COMPARED = 2**21  # the most energies of a run that a comparison reads


@dataclass(frozen=True, eq=False)
class Reference:
    """Reference energies: exact levels with their `weights`, or (chains, samples) from Metropolis.

    `error` is the standard error of `mean`, and `settled` is false if the chains never reached equilibrium.
    """

    energies: NDArray[np.float64]
    weights: NDArray[np.float64] | None
    mean: float
    std: float
    error: float
    settled: bool

    @property
    def method(self) -> str:
        return "Metropolis" if self.weights is None else "enumeration"


def reference_energies(
    problem: Ising,
    temperature: float,
    seed: int = 0,
    independent: int = 4000,
    progress: Progress | None = None,
    machine: Machine | None = None,
    seconds: float = 4.0,
) -> Reference:
    """Aim at `independent` effective samples in about `seconds`, from Metropolis or the heat bath of `machine`."""
    if problem.n_spins <= ENUMERATE_UP_TO:
        exact = Exact(problem, temperature)
        return Reference(exact.energies, exact.probabilities, exact.mean_energy, exact.energy_std, 0.0, True)
    staged = None if progress is None else lambda _, done, total: progress("reference", done, total)
    machine = machine or Metropolis()
    chains = max(_CHAINS, machine.parallel_replicas // 2) if problem.n_spins < 100_000 else 2
    job = machine.job(problem, Feedback.gibbs(temperature), 1, chains, subseed(seed, 1))
    # Ageing too slow for the burn-in to see still biases a long chain, so large problems get a share of the effort.
    share = affordable(machine, problem, chains, seconds / 3)
    start = settle(machine, job, staged, min(share, problem.n_spins), seconds)
    tau = 1.0 if math.isnan(start.tau) else start.tau
    iterations = max(64, min(round(independent * tau / chains), affordable(machine, problem, chains, seconds)))
    thin = max(1, min(int(tau / 4), iterations // 64))
    job = replace(job, initial=start.state, iterations=iterations, thin=thin)
    energies = finished(machine.record(job, progress=staged)).energies
    size = effective_sample_size(energies)
    error = float(energies.std()) / math.sqrt(chains if math.isnan(size) else size)
    return Reference(energies, None, float(energies.mean()), float(energies.std()), error, start.settled)


@dataclass(frozen=True, eq=False)
class Comparison:
    """A run's energies against a reference.

    Attributes:
        kl: KL(reference ‖ run), by the rule of `oeim.statistics.energy_kl`.
        floor: the same for a second, independent reference run with no more samples than the run. A `kl` near it is
            as good as can be told.
    """

    kl: float
    floor: float
    reference: Reference


def compare(run: Run, temperature: float | None = None, seed: int = 1, progress: Progress | None = None) -> Comparison:
    """Compare a run's energy histogram with that at `temperature`, which defaults to the run's own."""
    temperature = run.info.temperature if temperature is None else checks.positive("temperature", temperature)
    if temperature is None:
        raise InputError("this run was not made at a stated temperature: give the one to compare it with")
    energies = run.window(run.n_samples - max(1, _COMPARED // run.info.replicas), run.n_samples).energies
    # Seeded apart from the reference that calibration uses, so the comparison cannot share its error.
    reference = reference_energies(
        run.problem, temperature, subseed(seed, 2), 20_000, progress, seconds=_COMPARE_SECONDS
    )
    if reference.weights is None:
        enough = min(20_000, energies.size)
        second = reference_energies(
            run.problem, temperature, subseed(seed, 3), enough, progress, seconds=_COMPARE_SECONDS / 2
        ).energies
        second = second[:, : -(-energies.size // len(second))]
    else:
        second = np.random.default_rng(seed).choice(reference.energies, energies.size, p=reference.weights)
    kl, floor = (energy_kl(sampled, reference.energies, reference.weights) for sampled in (energies, second))
    return Comparison(kl, floor, reference)
