import json
import socket
import sys

import pytest

from oeim.errors import InputError, LimitError
from oeim.sweeps import load_sweep
from oeim.sweeps.values import parse_numbers

SMALL = ["--out", "s.h5", "--samples", 200, "--workers", 1]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("2", 2.0),
        ("2, −1e-3", [2.0, -0.001]),
        ("-0.3:0.3:7", [-0.3, -0.2, -0.1, 0.0, 0.1, 0.2, 0.3]),
        ("0.01:10:4:log", [0.01, 0.1, 1.0, 10.0]),
        ("1..3,9", [1, 2, 3, 9]),
    ],
)
def test_values(text, expected):
    assert parse_numbers("--x", text) == expected


@pytest.mark.parametrize("text", ["", "a", "1,", "1:2", "1:2:1", "1:2:0.1", "1:1:3", "0:1:3:log", "3..1", "0:inf:3"])
def test_unreadable_values(text):
    with pytest.raises(InputError, match="cannot read --x"):
        parse_numbers("--x", text)


@pytest.mark.parametrize("text", ["0:1:1000000000000", "0..1000000000000"])
def test_too_many_values(text):
    with pytest.raises(LimitError, match="limit"):
        parse_numbers("--x", text)


def test_both_modes_against_temperature(cli):
    code, out, _ = cli("sweep", "ring:4", "-T", "1,4", "--mode", "analog,gibbs", "--compare", *SMALL, "--json")
    result = json.loads(out)
    assert (code, result["done"]) == (0, 4)
    assert result["axes"] == {"problem": ["ring:4"], "mode": ["analog", "gibbs"], "temperature": [1, 4]}
    energies = load_sweep("s.h5")["mean_energy"][0]
    assert (energies[:, 0] < energies[:, 1]).all() and "kl" in result["results"]


def test_a_failed_point_is_named_and_sets_the_exit_code(cli):
    code, out, err = cli("sweep", "ring:4", "--model=polynomial", "--alpha=.5", "--beta=.1", "--delta=.1,50", *SMALL)
    assert code == 1 and "failed   1" in out
    assert "noise = 50.0: DivergedError: the polynomial model diverged" in err
    assert load_sweep("s.h5").status.tolist() == [["done", "failed"]]


def test_a_scheduler_that_does_not_answer(cli, monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr("oeim.sweeps.executors.CONNECT_TIMEOUT_S", 0.3)
    with socket.socket() as unheard:
        unheard.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{unheard.getsockname()[1]}"
        code, _, err = cli("sweep", "ring:4", "-T2", "--out=s.h5", "--scheduler", address)
    assert code == 1 and f"no Dask scheduler answers at {address}" in err


def test_a_scheduler_needs_the_cluster_extra(cli, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    code, _, err = cli("sweep", "ring:4", "-T2", "--out=s.h5", "--scheduler", "tcp://SCHEDULER:8786")
    assert code == 1 and ".[cluster]" in err
