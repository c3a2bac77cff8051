"""What an update costs: on the simulator against scikit-learn, and on the twin against the real loop.

    python benchmarks/learning_speed.py

Times are CPU time on one thread, so that other work on the computer matters less.
"""

import time
from collections.abc import Callable
from itertools import islice
from typing import Any
from unittest import mock

import numpy as np
from sklearn.neural_network import BernoulliRBM
from threadpoolctl import threadpool_limits

import oeim
from oeim.learning import RBM, digits

EPOCHS, BATCHES = 20, 50  # 1000 updates
REPEATS = 9
TWIN_UPDATES = 30


def cpu_seconds(work: Callable[..., object], *arguments: object) -> float:
    began = time.process_time()
    work(*arguments)
    return time.process_time() - began


def simulator(X: np.ndarray) -> None:
    machine = oeim.connect("sim", threads=1)
    models = {
        "BernoulliRBM": BernoulliRBM(100, learning_rate=0.2, batch_size=100, n_iter=EPOCHS),
        **{
            mode: RBM(**digits.PAPER_SETTINGS, machine=machine, mode=mode, n_iter=EPOCHS)
            for mode in ("analog", "gibbs")
        },
    }
    for model in models.values():
        model.partial_fit(X[:100])  # compile
    # The models take turns, and each ratio is between neighbours in time.
    times = np.array([[cpu_seconds(model.fit, X) for model in models.values()] for _ in range(REPEATS)])
    print("| 1000 updates | CPU seconds | times BernoulliRBM |\n|---|---|---|")
    for name, seconds, ratios in zip(models, times.T, (times / times[:, :1]).T, strict=True):
        print(
            f"| {name} | {np.median(seconds):.2f} | {np.median(ratios):.2f} ({min(ratios):.2f} to {max(ratios):.2f}) |"
        )


def twin(X: np.ndarray) -> None:
    """Everything but the emulated FPGA and optics counts as overhead, and so do slots spent on probing the loop."""
    from sim_backend.board.fpga import VirtualFpga
    from sim_backend.twin import Twin

    emulating: list[float] = []
    run_core = VirtualFpga._run_core

    def timed(*arguments: Any) -> None:
        began = time.thread_time()
        run_core(*arguments)
        emulating.append(time.thread_time() - began)

    print("\n| twin | real loop, s | host, link and agent, ms | probes, ms | overhead |\n|---|---|---|---|---|")
    with mock.patch.object(VirtualFpga, "_run_core", timed), Twin(seed=0) as bench, bench.connect() as machine:
        for mode in ("analog", "gibbs"):
            updates = RBM(**digits.PAPER_SETTINGS, machine=machine, mode=mode, random_state=0).iter_fit(X)
            next(updates)  # the first one sends the graph
            emulating.clear()
            played = bench.optics.slots
            host = (cpu_seconds(list, islice(updates, TWIN_UPDATES)) - sum(emulating)) / TWIN_UPDATES
            loop = 1000 * 164 / machine.updates_per_second
            probes = (bench.optics.slots - played) / TWIN_UPDATES / machine.updates_per_second - loop
            print(f"| {mode} | {loop:.3f} | {1e3 * host:.1f} | {1e3 * probes:.1f} | {(host + probes) / loop:.1%} |")


if __name__ == "__main__":
    images = digits.load().X_train[: 100 * BATCHES]
    with threadpool_limits(1):
        simulator(images)
        twin(images)
