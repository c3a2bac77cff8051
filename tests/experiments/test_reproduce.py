import json
import shutil
import sys

import pytest

from oeim.errors import InputError, MissingDependencyError
from oeim.experiments import load_results, reproduce
from oeim.sweeps import load_sweep

pytestmark = pytest.mark.filterwarnings("ignore::oeim.SamplingWarning")
QUICK = ["--out", "paper", "--quick", "--workers", 1]


@pytest.fixture
def folder(first_figure, tmp_path):
    return shutil.copytree(first_figure, tmp_path / "paper")


def seconds(folder):
    return load_sweep(folder / "data" / "fig1b.h5").log["seconds"].item()


def test_a_second_run_measures_nothing_unless_forced(cli, folder):
    before = seconds(folder)
    code, out, _ = cli("reproduce", "1b", *QUICK)
    assert code == 0 and "local minimum" in out and seconds(folder) == before
    code, out, _ = cli("reproduce", "fig1", *QUICK, "--force", "--json")
    assert code == 0 and json.loads(out)["figures"]["fig1"]["size"] == "quick" and seconds(folder) != before


def test_a_failed_figure_is_reported_and_the_others_go_on(cli, folder):
    code, _, err = cli("reproduce", "fig1", "fig2", *QUICK, "--machine", "absent.toml")
    assert code == 1 and "error: fig2: cannot read absent.toml" in err
    results = load_results(folder)
    assert results["fig1"].findings and results["fig2"].ran_on == "no machine"
    assert "could not be finished: cannot read absent.toml" in (folder / "report.html").read_text(encoding="utf-8")


def test_sizes_are_not_mixed(cli, folder):
    code, _, err = cli("reproduce", "fig1", "--out", "paper", "--workers", 1)
    assert code == 1 and "holds a quick run, not a full one" in err


def test_a_foreign_report_is_left_alone(cli, tmp_path):
    (tmp_path / "paper").mkdir()
    (tmp_path / "paper" / "report.html").write_text("mine")
    code, _, err = cli("reproduce", "fig1", *QUICK)
    assert code == 1 and "report.html exists" in err
    assert (tmp_path / "paper" / "report.html").read_text() == "mine"


def test_an_unknown_figure_creates_nothing(tmp_path):
    with pytest.raises(InputError, match="no figure 'fig9'"):
        reproduce(["fig1", "fig9"], tmp_path / "paper")
    assert not (tmp_path / "paper").exists()


def test_the_simulator_without_scikit_learn_does_the_other_panels(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "sklearn", None)
    results = reproduce(["fig3", "fig6"], tmp_path, size="tiny", machine="sim")
    measured = {finding.panel for each in results.values() for finding in each.findings if finding.ours is not None}
    assert measured == {"3a", "3b", "6b"}
    assert ".[ml]" in results["fig3"].missing[0] and "no modulator" in results["fig6"].missing[0]
    assert results["fig3"].ran_on == "the simulator"


def test_without_a_twin_the_simulations_still_run(folder, mocker):
    connect = mocker.patch("oeim.experiments.hardware.connect", side_effect=MissingDependencyError("no compiler"))
    results = reproduce(["fig1", "fig2", "fig6"], folder, size="quick")
    assert [result.missing for result in results.values()] == [[], ["2: no compiler"], ["6: no compiler"]]
    assert connect.call_count == 1 and not any(result.error for result in results.values())
