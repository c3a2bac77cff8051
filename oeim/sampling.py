"""Sampling at a temperature: choose the settings, burn in, run, and say what is wrong with the result."""

from dataclasses import replace
from typing import Any
from weakref import WeakKeyDictionary

from numpy.typing import ArrayLike

from oeim import checks
from oeim.burn_in import settle
from oeim.calibration import Calibration
from oeim.diagnostics import OSCILLATING, oscillates, warn_about
from oeim.errors import InputError
from oeim.feedback import MODES, Feedback, Mode
from oeim.gains import field_scale
from oeim.ising import Ising
from oeim.job import State
from oeim.machine import Machine, Progress
from oeim.recording import check_destination
from oeim.run import Run
from oeim.storage import PathLike
from oeim.thermometry import calibrate

# Calibrations have a fixed seed, so remembering them changes how long a call takes and nothing else.
_remembered: WeakKeyDictionary[Machine, dict[Any, Calibration]] = WeakKeyDictionary()


def sample(
    machine: Machine,
    problem: Ising,
    temperature: float,
    samples: int,
    replicas: int | None,
    thin: int,
    mode: Mode,
    seed: int | None,
    *,
    alpha: float | None,
    beta: float | None,
    calibration: Calibration | None,
    burn_in: int | None,
    initial: State | ArrayLike | None,
    amplitudes: bool,
    out: PathLike | None,
    overwrite: bool,
    progress: Progress | None,
) -> Run:
    """See `Machine.sample`."""
    temperature, thin = checks.positive("temperature", temperature), checks.whole("thin", thin)
    checks.one_of("mode", mode, MODES)
    if mode == "gibbs" and (alpha, beta, calibration) != (None, None, None):
        raise InputError("gibbs mode knows its temperature, and takes no alpha, beta or calibration")
    if calibration is not None and (alpha, beta) != (None, None):
        raise InputError("a calibration fixes alpha and beta: give one or the other")
    # Everything is checked before the slow steps, with no gains standing in for those still to be found.
    feedback = Feedback.gibbs(temperature) if mode == "gibbs" else Feedback(beta=0.0)
    job = machine.job(
        problem, feedback, checks.whole("samples", samples) * thin, replicas, seed,
        thin=thin, burn_in=burn_in or 0, initial=initial, amplitudes=amplitudes,
    )  # fmt: skip
    check_destination(job, out, overwrite)
    caveats: list[str] = []
    with machine.operation():
        if mode == "analog":
            calibration = calibration or _calibration_for(machine, problem, temperature, alpha, beta, progress)
            caveats += _calibration_caveats(calibration, machine, problem, temperature)
            job = replace(job, feedback=calibration.feedback(temperature))
            machine.limits.check(job)
        if burn_in is None:
            start = settle(machine, job, progress, calibration.burn_in if calibration and initial is None else 0)
            job, burn_in = replace(job, initial=start.state), start.iterations
            if thin % 2 == 0 and oscillates(start.block):  # an even stride would hide it from the diagnostics
                caveats.append(OSCILLATING)
            if not start.settled:
                caveats.append(
                    f"The energy had not settled after {burn_in:,} iterations of burn-in. "
                    "Give a longer burn_in, or raise the temperature."
                )
        run = machine.record(
            job, out=out, overwrite=overwrite, progress=progress, method="sample",
            temperature=temperature, calibration=calibration, burn_in=int(burn_in), caveats=caveats,
        )  # fmt: skip
    warn_about(run, stacklevel=3)
    return run


def _calibration_for(
    machine: Machine, problem: Ising, temperature: float, alpha: float | None, beta: float | None, progress: Any
) -> Calibration:
    key = (problem.digest(), temperature, alpha, beta, *machine.dynamics.values())
    known = _remembered.setdefault(machine, {})
    if key not in known:
        if len(known) >= 256:
            del known[next(iter(known))]
        known[key] = calibrate(machine, problem, temperature, alpha=alpha, beta=beta, progress=progress)
    return known[key]


def _calibration_caveats(calibration: Calibration, machine: Machine, problem: Ising, temperature: float) -> list[str]:
    if not isinstance(calibration, Calibration):
        raise InputError("calibration must be an oeim.Calibration: read a saved one with oeim.Calibration.load")
    calibration.check_dynamics(machine.dynamics)
    caveats = list(calibration.caveats)
    if not calibration.covers(temperature):
        measured = ", ".join(f"{value:g}" for value in calibration.temperatures)
        caveats.append(f"T = {temperature:g} lies outside the calibration (T = {measured}). Calibrate at this one too.")
    scale = field_scale(problem)
    if abs(scale - calibration.field_scale) > 0.15 * calibration.field_scale:
        caveats.append(
            f"This problem's typical local field is {scale:.3g}, and the calibration's was "
            f"{calibration.field_scale:.3g}. Calibrate on a problem more like it."
        )
    return caveats
