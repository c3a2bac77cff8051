"""Sampling by restarts, the method that noise injection replaces."""

from collections import Counter
from dataclasses import replace

import numpy as np

from oeim import checks
from oeim.effort import subseed
from oeim.errors import Interrupted, OeimError
from oeim.feedback import Feedback
from oeim.ising import Ising
from oeim.machine import Machine, Progress
from oeim.recording import check_destination
from oeim.run import Run


def sample_restarts(
    machine: Machine,
    problem: Ising,
    samples: int = 500,
    iterations: int = 100,
    feedback: Feedback = Feedback(alpha=1.5, beta=0.5, noise=0.005),  # noqa: B008 (frozen)
    seed: int | None = None,
    *,
    progress: Progress | None = None,
) -> Run:
    """The paper's "discontinuous" sampling: start afresh for each sample, and keep where the machine ends up.

    The defaults are the paper's. The samples are local minima with no set temperature, and come back as one replica.
    """
    samples = checks.whole("samples", samples)
    job = machine.job(problem, feedback, iterations, seed=seed, thin=iterations)
    check_destination(replace(job, iterations=samples, thin=1), None, False)
    batch = min(8 * machine.parallel_replicas, machine.limits.max_replicas, max(1, 2**24 // (problem.n_spins + 1)))
    rows = [np.empty((0, 1, -(-problem.n_spins // 8)), np.uint8)]
    counts: Counter[str] = Counter()
    last: Run | None = None

    def joined(part: Run) -> Run:
        info = replace(part.info, samples=samples, replicas=1, seed=job.seed, method="restarts")
        packed = np.concatenate(rows)
        status = "complete" if len(packed) == samples else "interrupted" if part.complete else part.status
        return Run(problem, info, packed, status=status, counts=counts)

    try:
        with machine.operation():
            for done in range(0, samples, batch):
                last = machine.record(replace(job, replicas=min(batch, samples - done), seed=subseed(job.seed, done)))
                if not last.complete:
                    break
                rows.append(last.packed)
                counts.update(last.counts)
                if progress is not None:
                    progress("restarting", min(done + batch, samples), samples)
    except (KeyboardInterrupt, OeimError) as error:
        if (part := getattr(error, "run", None) or last) is None:
            raise
        if isinstance(error, KeyboardInterrupt):
            raise Interrupted(joined(part)) from None
        error.run = joined(part)
        raise
    assert last is not None
    return joined(last)
