"""`robust`, and the warnings about artefacts and about rows that lie far outside."""

import warnings

import numpy as np
import pytest
from helpers import assert_close
from hypothesis import given
from hypothesis import strategies as st
from problems import seeds, training
from scipy import stats
from scipy.special import expit

import mmtr
from mmtr import MMTR, MMTRCV, DataWarning, MMTRClassifierCV
from mmtr._model.noise import NoisePrior

BAD = np.arange(7, 600, 50)
pytestmark = pytest.mark.filterwarnings("error::mmtr.DataWarning")


def study(sds=1.0):
    """20 groups of 30 rows, whose noise has these standard deviations."""
    rng = np.random.default_rng(0)
    groups = np.repeat(np.arange(20), 30)
    X = rng.standard_normal((600, 4, 8))
    noise = (np.ones(20) * sds)[groups] * rng.standard_normal(600)
    return X, X[:, 1, 1] + rng.standard_normal(20)[groups] + noise, groups


def robust(*rows, **options):
    return MMTRCV(robust=True, max_rank=0, **options).fit(*rows)


@pytest.mark.parametrize("size", [4, 30, 1e12])
@pytest.mark.parametrize("part", [(BAD,), (BAD, 1)], ids=["all", "one channel"])
def test_artefacts_are_named_or_withstood(part, size):
    X, y, groups = study()
    clean = MMTRCV(max_rank=0).fit(X, y, groups)
    X[part] += size * np.random.default_rng(1).standard_normal(X[part].shape)
    with pytest.warns(DataWarning, match=r"rows (7|57), .*robust=True"):
        MMTRCV(max_rank=0).fit(X, y, groups)
    model = robust(X, y, groups)
    assert model.coef_[1, 1] == pytest.approx(clean.coef_[1, 1], abs=0.04)
    assert np.median(model.row_weights_[BAD]) < 0.1
    assert np.delete(model.row_weights_, BAD).mean() > 0.99


@pytest.mark.parametrize("size", [8, 1e9])
def test_outliers_in_y(size):
    X, y, groups = study()
    clean = MMTRCV(max_rank=0).fit(X, y, groups)
    y[BAD] += size
    order = np.random.default_rng(0).permutation(600)
    model = robust(X[order], y[order], groups[order])
    assert set(order[model.row_weights_ < 0.2]) == set(BAD)
    assert model.tau2_ == pytest.approx(clean.tau2_, rel=0.1)
    assert model.intercept_ == pytest.approx(clean.intercept_, abs=0.05)
    assert "under half their weight: 12" in " ".join(model.summary().split())


def test_clean_data_gets_the_default_fit():
    X, y, groups = study()
    model = robust(X, y, groups)
    assert (model.coef_ == MMTRCV(max_rank=0).fit(X, y, groups).coef_).all()
    assert (model.row_weights_ == 1).all()
    assert (model.noise_variances_ == model.tau2_).all()


def test_each_group_has_its_noise_and_so_has_a_calibrated_one(tmp_path):
    sds = np.geomspace(0.3, 3, 20)
    X, y, groups = study(sds)
    old = groups != 18
    y[540] += 100
    mmtr.save(robust(X[old], y[old], groups[old]), tmp_path / "model")
    model = mmtr.load(tmp_path / "model")
    assert model.noise_variances_.mean() == pytest.approx(model.tau2_)
    assert len(model.row_weights_) == 570
    model = model.calibrate(X[~old], y[~old], groups[~old])
    ratios = np.sqrt(model.noise_variances_) / sds[model.groups_]
    assert np.abs(np.log(ratios)).mean() < 0.15
    assert 0.7 < ratios[-1] < 1.3
    assert abs(model.random_intercepts_[-1] - y[541:570].mean()) < 1

    std = model.predict(X, groups, return_std=True)[1][::30]
    assert_close(std[model.groups_], np.sqrt(model.noise_variances_), 0.05)
    drawn = model.simulate(X, groups, conditional=True, random_state=0)
    drawn -= model.predict(X, groups)
    assert drawn[-30:].std() > 4 * drawn[:30].std()


def test_the_prior_of_the_noise_has_the_most_likelihood():
    rng = np.random.default_rng(0)
    dof = rng.uniform(2, 30, 200)
    variances = 3 * 8 / rng.chisquare(8, 200) * rng.chisquare(dof) / dof
    prior = NoisePrior.fitted(variances * dof, dof, is_common=False)
    best = stats.f.logpdf(variances, dof, prior.dof, scale=prior.scale).sum()
    for a, b in [(1.02, 1), (0.98, 1), (1, 1.02), (1, 0.98)]:
        near = stats.f.logpdf(variances, dof, a * prior.dof, scale=b * prior.scale)
        assert near.sum() < best


def test_classes_and_counts():
    X, y, groups = study()
    rng = np.random.default_rng(1)
    counts = rng.poisson(np.exp(1 + X[:, 1, 1] / 2))
    counts[BAD + 1] = 500
    X[BAD] *= 30
    model = robust(X, counts, groups, family="poisson")
    assert model.coef_[1, 1] == pytest.approx(0.5, abs=0.06)
    assert model.row_weights_[np.append(BAD, BAD + 1)].max() < 0.01
    assert (model.noise_variances_ == 1).all()
    classifier = MMTRClassifierCV(robust=True, max_rank=0).fit(X, y > 0, groups)
    assert classifier.coef_[1, 1] > 1.3


@pytest.mark.parametrize("seed", range(4))
def test_counts_whose_artefacts_are_predicted_to_be_huge(seed):
    rng = np.random.default_rng(seed)
    groups = np.repeat(np.arange(10), 30)
    X = rng.standard_normal((300, 3, 2))
    slopes, intercepts = rng.normal([0.7, 1], [0.2, 0.3], (10, 2))[groups].T
    counts = rng.poisson(np.exp(intercepts + slopes * X[:, 0, 0]))
    X[::50] *= 30
    model = MMTRCV(family="poisson", robust=True, cv=2).fit(X, counts, groups)
    for B in (model.coef_, mmtr.infer(model, X, counts, groups).coef):
        assert B[0, 0] == pytest.approx(slopes.mean(), abs=0.15)


def test_outliers_among_proportions():
    X, _, groups = study()
    trials = np.full(600, 100)
    y = np.random.default_rng(1).binomial(trials, expit(1.5 * X[:, 1, 1])) / trials
    bad = np.argsort(-X[:, 1, 1])[:36:3]
    y[bad] = 0
    model = MMTRCV(family="binomial", robust=True, max_rank=0)
    model.fit(X, y, groups, weights=trials)
    assert model.coef_[1, 1] == pytest.approx(1.5, abs=0.05)
    assert model.row_weights_[bad].max() < 0.01
    assert np.delete(model.row_weights_, bad).mean() > 0.99


def test_infer_uses_the_weights():
    X, y, groups = study()
    clean = mmtr.infer(robust(X, y, groups), X, y, groups)
    X[BAD] += 30 * np.random.default_rng(1).standard_normal(X[BAD].shape)
    y[BAD + 1] += 50
    found = mmtr.infer(robust(X, y, groups), X, y, groups)
    assert_close(found.coef, clean.coef, 0.1)
    assert_close(found.std, clean.std, 0.1)


@pytest.mark.parametrize("estimator", [MMTR(), MMTRClassifierCV(max_rank=0)], ids=repr)
def test_rows_far_outside_are_named_when_predicted(estimator, tmp_path):
    X, y, groups = study()
    y = y if isinstance(estimator, MMTR) else y > 0
    mmtr.save(estimator.fit(X[:300], y[:300], groups[:300]), tmp_path / "model")
    model = mmtr.load(tmp_path / "model")
    new = X[300:]
    model.predict(new)
    new[3] *= 8
    new[5, 2] *= 20
    with pytest.warns(DataWarning, match=r"far outside .* rows 3, 5 \(") as caught:
        model.predict(new)
    assert [warning.filename for warning in caught] == [__file__]


@pytest.mark.parametrize(
    "draw",
    [
        lambda rng, shape: rng.lognormal(0, 0.7, shape),
        lambda rng, shape: rng.random(shape) < 0.01,
        lambda rng, shape: rng.exponential(size=shape) * (rng.random(shape) < 0.05),
    ],
    ids=["skewed", "rare dummies", "mostly zero"],
)
def test_long_tails_are_no_artefacts(draw):
    X = draw(np.random.default_rng(0), (2000, 3, 4))
    assert not training(X, X[:, 0, 0], np.arange(2000) // 20).survey.is_artefact.any()


@given(seeds, st.sampled_from([(5,), (2, 7), (3, 4), (2, 3, 2)]))
def test_sizes_are_root_mean_squares_in_any_units(seed, shape):
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((30, *shape))
    squares = stats.zscore(X) ** 2
    expected = [squares.reshape(30, -1).mean(axis=1)]
    for mode, size in enumerate(shape):
        if X[0].size >= 3 * size:
            slices = np.moveaxis(squares, mode + 1, 0)
            expected += list(slices.reshape(size, 30, -1).mean(axis=2))
    data = training(X * rng.lognormal(0, 5, shape), X[:, 0].ravel()[:30], np.arange(30))
    sizes = data.rows.stack(data.survey.envelope.sizes)
    assert_close(sizes.T, np.sqrt(expected), 1e-10)


def test_new_rows_in_far_smaller_units_are_warned_of():
    X = 20 * np.random.default_rng(0).standard_normal((60, 3, 2))
    model = mmtr.MMTR().fit(X, X[:, 0, 0] + np.arange(60) % 7, np.arange(60) // 6)
    with pytest.warns(mmtr.DataWarning, match="other units, such as V"):
        model.predict(1e-6 * X)
    with warnings.catch_warnings(action="error"):
        model.predict(0 * X)
        model.predict(X[:1] / 100)
