"""checkpoint-v1.npz is from: oeim train bars.npy --hidden 2 --batch 3 --samples 32 --epochs 2 --seed 1"""

import json
import shutil
from pathlib import Path

import numpy as np

from oeim.learning import PAPER_FEEDBACK, bars_and_stripes, load_model

STORED = Path(__file__).with_name("checkpoint-v1.npz")


def test_a_checkpoint_of_version_1_still_opens():
    rbm = load_model(STORED)
    assert (rbm.n_updates_, rbm.feedback_, rbm.chains_.amplitudes.shape) == (4, PAPER_FEEDBACK, (16, 6))
    np.testing.assert_allclose(rbm.transform([[1, 1, 0, 0]]), [[0.501862154, 0.503694407]], atol=1e-8)


def test_a_checkpoint_of_version_1_still_resumes(cli):
    np.save("bars.npy", bars_and_stripes(2))
    Path("old").mkdir()
    shutil.copy(STORED, "old/checkpoint.npz")
    code, out, _ = cli("train", "bars.npy", "--out", "old", "--resume", "--epochs", 3, "--json")
    assert (code, json.loads(out)["updates"]) == (0, 6)
    old, new = load_model(STORED), load_model("old/checkpoint.npz")
    assert new.chains_.iteration == old.chains_.iteration + 4
    assert 0 < np.abs(new.components_ - old.components_).max() <= 2 * old.learning_rate
