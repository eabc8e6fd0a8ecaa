import csv
import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone

import mmtr
from mmtr._cli import arguments, holdout
from mmtr._mean.penalties import PENALTIES
from mmtr._model.families import FAMILIES
from mmtr._model_file import archive

OPTIONS = "--lambda-b 0.01 --lambda-l 0.05 --max-rank 1 --scale 255 --out model.npz"
FIT = f"fit @study_v6.mat {OPTIONS}"
ROWS = "fit @study_v6.mat --out model.npz --penalty rows"


def test_the_default_is_mmtrcv(run, study):
    result = run("fit @study_v6.mat --out model.npz --max-rank 1")
    labels = [["1", "2", "3"], ["1", "2"]]
    model = mmtr.MMTRCV(max_rank=1).fit(
        study.X, study.y, study.groups, axis_labels=labels
    )
    assert result.out == run("summary model.npz").out
    assert result.out.startswith(model.summary()) and "count from 1" in result.out
    assert "X is 3x2 from 'X'" in result.err


def test_progress_shows_on_a_terminal_only(run, monkeypatch):
    assert "it/s" not in run(FIT).err
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    assert "it/s" in run(FIT).err
    assert "it/s" not in run(f"{FIT} --quiet").err


def test_help_and_mistakes_import_nothing_heavy():
    script = """
import contextlib, sys
from mmtr._cli import main
for words in (["fit", "--help"], ["fit", "--shape", "?"]):
    with contextlib.suppress(SystemExit):
        main(words)
assert not {"sklearn", "scipy", "numpy"} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", script], check=True, capture_output=True)


def test_the_names_that_help_spells_out_are_the_librarys():
    assert tuple(PENALTIES) == arguments.PENALTIES
    assert {*FAMILIES, "multinomial"} == set(arguments.FAMILIES)


@pytest.mark.parametrize("penalty", PENALTIES)
def test_penalty(run, penalty):
    run(f"{FIT} --penalty {penalty}")
    assert mmtr.load("model.npz").penalty == penalty


def test_a_penalty_without_values_is_tuned(run):
    result = run("fit @study_v6.mat --out model.npz --penalty lasso --max-rank 0")
    assert result.out.startswith("MMTRIC")


def test_holdout(run):
    data = mmtr.datasets.make_mmtr(30, 10, random_state=0)
    groups = data.groups.astype(str)
    np.savez("data.npz", X=data.X, y=data.y, groups=groups)
    out = run("fit data.npz --lambda-b .01 --lambda-l .3 --holdout .2 --out m.npz").out
    assert "60 held-out rows" in out and mmtr.load("m.npz").n_samples_ == 300

    test = holdout.split(groups, 0.2, seed=0)
    assert set(groups[~test]) == set(groups)
    scores = [
        model.fit(data.X[~test], data.y[~test], groups[~test]).score(
            data.X[test], data.y[test], groups[test]
        )
        for model in [
            mmtr.MMTR(0.01, 0.3),
            mmtr.MMTR(0.01, 0.3, max_rank=0, random_intercept=True),
        ]
    ]
    printed = [float(line.split()[-1]) for line in out.splitlines()[-3:]]
    ridge = mmtr.MMTRCV(mean="dense").fit(data.X[~test], data.y[~test])
    scores.append(ridge.score(data.X[test], data.y[test]))
    assert_allclose(printed, scores, atol=1e-4)
    assert scores[0] > scores[1]
    assert out.count("Pooled ridge") == 2

    new = holdout.split_groups(groups, 0.2, seed=0)
    assert not set(groups[new]) & set(groups[~new]) and "6 new groups" in out
    model = mmtr.MMTR(0.01, 0.3).fit(data.X[~new], data.y[~new], groups[~new])
    printed = re.search(r"With matrix random effects +(\S+)", out)[1]
    assert_allclose(float(printed), model.score(data.X[new], data.y[new]), atol=1e-4)


def test_time_and_the_other_safeguards(run):
    data = mmtr.datasets.make_mmtr(6, 20, (2, 2), 1, random_state=0)
    when = np.random.default_rng(0).permutation(120)
    np.savez("data.npz", X=data.X, y=data.y, groups=data.groups, when=when)
    fit = "fit data.npz --out m.npz --max-rank 0 --time when"
    out = run(f"{fit} --tune-for new --robust --holdout .25 --infer").out
    assert "30 held-out rows in stretches" in out
    model = mmtr.load("m.npz")
    assert (model.tune_for, model.robust) == ("new", True)
    expected = clone(model).fit(data.X, data.y, data.groups, time=when)
    assert_allclose(model.coef_, expected.coef_)

    test = holdout.split_stretches(data.groups, when, 0.25, seed=0)
    in_order = test[np.lexsort([when, data.groups])].reshape(6, 20)
    assert (np.abs(np.diff(in_order * 1, prepend=0, append=0)).sum(axis=1) == 2).all()


def test_unseen_groups_and_dropped_rows(run, study):
    run(FIT)
    model, X = mmtr.load("model.npz"), study.X[:4].copy()
    X[1, 0, 0] = np.nan
    np.savez("new.npz", X=X, groups=["7", "8", "007", "9"])
    result = run("predict model.npz new.npz --drop-missing")
    assert "Dropped 1 row" in result.err and "has not seen '007'" in result.err
    assert [list(row.values())[:3] for row in result.rows] == [
        ["1", "7", "1"],
        ["3", "007", "0"],
        ["4", "9", "1"],
    ]
    expected = model.predict(X[[0, 2, 3]] / 255, ["7", "new", "9"], return_std=True)
    got = [[float(row[key]) for row in result.rows] for key in ("prediction", "std")]
    assert_allclose(got, expected)

    np.savez("new.npz", X=study.X)
    result = run("predict model.npz new.npz")
    assert "No groups were found" in result.err
    got = [float(row["prediction"]) for row in result.rows]
    assert_allclose(got, model.predict(study.X / 255))


def test_labels_stay_text(run, study):
    pytest.importorskip("matplotlib")
    labels = ["=1+1", "@a", "-3", "<b>é</b>", "a;=1\x1b[2J", '$\\x$,"']
    np.savez("<i>.npz", X=study.X, y=study.y, groups=labels * 4)
    result = run(f"fit <i>.npz {OPTIONS} --report report.html --holdout 0.2")
    assert "\x1b[2J" not in result.out + result.err

    page = Path("report.html").read_text(encoding="utf-8")
    assert "<b>" not in page and "&lt;b&gt;é" in page and "<i>" not in page
    assert "Log-likelihood" in page and "Random intercept only" in page
    (link,) = re.findall(r'(?:src|href)="([^"]*)', page)
    assert link.startswith("data:image/png;base64,iVBORw0KGgo")

    run("predict model.npz <i>.npz --out out.csv")
    with open("out.csv", encoding="utf-8-sig", newline="") as file:
        written = [row["group"] for row in csv.DictReader(file)]
    assert written[:6] == ["'=1+1", "'@a", "-3", labels[3], "a;'=1\x1b[2J", labels[5]]


@pytest.mark.parametrize(
    ("line", "status", "message"),
    [
        ("", 2, "required: command"),
        ("fit @study_v6.mat", 2, "required: --out"),
        (f"{FIT} --shape 3y2", 2, "such as 17x5"),
        (f"{FIT} --holdout 20", 2, "between 0 and 1"),
        (f"{FIT} --scale nan", 2, "--scale"),
        (f"{FIT} --holdout 0.9", 1, "at most the 18"),
        (f"{FIT} --shape 2x3", 1, "observations of 3x2, but --shape is 2x3"),
        (f"{FIT} --report model.npz", 1, "also uses that file"),
        (f"{FIT} --report absent/report.html", 1, "folder is missing"),
        ("fit @study_v6.mat --out model.npz --lambda-b 1", 1, "Give both"),
        (f"{FIT} --family poisson", 1, "Give --lambda-b with --rho"),
        (f"{FIT} --extra-groups y", 1, "the paper's model"),
        (f"{FIT} --rho 1 --penalty rows", 1, "--lambda-l is for the paper's model"),
        (f"{ROWS} --family poisson", 1, "--penalty is not tuned"),
        (f"{ROWS} --extra-groups y --lambda-b 1", 1, "--penalty is not tuned"),
        (f"{ROWS} --rho 1", 1, "--penalty is not tuned"),
        (f"{FIT} --mean dense", 1, "for a tuned fit"),
        (f"{FIT} --no-groups --groups y", 2, "not allowed with"),
        ("fit @named.rds --y groups --family binomial --out model.npz", 1, "has 6"),
        ("fit model.npz --out model.npz", 1, "also uses that file"),
        ("fit absent.csv --out model.npz", 1, "absent.csv does not exist"),
        ("fit . --out model.npz", 1, "is a folder"),
        ("fit @write.R --out model.npz", 1, "known format"),
        ("fit @write_csv2.csv --out model.npz", 1, "give --shape"),
        ("fit @write_csv2.csv --out model.npz --encoding hex", 1, "not a known"),
        ("summary absent.npz", 1, "absent.npz: No such file"),
        ("predict model.npz @study_v6.mat", 1, "not an mmtr model"),
    ],
)
def test_errors_are_one_line(run, line, status, message):
    Path("model.npz").write_text("old")
    result = run(line, status)
    assert re.fullmatch(r"error: .*\n", result.err) and message in result.err
    assert result.out == "" and Path("model.npz").read_text() == "old"


@pytest.mark.parametrize(
    ("failure", "status"),
    [(KeyboardInterrupt(), 130), (OSError(28, "No space left"), 1), (MemoryError(), 1)],
)
def test_outputs_survive_a_failed_write(run, monkeypatch, failure, status):
    def fail(_):
        raise failure

    run(FIT)
    run("predict model.npz @study_v6.mat --out out.csv")
    before = {path: path.read_bytes() for path in Path().iterdir()}
    monkeypatch.setattr(os, "fsync", fail)
    run(f"{FIT} --lambda-b 0.02", status)
    run("predict model.npz @study_v6.mat --scale 200 --out out.csv", status)
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


def test_a_missing_extra_is_named(run, monkeypatch):
    monkeypatch.setitem(sys.modules, "h5py", None)
    assert ".[io]" in run(f"fit @study_v73.mat {OPTIONS}", 1).err
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    assert ".[plot]" in run(f"{FIT} --report report.html", 1).err
    assert not os.listdir()


def test_a_damaged_recipe(run):
    run(FIT)
    header, arrays = archive.read("model.npz")
    header["command_line"]["x"]["shape"] = "wide"
    archive.write("model.npz", header, arrays)
    assert "damaged" in run("predict model.npz @study_v6.mat", 1).err


def test_python_dash_m():
    command = [sys.executable, "-m", "mmtr", "summary", __file__]
    result = subprocess.run(command, capture_output=True, text=True)
    assert result.returncode == 1
    assert re.fullmatch(r"error: .*not an mmtr model file.\n", result.stderr)
