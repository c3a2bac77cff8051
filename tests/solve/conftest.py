import itertools

import numpy as np
import pytest

import oeim


@pytest.fixture
def sim():
    with oeim.connect("sim") as machine:
        yield machine


@pytest.fixture(scope="session")
def all_energies():
    """Every state of a small problem and its energy, from the formula and with none of oeim's kernels."""

    def listed(problem):
        states = np.array(list(itertools.product((-1, 1), repeat=problem.n_spins)), np.int8)
        J = problem.J.toarray()
        return states, -0.5 * ((states @ J) * states).sum(axis=1) - states @ problem.b + problem.offset

    return listed


@pytest.fixture
def fail_after(monkeypatch):
    """Makes a machine raise `error` from the chunk that follows its first `chunks`."""

    def arrange(machine, chunks, error):
        start, count = machine.start, itertools.count()

        def failing_start(job):
            acquisition = start(job)
            advance = acquisition.advance

            def failing_advance(first, stop):
                if next(count) >= chunks:
                    raise error
                return advance(first, stop)

            acquisition.advance = failing_advance
            return acquisition

        monkeypatch.setattr(machine, "start", failing_start)

    return arrange
