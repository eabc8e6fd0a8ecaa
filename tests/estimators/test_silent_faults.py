"""Inputs that could be misread in silence, and messages that could be false."""

import numpy as np
import pytest
from helpers import assert_close
from scipy.special import expit

import mmtr
from mmtr import MMTR, MMTRCV, DataWarning, GeneralizedMMTR, MMTRClassifierCV

RNG = np.random.default_rng(0)
groups = np.repeat(np.arange(12), 20)
X = RNG.standard_normal((240, 3, 2))
ETA = X[:, 0, 0] + RNG.standard_normal(12)[groups]
y = ETA + RNG.standard_normal(240)
CLASSES = RNG.random(240) < expit(ETA)
POSITIVE = RNG.uniform(0.5, 2, 240)
LATER_CALLS = {
    "predict": lambda model, **given: model.predict(X, return_std=True, **given),
    "simulate": lambda model, **given: model.simulate(X, groups, **given),
    "calibrate": lambda model, **given: model.calibrate(X, y, groups + 12, **given),
    "infer": lambda model, **given: mmtr.infer(model, X, y, groups, **given),
    "bootstrap": lambda model, **given: mmtr.bootstrap(
        model, X, y, groups, n_resamples=2, **given
    ),
}
pytestmark = pytest.mark.filterwarnings("error::mmtr.DataWarning")


def plain(family="gaussian"):
    return GeneralizedMMTR(family, max_rank=0, random_intercept=True)


@pytest.mark.parametrize("name", ["offset", "weights"])
@pytest.mark.parametrize("call", LATER_CALLS.values(), ids=LATER_CALLS)
def test_what_the_fit_had_is_missed_later(call, name, tmp_path):
    mmtr.save(plain().fit(X, y, groups, **{name: POSITIVE}), tmp_path / "model")
    model = mmtr.load(tmp_path / "model")
    with pytest.warns(DataWarning, match=f"{name} is None, but"):
        call(model)
    call(model, **{name: np.full(240, name == "weights")})
    call(plain().fit(X, y, groups, offset=0 * y, weights=CLASSES))


def test_labels_that_may_mean_missing():
    gaps = np.arange(240) % 10 == 0
    with pytest.warns(DataWarning, match="groups has the label 'n/a'"):
        plain().fit(X, y, np.where(gaps, "n/a", groups.astype(str)))
    with pytest.warns(DataWarning, match="y has the label 'NaN'"):
        MMTRClassifierCV(max_rank=0).fit(
            X, np.where(gaps, "NaN", CLASSES.astype(str)), groups
        )


def test_a_large_offset_is_not_taken_for_separation():
    rng = np.random.default_rng(1)
    offset = rng.normal(0, 12, 240)
    classes = offset + 40 * X[:, 0, 0] + rng.logistic(size=240) > 0
    model = MMTRClassifierCV(max_rank=0).fit(X, classes, groups, offset=offset)
    tests = mmtr.infer(model, X, classes, groups, offset=offset, kind="marginal")
    assert tests.coef.argmax() == 0


def test_a_mean_needs_no_weights():
    model = plain().fit(X, y, groups, weights=POSITIVE)
    assert model.score(X, y, groups) > 0.5


def test_epochs_are_lined_up_by_channel_and_time():
    mne = pytest.importorskip("mne")
    info = mne.create_info(["Fz", "Cz", "Pz"], 100.0, "eeg")
    epochs = mne.EpochsArray(X, info, verbose="error")
    model = plain().fit(epochs, y, groups)
    assert model.axis_labels_ == (["Fz", "Cz", "Pz"], ["0 ms", "10 ms"])
    other = epochs.copy().reorder_channels(["Pz", "Fz", "Cz"])
    assert_close(model.predict(other), model.predict(X), 1e-12)
    with pytest.raises(ValueError, match="X lacks '0 ms'"):
        model.predict(epochs.copy().shift_time(0.01))


@pytest.mark.parametrize("name", ["X", "y", "groups", "Z", "weights"])
def test_the_mask_of_a_dask_array(name):
    da = pytest.importorskip("dask.array")
    rows = {"X": X, "y": y, "groups": groups, "Z": 2 * X, "weights": POSITIVE}
    lazy = da.from_array(rows[name], chunks=100)
    masked = da.ma.masked_equal(lazy, rows[name].flat[-1])
    with pytest.raises(ValueError, match=f"{name} has masked"):
        MMTR().fit(**rows | {name: masked})


@pytest.mark.parametrize("model", [MMTRClassifierCV(max_rank=0), plain("poisson")])
def test_weights_that_are_shares(model):
    expected = model.fit(X, CLASSES, groups, weights=POSITIVE / POSITIVE.mean()).coef_
    model.fit(X, CLASSES, groups, weights=POSITIVE / POSITIVE.sum())
    assert_close(model.coef_, expected, 1e-4)
    with pytest.warns(DataWarning, match="weights have the mean 0.042.* for 10,"):
        model.fit(X, CLASSES, groups, weights=10 * POSITIVE / POSITIVE.sum())


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("decimals", [2, 4, 9])
def test_rounded_proportions(decimals, dtype):
    rng = np.random.default_rng(1)
    trials = rng.integers(6, 30, 240)
    share = rng.binomial(trials, expit(ETA)) / trials
    model = plain("binomial")
    expected = model.fit(X, share, groups, weights=trials).coef_
    rounded = share.round(decimals).astype(dtype)
    assert_close(model.fit(X, rounded, groups, weights=trials).coef_, expected, 0.005)
    with pytest.raises(ValueError, match="number of trials"):
        model.fit(X, rounded, groups, weights=trials + 1)


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_ties_beside_a_predictor_of_the_groups_are_no_copies(family):
    counts = np.random.default_rng(1).poisson(np.exp(1 + ETA[::20][groups] / 2))
    assert (
        "repeated" not in plain(family).fit(X[::20][groups], counts, groups).summary()
    )


def test_ties_in_a_rounded_y_with_no_predictor_are_no_copies():
    assert (
        "repeated" not in plain().fit(np.ones((240, 1)), y.round(1), groups).summary()
    )
    rows = np.r_[:240, :10]
    with pytest.warns(DataWarning, match="10 of the 250 rows are repeated"):
        plain().fit(np.ones((250, 1)), y[rows], groups[rows])


def test_a_tuned_fit_that_keeps_an_intercept_is_not_on_the_boundary():
    model = MMTRCV().fit(X, y, groups)
    assert model.ranks_ == (0, 0)
    assert not model.boundary_
    assert "Boundary" not in model.summary()


def test_the_summary_says_whether_a_subset_is_shrunk():
    classifier = MMTRClassifierCV(max_rank=0, mean="sparse").fit(X, CLASSES, groups)
    model = MMTRCV(max_rank=0, mean="sparse").fit(X, y, groups)
    assert classifier.mean_ == model.mean_ == "subset"
    assert "shrunk" in classifier.summary().split("\n\n")[1]
    assert "shrunk" not in model.summary().split("\n\n")[1]
    assert "relaxation" not in classifier.summary()
