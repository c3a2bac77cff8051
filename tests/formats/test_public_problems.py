"""Other people's files, read with no flag, against their published sizes and optima."""

import itertools

import dimod
import dimod.serialization.coo
import numpy as np
import pytest
import scipy.io
from dwave.samplers import SimulatedAnnealingSampler

from oeim.formats import read_problem


@pytest.mark.parametrize(
    ("name", "n", "m"),
    [
        ("G1.txt", 800, 19176),
        ("G11.txt", 800, 1600),
        ("G14.txt", 800, 4694),
        ("G22.txt", 2000, 19990),
        ("G55.txt", 5000, 12498),
        ("G81.txt", 20000, 40000),
        ("g05_60.0", 60, 885),
        ("pm1s_80.0", 80, 316),
        ("toruspm3-8-50.dat", 512, 1536),
    ],
)
def test_graphs_have_their_sizes_and_cuts(public_problems, name, n, m):
    problem = read_problem(public_problems / name)
    assert (problem.kind, problem.labels, problem.n_couplings) == ("maxcut", range(1, n + 1), m)
    i, j, w = np.loadtxt(public_problems / name, skiprows=1, dtype=int).T
    spins = np.random.default_rng(0).choice([-1, 1], n)
    assert problem.objective(spins) == w[spins[i - 1] != spins[j - 1]].sum()


@pytest.mark.parametrize(
    ("name", "assume", "best"),
    [
        ("g05_60.0", None, 536),
        ("pm1s_80.0", None, 79),
        ("karate.mtx", None, 61),
        ("bqp50-1.sparse", None, -2098),
        ("be100.1.sparse", None, -19412),
        ("bqp50_1.qubo", None, -5176),
        ("bqp50_1.qubo", "maximise", -2098),
    ],
)
def test_an_independent_annealer_finds_the_known_optimum(public_problems, name, assume, best):
    problem = read_problem(public_problems / name, assume=assume)
    bqm = dimod.BQM(-problem.b, -np.triu(problem.J.toarray()), 0, "SPIN")
    found = SimulatedAnnealingSampler().sample(bqm, num_reads=50, num_sweeps=500, seed=0).first.sample
    assert problem.objective([found[k] for k in range(problem.n_spins)]) == best


def test_smallest_qubo_by_enumeration(public_problems):
    problem = read_problem(public_problems / "smallestTest.qubo")
    assert problem.objective(list(itertools.product([-1, 1], repeat=4))).min() == pytest.approx(-2.5)


def test_coo_agrees_with_dimod(public_problems):
    problem = read_problem(public_problems / "ac3_00.txt")
    with open(public_problems / "ac3_00.txt") as file:
        bqm = dimod.serialization.coo.load(file)
    spins = np.random.default_rng(0).choice([-1, 1], (5, 2048))
    assert problem.energy(spins).tolist() == bqm.energies((spins, problem.labels)).tolist()


def test_matrix_market_agrees_with_scipy(public_problems):
    path = public_problems / "karate.mtx"
    assert np.array_equal(read_problem(path).J.toarray(), -scipy.io.mmread(path).toarray())
