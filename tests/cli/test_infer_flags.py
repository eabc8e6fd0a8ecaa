"""The flags of the tests give what the arguments of infer give."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import mmtr

N = 400
CHANNELS = ["Pz", "Fz", "POz"]
FIT = (
    "fit t.csv --x p1:p6 --shape 3x2 --order rows --labels Pz,Fz,POz --labels - "
    "--out m.npz --lambda-b 0 --rho 0 --max-rank 0 --random-intercept"
)


@pytest.fixture
def table(run):
    """Pz and POz, which are neighbours on the head only, matter at the dose 10."""
    rng = np.random.default_rng(6)
    X = rng.normal(size=(N, 3, 2))
    dose = 9 + np.arange(N) % 2
    table = pd.DataFrame(X.reshape(N, 6), columns=[f"p{j + 1}" for j in range(6)])
    table = table.assign(
        groups=np.arange(N) // 40,
        dose=dose,
        task=np.array(list("abc"))[np.arange(N) % 3],
        y=(dose - 9) * 2 * (X[:, 0, 0] + X[:, 2, 0]) + rng.normal(size=N),
    )
    table.to_csv("t.csv", index=False)
    return table, X


def cluster_sizes(result):
    return re.findall(r"^\d+ +(\d+) +B\[.*\*$", result.out, re.MULTILINE)


def test_by_and_effect(run, table):
    t, X = table
    t.assign(dose=t.dose.mask(t.index == 7).astype("Int64")).to_csv(
        "t.csv", index=False
    )
    result = run(f"{FIT} --by dose --effect within --drop-missing")
    kept = t.index != 7
    rows = (X[kept], t.y[kept], t.groups[kept])
    tests = mmtr.infer(mmtr.load("m.npz"), *rows, by=t.dose[kept], effect="within")
    assert "difference: 10 less 9." in result.out
    assert re.search(rf"B\[Pz, 1\] +{tests.coef[0, 0]:.4g} .*\*", result.out)


def test_clusters_follow_the_adjacency(run, table):
    pytest.importorskip("matplotlib")
    line = f"{FIT} --correction cluster"
    assert cluster_sizes(run(line)) == ["1", "1"]
    sparse.save_npz("a.npz", sparse.csr_array(np.eye(3, k=2)))
    result = run(f"{line} --adjacency a.npz --adjacency none --report r.html")
    assert cluster_sizes(result) == ["2"]
    assert "not where it begins or ends" in result.out
    assert "The estimate that was tested" in Path("r.html").read_text(encoding="utf-8")


def test_neighbours_from_mne_go_by_the_names(run, table):
    mne = pytest.importorskip("mne")
    info = mne.create_info(["Fz", "FCz", "Cz", "C3", "C4", "Pz", "POz"], 10, "eeg")
    epochs = mne.EpochsArray(np.zeros((2, 7, 2)), info, verbose="error")
    epochs.set_montage("biosemi64").save("s-epo.fif", verbose="error")
    for source in ("biosemi64", "s-epo.fif"):
        result = run(f"{FIT} --correction tfce --adjacency {source} --adjacency none")
        assert cluster_sizes(result) == ["2"]
    refusal = run(f"{FIT} --adjacency chain --adjacency biosemi64", status=1).err
    assert "that axis of X has '1', '2'" in refusal


def test_a_categorical_covariate_has_one_joint_test(run, table):
    result = run(f"{FIT} --covariates task --infer")
    assert re.search(r"^task \(jointly\) +0\.\d+$", result.out, re.MULTILINE)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--by task", "--by needs two labels, but 'task' has 3"),
        ("--by absent", "absent"),
        ("--adjacency chain", "once for each of the 2 axes"),
        ("--adjacency t.csv --adjacency none", "--adjacency must be chain, none"),
        ("--adjacency dense.npz --adjacency none", "not a matrix from scipy"),
        ("--adjacency absent.npz --adjacency none", "absent.npz: No such file"),
    ],
)
def test_a_mistake_is_found_before_the_fit(run, table, flags, message):
    np.savez("dense.npz", a=np.eye(3))
    assert message in run(f"{FIT} {flags}", status=1).err
    assert not Path("m.npz").exists()
