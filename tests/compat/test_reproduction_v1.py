from pathlib import Path

from oeim.experiments import load_results


def test_results_of_version_1_still_load():
    result = load_results(Path(__file__).with_name("reproduction-v1"))["fig1"]
    assert (result.size, result.ran_on, list(result.seconds)) == ("quick", "the simulator", ["fig1b"])
    found = [(finding.ours, finding.verdict) for finding in result.findings]
    assert found == [(61 / 64, "agrees"), (20 / 64, "not in the paper")]
