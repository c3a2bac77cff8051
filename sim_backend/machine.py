"""The fast simulator."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from oeim import bits, checks
from oeim.errors import DivergedError, InputError, LimitError
from oeim.job import Acquisition, Chunk, Job, State
from oeim.machine import Machine
from oeim.simd import LANES, aligned_zeros
from oeim.threads import default_threads, for_each
from sim_backend import kernels, noise
from sim_backend.couplings import arrange, padded

MAX_STATE_BYTES = 16 * 2**30
_FEWEST_IN_GROUP = 4  # fewer replicas than this run faster one by one than in a padded group


class SimMachine(Machine):
    """Floating-point models of the loop. `oeim.connect("sim", ...)` takes the same arguments.

    In `analog` mode each iteration is one Euler step x ← x + step·(r(f) − x), with f from `Feedback`:

    ========== =========================================================
    clipped    r = f, and x saturates at ±x_sat, as the hardware does
    hold       r = f, and x stays put if the step would pass ±x_sat
    full       r = cos²(f − π/4) − ½
    polynomial r = f − x³
    sigmoid    r = tanh f
    ========== =========================================================

    Args:
        model: one of the above. `gibbs` mode reads only signs, and is the same in all.
        x_sat: the saturation amplitude, which also scales the fields.
        step: the Euler step. 1 is the time-multiplexed machine. It scales the noise by `step`, not by its root.
        threads: how many cores to use; all by default. Results do not depend on it.
        seed: seeds the sequence of runs that are given no seed of their own.
    """

    parallel_replicas = 2 * LANES
    updates_per_second = 5e8
    reproducible = True

    def __init__(
        self,
        model: str = "clipped",
        x_sat: float = 0.7,
        step: float = 1.0,
        threads: int | None = None,
        seed: int | None = None,
    ) -> None:
        super().__init__(seed)
        checks.one_of("model", model, kernels.MODELS)
        self.model, self.x_sat, self.step = model, checks.positive("x_sat", x_sat), checks.positive("step", step)
        self.threads = default_threads() if threads is None else checks.whole("threads", threads)

    def snapshot(self) -> dict[str, Any]:
        return {"name": "sim", **self.dynamics}

    def start(self, job: Job) -> Acquisition:
        return _Simulation(self, job)

    def __repr__(self) -> str:
        return f"SimMachine(model={self.model!r}, x_sat={self.x_sat}, step={self.step})"


class _Simulation(Acquisition):
    """A job split into groups of replicas. The split depends on the number of replicas alone."""

    def __init__(self, machine: SimMachine, job: Job) -> None:
        self.machine, self.job = machine, job
        problem, self.gibbs = job.problem, job.feedback.mode == "gibbs"
        self.n, self.lanes = problem.n_spins, 1 if job.replicas < _FEWEST_IN_GROUP else LANES
        self.groups = -(-job.replicas // self.lanes)
        row = (LANES,) if self.lanes > 1 else ()
        copies = 1 if self.gibbs else 2
        if (size := 4 * copies * self.groups * self.lanes * padded(self.n)) > MAX_STATE_BYTES:
            raise LimitError(
                f"{job.replicas:,} replicas of {self.n:,} spins need {size / 2**30:.0f} GiB, and the simulator's "
                f"limit is {MAX_STATE_BYTES // 2**30} GiB: use fewer replicas"
            )
        # Weights are held in units of the largest, so that float32 can neither overflow nor underflow.
        self.unit = max(np.abs(problem.J.data).max(initial=0), np.abs(problem.b).max(initial=0)) or 1.0
        self.J = arrange(problem, self.unit, lone=self.lanes == 1)
        self.fields = (problem.b * ((1 if self.gibbs else machine.x_sat) / self.unit)).astype(np.float32)
        self.keys = noise.stream_keys(job.seed, self.groups)
        self.x = aligned_zeros((copies, self.groups, padded(self.n), *row))
        self.blocks = aligned_zeros((self.groups, kernels.NOISE_ROWS, LANES))
        scale = np.ones((self.groups, 1, LANES), np.float32)
        if job.noise_scale is not None:
            for group in range(self.groups):
                scale[group] = np.resize(job.noise_scale[self._replicas(group)], LANES)
        self.noise_scale = scale
        self.origin = self.iteration = job.initial.iteration if job.initial else 0
        self._load_start()
        if self.gibbs and self.lanes == 1:
            self.local = aligned_zeros((self.groups, padded(self.n)), np.float64)
            i, j, _ = problem.edges()
            self.retest = np.zeros(self.n, bool)
            self.retest[i[i // LANES == j // LANES]] = True
            for x, local in zip(self.x[0], self.local, strict=True):
                kernels.prepare_lone(self.J, self.fields, x, local)
        if (variant := (type(self.J), self.lanes, self.gibbs)) not in _compiled:
            self.advance(0, 0)  # compile now, while Ctrl-C is not being held back
            _compiled.add(variant)

    def _replicas(self, group: int) -> slice:
        return slice(group * self.lanes, min((group + 1) * self.lanes, self.job.replicas))

    def _amplitudes(self, group: int) -> NDArray[np.float32]:
        """A (replicas, N) view of one group's state."""
        replicas = self._replicas(group)
        return self.x[0, group, : self.n].reshape(self.n, self.lanes).T[: replicas.stop - replicas.start]

    def _load_start(self) -> None:
        job = self.job
        if job.initial is not None:
            values = job.initial.spins if self.gibbs else job.initial.amplitudes
            if not self.gibbs and self.machine.model in ("clipped", "hold"):
                values = values.clip(-self.machine.x_sat, self.machine.x_sat)
        elif self.gibbs:
            values = job.random_spins()
        else:
            return
        for group in range(self.groups):
            self._amplitudes(group)[:] = values[self._replicas(group)]

    def _gains(self, start: int, stop: int) -> NDArray[np.float32]:
        gains = self.job.feedback.table(start, stop, self.job.total)
        gains[:, 1] *= self.unit
        if self.gibbs:  # only the ratio of beta to noise matters
            gains /= np.maximum(np.maximum(np.abs(gains[:, 1:2]), gains[:, 2:]), np.finfo(float).tiny)
        elif np.abs(gains).max(initial=0) > 1e30:
            raise InputError("alpha, noise and beta times the largest weight must each be below 1e30")
        return gains.astype(np.float32)

    def advance(self, start: int, stop: int) -> Chunk:
        job, machine, kept = self.job, self.machine, self.job.kept(start, stop)
        gains = self._gains(start, stop)
        response = (kernels.MODELS.index(machine.model), np.float32(machine.step), np.float32(machine.x_sat))
        packed = np.empty((len(kept), job.replicas, -(-self.n // 8)), np.uint8)
        amplitudes = np.empty((len(kept) if job.amplitudes else 0, job.replicas, self.n), np.float32)

        def task(group: int) -> None:
            replicas = self._replicas(group)
            count = replicas.stop - replicas.start
            words = np.empty((len(kept), count, padded(self.n) // 32), np.uint32)
            x = self.x[0, group]
            shared = (self.J, self.fields, self.keys[group], self.origin + start, gains, self.noise_scale[group])
            shared += (self.blocks[group], np.empty((1, LANES), np.uint32), kept.start, job.thin, words, x)  # type: ignore[assignment]
            if not self.gibbs:
                recorded = np.empty((len(amplitudes), count, self.n), np.float32)
                kernels.analog(*shared, self.x[1, group], *response, recorded)
                amplitudes[:, replicas] = recorded
            elif self.lanes > 1:
                kernels.gibbs_group(*shared)
            else:
                kernels.gibbs_lone(*shared, self.local[group], self.retest)
            packed[:, replicas] = words.view(np.uint8)[..., : packed.shape[2]]

        work = (
            (stop - start)
            * self.groups
            * (LANES if self.lanes > 1 else 4)
            * (2 * job.problem.n_couplings + 16 * self.n)
        )
        for_each(task, self.groups, work, machine.threads)
        if self.n % 8:
            packed[..., -1] &= (1 << self.n % 8) - 1  # the padding's zeros read as +1
        if self.gibbs and job.amplitudes:
            amplitudes[:] = bits.unpack(packed, self.n)
        if not self.gibbs and machine.model != "clipped" and not np.isfinite(self.x[0]).all():
            raise DivergedError(
                f"the {machine.model} model diverged by iteration {stop:,}: "
                f"use a step below {machine.step:g}, or less gain and noise"
            )
        self.iteration = self.origin + stop
        return Chunk(packed, amplitudes if job.amplitudes else None)

    def state(self) -> State:
        amplitudes = np.empty((self.job.replicas, self.n), np.float32)
        for group in range(self.groups):
            amplitudes[self._replicas(group)] = self._amplitudes(group)
        return State(amplitudes, self.iteration)


_compiled: set[tuple[type, int, bool]] = set()
