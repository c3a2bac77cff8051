"""Strike the twin with one fault at a time, at random moments, and check what is left.

    python benchmarks/fault_campaign.py [--faults 500] [--first 0]

A trial's number seeds its bench, fault, phase and moment. It fails on a hang, an exceeded limit, an error that is not
oeim's own, wrong data passed as good, or an output left on whose instrument is reachable or goes unnamed.
"""

import argparse
import faulthandler
import logging
import os
import signal
import sys
import threading
import time
import traceback
from collections import Counter, deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from itertools import pairwise
from logging.handlers import BufferingHandler
from typing import Any

import numpy as np

import oeim
from oeim.bench import BenchMachine, checkup, load_config
from sim_backend.twin import FAULTS, Twin

PHASES = ("power-up", "calibration", "sampling", "training")
SIGNALS = {"SIGINT": signal.SIGINT, "SIGTERM": signal.SIGTERM}
KINDS = (*FAULTS, *SIGNALS)
BENCHES = (("itc4001", "e3631a"), ("ctl200", "dp832"), ("itc4001", "ka3005p"), ("ctl200", "e3631a"))
HANG_S = 180
N, ITERATIONS, UPDATES = 64, 4000, 8
SIGNS = np.resize([1.0, -1.0], N)


@dataclass(frozen=True)
class Trial:
    number: int
    bench: int
    phase: str
    kind: str
    mode: str
    moment: float  # from 0 to 1, through the phase

    @classmethod
    def draw(cls, number: int) -> "Trial":
        """Consecutive numbers go through every kind of fault in every phase."""
        rng = np.random.default_rng(number)
        turn, kind = divmod(number, len(KINDS))
        bench, mode = int(rng.integers(len(BENCHES))), str(rng.choice(["analog", "gibbs"]))
        return cls(number, bench, PHASES[(turn + kind) % len(PHASES)], KINDS[kind], mode, float(rng.random()))


class Fuse(deque[str]):
    """Stands in for the emulators' record of commands, and calls `fire` as the `count`-th of them arrives."""

    def __init__(self, twin: Twin, count: int = -1, fire: Callable[[], None] = lambda: None) -> None:
        super().__init__()
        self._count, self._fire = count, fire
        for emulator in (twin.laser, twin.bias, twin.noise):
            emulator.commands = self

    def append(self, command: str) -> None:
        super().append(command)
        if len(self) == self._count:
            self._fire()


def make_twin(bench: int, timeout_s: float) -> Twin:
    settings: dict[str, Any] = {role: {"timeout_s": timeout_s} for role in ("laser", "bias", "noise")}
    settings["board"] = {"timeout_s": 5 * timeout_s}
    settings["calibration"] = {"bias_points": 13, "check_interval_s": 0.02}
    return Twin(bench, laser=BENCHES[bench][0], bias=BENCHES[bench][1], settings=settings)


@cache
def rehearse(bench: int) -> tuple[dict[str, tuple[int, int]], bytes]:
    """The commands that power-up and calibration span when nothing goes wrong, and the calibration's file."""
    with make_twin(bench, 5.0) as twin:
        commands, marks = Fuse(twin), {}
        with twin.connect(progress=lambda stage, *_: marks.setdefault(stage.partition(":")[0], len(commands))):
            spans = {"power-up": (1, marks["calibrating"]), "calibration": (marks["calibrating"], len(commands))}
        return spans, twin.path.with_suffix(".calibration.json").read_bytes()


def acquire(machine: BenchMachine, trial: Trial, runs: list[oeim.Run]) -> None:
    """One long run; or, as a trainer does, many short ones with new weights, each going on from the last."""
    feedback = oeim.Feedback.gibbs(1.0) if trial.mode == "gibbs" else oeim.Feedback(0.0, 1.0, 0.1)
    updates, state = UPDATES if trial.phase == "training" else 1, None
    for update in range(updates):
        fields = np.roll(SIGNS, update) * (np.repeat([0.5, 20.0], N // 2) if trial.mode == "gibbs" else 0.4)
        problem = oeim.Ising(np.zeros((N, N)), fields)
        runs.append(machine.run(problem, feedback, ITERATIONS // updates, initial=state, amplitudes=True))
        state = runs[-1].state


def wrong_data(run: oeim.Run) -> str | None:
    """Free spins in fields have known distributions. Every window of samples must agree, within 7 standard errors."""
    if not run.n_samples:
        return None
    fields = run.problem.b
    if run.info.feedback.mode == "gibbs":
        aligned = run.spins[0] * np.sign(fields)
        if (aligned[:, N // 2 :] != 1).any():
            return "a pinned spin flipped"
        noise = (aligned[:, : N // 2] - np.tanh(0.5)) * np.cosh(0.5)
        scores = {"temperature": noise, "offset": noise * np.sign(fields[: N // 2])}
        allowance = 0.02
    else:
        noise = (run.amplitudes[0] - 0.7 * fields) / 0.1
        scores = {"offset": noise, "gain": noise * np.sign(fields), "noise level": (np.abs(noise) - 0.798) / 0.603}
        allowance = 0.2  # the 0.02 V that the bench's settings tolerate
    for name, score in scores.items():
        for width in (w for w in (1, 10, 100, run.n_samples) if w <= run.n_samples):
            means = np.convolve(score.mean(axis=1), np.full(width, 1 / width), "valid")
            if np.abs(means).max() > allowance + 7 / np.sqrt(width * score.shape[1]):
                return f"the {name} is wrong over {width} samples"
    return None


def exceeded_limits(twin: Twin) -> Iterator[str]:
    config = load_config(twin.path)
    laser, bias = ([output for _, output in emulator.history] for emulator in (twin.laser, twin.bias))
    if max(output.current_ma for output in laser) > config.laser.current_ma + 0.01:
        yield "the laser's current went above its operating value"
    if any(b.current_ma - a.current_ma > config.laser.ramp_step_ma + 0.01 for a, b in pairwise(laser)):
        yield "the laser's current jumped"
    if any(output.current_ma and not output.tec_on for output in laser):
        yield "the laser ran without its TEC"
    if not all(config.bias.min_v <= output.voltage_v <= config.bias.max_v for output in bias):
        yield "the bias left its range"
    if any(b.on and abs(b.voltage_v - a.voltage_v) > config.bias.ramp_step_v + 0.01 for a, b in pairwise(bias)):
        yield "the bias jumped"


@contextmanager
def as_a_script() -> Iterator[BufferingHandler]:
    """Signals raise as they do in a script that owns a bench, and what oeim logs is collected."""
    handlers = {signal.SIGINT: signal.default_int_handler, signal.SIGTERM: lambda *_: sys.exit(143)}
    previous = {number: signal.signal(number, handler) for number, handler in handlers.items()}
    logging.getLogger("oeim").addHandler(log := BufferingHandler(1000))
    try:
        yield log
    finally:
        logging.getLogger("oeim").removeHandler(log)
        for number, handler in previous.items():
            signal.signal(number, handler)


def strike(twin: Twin, trial: Trial, runs: list[oeim.Run]) -> BaseException | None:
    """Use the bench as a script would, with the fault. Returns what that script raised."""
    spans, calibration = rehearse(trial.bench)
    struck = threading.Event()

    def fire() -> None:
        os.kill(os.getpid(), SIGNALS[trial.kind]) if trial.kind in SIGNALS else twin.inject(trial.kind)
        struck.set()

    def fire_at(slot: float) -> None:
        while twin.optics.slots < slot and not ended.wait(0.0005):
            pass
        fire()

    ended = threading.Event()
    if trial.phase in spans:
        Fuse(twin, round(np.interp(trial.moment, [0, 1], spans[trial.phase])), fire)
    else:
        twin.path.with_suffix(".calibration.json").write_bytes(calibration)
    try:
        with twin.connect() as machine:
            if trial.phase not in spans:
                threading.Thread(target=fire_at, args=[twin.optics.slots + trial.moment * N * ITERATIONS]).start()
            acquire(machine, trial, runs)
            ended.set()
            if not struck.wait(HANG_S):
                raise AssertionError("the fault never struck")
            time.sleep(0.01)  # a signal is handled here at the latest
    except BaseException as error:
        return error
    finally:
        ended.set()
    return None


def run_trial(trial: Trial, timeout_s: float = 0.5) -> tuple[str, list[str]]:
    """How the script ended, and what is wrong with that."""
    runs: list[oeim.Run] = []
    rehearse(trial.bench)
    with make_twin(trial.bench, timeout_s) as twin:
        with as_a_script() as log:
            error = strike(twin, trial, runs)
            told = "".join([*traceback.format_exception_only(error), *(record.getMessage() for record in log.buffer)])
        wrong = list(exceeded_limits(twin))
        expected = (KeyboardInterrupt, SystemExit) if trial.kind in SIGNALS else (oeim.OeimError, type(None))
        if not isinstance(error, expected):
            wrong.append(f"it ended with {''.join(traceback.format_exception(error))}")
        runs += filter(None, [getattr(error, "run", None)])
        wrong += filter(None, map(wrong_data, runs))
        for role in twin.left_on():
            named = any(role in part.partition(".")[0] for part in told.split("not confirmed safe:")[1:])
            if not (named and (trial.kind == f"{role}_unplugged" or (role == "board" and "agent" in trial.kind))):
                wrong.append(f"the {role} was left on{'' if named else ', unnamed'}: {told}")
        twin.mend()
        if failed := [finding for finding in checkup.off(load_config(twin.path)) if not finding.ok] or twin.left_on():
            wrong.append(f"after mending, `oeim bench off` left {failed}")
    return "rode it out" if error is None else type(error).__name__, wrong


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--faults", type=int, default=500)
    parser.add_argument("--first", type=int, default=0)
    arguments = parser.parse_args()
    endings: dict[str, Counter[str]] = {}
    failed = 0
    for trial in map(Trial.draw, range(arguments.first, arguments.first + arguments.faults)):
        faulthandler.dump_traceback_later(HANG_S, exit=True)
        ending, wrong = run_trial(trial)
        endings.setdefault(trial.kind, Counter())[ending] += 1
        failed += bool(wrong)
        for what in wrong:
            print(f"FAILED {trial}: {what}", flush=True)
    faulthandler.cancel_dump_traceback_later()
    for kind, counts in endings.items():
        print(f"{kind:<20} {', '.join(f'{count} {ending}' for ending, count in counts.most_common())}")
    print(f"{failed} of {arguments.faults} trials failed")
    sys.exit(bool(failed))


if __name__ == "__main__":
    main()
