"""More than two classes, and successes out of trials, through the command."""

import nibabel
import numpy as np
import pandas as pd
import pytest
import rdata
from numpy.testing import assert_allclose, assert_array_equal
from problems import class_study
from scipy.io import loadmat
from scipy.special import expit

import mmtr

NAMES = np.array(["left", "rest", "right"])


@pytest.fixture
def data(run):
    X, y, groups, covariates, *_ = class_study(n_groups=10, rows=30)
    data = {"X": X, "y": NAMES[y], "groups": groups, "covariates": covariates}
    np.savez("study.npz", **data)
    return data


def test_the_command_fits_tests_and_predicts_as_python_does(run, data):
    options = "--family multinomial --infer --holdout 0.2 --report page.html"
    done = run(f"fit study.npz {options} --out model.mmtr")
    assert "The 3 classes are 'left', 'rest'" in done.err
    assert "B[left, 1, 1]" in done.out
    assert "covariates [rest]" in done.out
    assert "Test log loss on 60 held-out rows" in done.out
    model = mmtr.MMTRClassifierCV().fit(**data)
    del data["y"]
    table = pd.DataFrame(run("predict model.mmtr study.npz").rows)
    assert_array_equal(table["class"], model.predict(**data))
    chances = table[["p_left", "p_rest", "p_right"]].astype(float)
    assert_allclose(chances, model.predict_proba(**data), atol=1e-6)


def test_exports_have_an_axis_for_the_classes(run, data):
    run("fit study.npz --family multinomial --out model.mmtr")
    model = mmtr.load("model.mmtr")
    for suffix in ("csv", "npz", "mat", "rds"):
        run(f"export model.mmtr --out B.{suffix}")
    table = pd.read_csv("B.csv")
    assert_array_equal(table["class"], np.repeat(NAMES, 12))
    assert_allclose(table["B"], model.coef_.ravel())
    for found in (np.load("B.npz"), loadmat("B.mat"), rdata.read_rds("B.rds")):
        assert_allclose(found["B"], model.coef_)
        assert_allclose(np.ravel(found["intercept"]), model.intercept_)
        assert_allclose(found["random_intercepts"], model.random_intercepts_)


def test_each_class_is_a_volume(run, data):
    volumes = np.moveaxis(data["X"].reshape(-1, 2, 2, 3), 0, -1)
    nibabel.save(nibabel.Nifti1Image(volumes, np.diag([2, 2, 2, 1])), "X.nii")
    pd.DataFrame({"y": data["y"], "groups": data["groups"]}).to_csv(
        "t.csv", index=False
    )
    run("fit t.csv --x X.nii --family multinomial --out model.mmtr")
    run("export model.mmtr --out B.nii")
    image = nibabel.load("B.nii")
    assert_allclose(
        np.moveaxis(image.get_fdata(), -1, 0), mmtr.load("model.mmtr").coef_
    )
    assert image.affine[0, 0] == 2


@pytest.fixture
def counts(run):
    rng = np.random.default_rng(0)
    X = rng.standard_normal((200, 3, 2))
    groups = np.arange(200) // 10
    trials = rng.integers(5, 30, size=200)
    y = rng.binomial(trials, expit(X[:, 0, 0] + rng.normal(size=20)[groups] / 2))
    np.savez("counts.npz", X=X, y=y, groups=groups, n=trials, more=trials + y + 1)
    return X, y / trials, groups, trials


def test_successes_are_fitted_as_proportions(run, counts):
    X, y, groups, trials = counts
    done = run("fit counts.npz --successes --weights n --holdout 0.2 --out model.mmtr")
    assert "Pooled ridge" in done.out
    model = mmtr.MMTRCV(family="binomial").fit(X, y, groups, weights=trials)
    assert model.coef_[0, 0] == pytest.approx(1, abs=0.1)
    assert_allclose(mmtr.load("model.mmtr").coef_, model.coef_, atol=1e-6)
    table = pd.DataFrame(run("predict model.mmtr counts.npz").rows)
    assert_allclose(
        table["prediction"].astype(float), model.predict(X, groups), atol=1e-6
    )
    assert_allclose(mmtr.read("counts.npz", weights="n", successes=True).y, y)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("study.npz", "; give --family multinomial"),
        ("study.npz --family binomial", "give --family multinomial"),
        ("study.npz --family multinomial --lambda-b 1 --rho 1", "always tuned"),
        ("counts.npz --family binomial --weights n", "give --successes"),
        ("counts.npz --successes", "needs the numbers of trials"),
        ("counts.npz --successes --weights n --family poisson", "not poisson"),
        ("counts.npz --successes --weights n --y more", "from 0 to the trials"),
    ],
)
def test_errors_say_what_to_give(run, data, counts, line, message):
    assert message in run(f"fit {line} --out model.mmtr", status=1).err
