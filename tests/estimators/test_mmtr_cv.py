import numpy as np
import pytest
from helpers import assert_close, real_data_path
from problems import training, unpenalized
from sklearn.base import clone
from sklearn.model_selection import GroupKFold, KFold, PredefinedSplit, TimeSeriesSplit

from mmtr import MMTRCV
from mmtr._likelihood.projected import fit_covariance
from mmtr._model.covariance import Covariance
from mmtr._model.terms import Kronecker, Prior
from mmtr._selection import factors, final, tune_mean
from mmtr.datasets import make_equicorrelated, make_mmtr

DATA = make_mmtr(50, 8, (4, 3), 2, random_state=3)
Y = DATA.y + np.random.default_rng(0).normal(0, 1.5, 50)[DATA.groups]


@pytest.fixture(scope="module")
def model():
    return MMTRCV(cv=2).fit(DATA.X, Y, DATA.groups)


@pytest.mark.slow
def test_recovers_the_papers_case_1():
    fits = [
        (data, MMTRCV().fit(data.X, data.y, data.groups))
        for data in (make_mmtr(81, random_state=k) for k in range(5))
    ]
    assert sum(fit.ranks_ == (2, 2) for _, fit in fits) >= 4
    assert np.median([fit.tau2_ for _, fit in fits]) == pytest.approx(0.5, rel=0.15)
    for data, fit in fits:
        assert_close(fit.coef_, data.coef, 0.025)


def test_tau2_does_not_collapse_in_pairs():
    for seed in range(4):
        data = make_mmtr(18, 2, random_state=seed)
        assert MMTRCV().fit(data.X, data.y, data.groups).tau2_ > 0.1


def test_equicorrelated_data_need_only_the_random_intercept():
    data = make_equicorrelated(200, 6, (3, 3), alpha=0.6, random_state=0)
    model = MMTRCV().fit(data.X, data.y, data.groups)
    assert (model.ranks_, model.lambda_l_) == ((0, 0), np.inf)
    assert model.intercept_variance_ == pytest.approx(0.6, rel=0.2)


@pytest.mark.slow
def test_no_group_effect_mostly_gives_rank_0():
    sets = [make_mmtr(rank=0, random_state=seed) for seed in range(6)]
    assert sum(MMTRCV().fit(d.X, d.y, d.groups).ranks_ == (0, 0) for d in sets) >= 4


@pytest.mark.slow
def test_a_very_sparse_b_with_far_more_entries_than_rows():
    rng = np.random.default_rng(0)
    B = np.zeros((32, 32))
    B.flat[rng.choice(B.size, 10, replace=False)] = rng.choice([-2, 2], 10)
    data = make_mmtr(50, 6, B.shape, 1, coef=B, random_state=0)
    model = MMTRCV(max_rank=2, cv=2).fit(data.X, data.y, data.groups)
    assert np.array_equal(model.coef_ != 0, B != 0)
    assert_close(model.coef_, B, 0.1)


def test_a_dense_weak_b_is_shrunk_by_the_lasso():
    B = np.random.default_rng(0).normal(0, 0.08, (10, 10))
    data = make_mmtr(100, 4, B.shape, 0, coef=B, tau2=1, random_state=0)
    model = MMTRCV(mean="sparse", max_rank=0).fit(data.X, data.y, data.groups)
    assert model.lambda_b_ > 0
    assert model.cv_errors_b_.min() < model.cv_error_subset_


def test_the_intercept_correlates_with_the_matrix_effect_of_an_uncentred_z():
    data = make_mmtr(120, 8, (3, 3), 1, random_state=0)
    shift = 3 * np.outer(*data.factors)
    y = data.y + np.tensordot(data.random_effects, shift)[data.groups]
    model = MMTRCV().fit(data.X, y, data.groups)
    assert (
        model.tau2_ * np.sum(model.intercept_loadings_**2)
        > 0.9 * model.intercept_variance_
    )
    assert_close(
        model.marginal_covariance(data.X[:8]),
        data.marginal_covariance(data.X[:8] + shift),
        0.3,
    )


@pytest.mark.parametrize(("noise", "is_eased"), [(2.0, False), (0.0, True)])
def test_rho_is_eased_for_what_slopes_gain_and_not_the_intercept(noise, is_eased):
    data = make_mmtr(60, 4 if noise else 12, (3, 3), 1, tau2=1, random_state=0)
    shift = 100 * np.outer(*data.factors)
    y = data.y + np.tensordot(data.random_effects, shift)[data.groups]
    y += np.random.default_rng(0).normal(0, noise, len(y))  # which hides the slopes
    rows = training(data.X, y, data.groups).rows
    reml = unpenalized(rows)
    prior = Prior(rho=6.0, preconditioners=(np.eye(3),) * 2, loading_sd=50.0)
    matrix = Kronecker(data.factors, loadings=np.array([50.0]))
    start = Covariance.zero((3, 3), intercept_sd=10.0).with_term(matrix)
    optimum = fit_covariance(reml, start, prior, tol=1e-3)
    used = final.eased(optimum.fit, optimum.covariance, prior)
    assert factors.trimmed(optimum.covariance).rank == 1
    assert used.rho == (3.0 if is_eased else 6.0)


def test_exposed_terms_add_up_to_the_prediction(model):
    i = DATA.groups
    random = ((DATA.X - model.z_center_) * model.random_effects_[i]).sum(axis=(1, 2))
    total = (
        model.intercept_
        + np.tensordot(DATA.X, model.coef_)
        + model.random_intercepts_[i]
        + random
    )
    assert min(model.ranks_) > 0
    assert_close(model.predict(DATA.X, i), total, 1e-10)
    assert_close(model.fitted_values_, total, 1e-10)


@pytest.mark.parametrize(("scale", "shift"), [(1e-8, 0), (-1e8, 0), (1, 1e6)])
def test_units_of_y_do_not_matter(model, scale, shift):
    other = clone(model).fit(DATA.X, scale * Y + shift, DATA.groups)
    assert_close((other.fitted_values_ - shift) / scale, model.fitted_values_, 1e-5)


def test_units_of_x_do_not_matter(model):
    scales = np.outer([1e-6, -1, 30, 1], [1e5, 1, -0.1])
    X = (DATA.X + np.arange(12).reshape(4, 3) * 100) * scales
    other = clone(model).fit(X, Y, DATA.groups)
    assert_close(other.predict(X, DATA.groups), model.fitted_values_, 1e-5)
    assert_close(other.coef_ * scales, model.coef_, 1e-5)


@pytest.mark.parametrize("n_groups", [50, 3])
def test_row_order_and_names_of_groups_do_not_matter(n_groups):
    rng = np.random.default_rng(0)
    groups = DATA.groups % n_groups
    order = rng.permutation(len(Y))
    names = rng.permutation(n_groups).astype(str)
    model = MMTRCV().fit(DATA.X, Y, groups)
    other = MMTRCV().fit(DATA.X[order], Y[order], names[groups][order])
    assert_close(other.cv_errors_l_, model.cv_errors_l_, 1e-4)
    assert_close(other.fitted_values_, model.fitted_values_[order], 1e-5)


@pytest.mark.parametrize("n_groups", [2, 4, 5, 12])
def test_few_groups(n_groups):
    data = make_mmtr(n_groups, 60, (3, 3), 2, random_state=0)
    train = np.arange(len(data.y)) % 3 > 0
    model = MMTRCV().fit(data.X[train], data.y[train], data.groups[train])
    errors = model.residuals(data.X[~train], data.y[~train], data.groups[~train])
    assert np.mean(errors**2) < 2 * data.tau2


@pytest.mark.parametrize(
    "cv",
    [TimeSeriesSplit(3), GroupKFold(3), list(KFold(3).split(Y))],
    ids=["time", "groups", "list"],
)
def test_splitters(cv):
    by_time = np.argsort(np.arange(len(Y)) % 8, kind="stable")
    model = MMTRCV(cv=cv).fit(DATA.X[by_time], Y[by_time], DATA.groups[by_time])
    assert min(model.ranks_) > 0
    assert_close(model.coef_, DATA.coef, 0.05)


def test_the_effect_of_a_site_with_one_subject_does_not_matter():
    site = 1.0 * (DATA.groups == 7)
    cv = list(GroupKFold(5).split(Y, groups=DATA.groups))
    small, large = (
        MMTRCV(cv=cv).fit(DATA.X, Y + size * site, DATA.groups, covariates=site)
        for size in (0, 500)
    )
    assert_close(large.cv_errors_b_, small.cv_errors_b_, 1e-4)
    assert_close(large.coef_, small.coef_, 1e-5)


def test_covariates_that_name_the_groups_are_validated_within_them():
    groups = DATA.groups % 6
    rows = DATA.X, Y, groups, None, np.eye(6)[groups][:, 1:]
    assert_close(MMTRCV().fit(*rows).coef_, DATA.coef, 0.1)
    with pytest.raises(ValueError, match="cv leaves no test row"):
        MMTRCV(cv=GroupKFold(3)).fit(*rows)


@pytest.mark.slow
def test_a_wide_vector_without_a_matrix_effect_needs_no_square_matrix():
    X = np.random.default_rng(0).standard_normal((60, 100_000))
    model = MMTRCV(max_rank=0, cv=2).fit(
        X, 9 * X[:, 5] + Y[:60] / 50, np.arange(60) // 2
    )
    assert model.coef_[5] == pytest.approx(9, rel=0.05)


def test_splits_refer_to_the_callers_rows():
    order = np.random.default_rng(0).permutation(len(Y))
    rows = np.arange(len(Y))
    model = MMTRCV(cv=[(rows < 300, rows >= 300)]).fit(DATA.X, Y, DATA.groups)
    other = MMTRCV(cv=[(order < 300, order >= 300)]).fit(
        DATA.X[order], Y[order], DATA.groups[order]
    )
    assert_close(other.cv_errors_b_, model.cv_errors_b_, 1e-4)


def test_a_choice_at_the_end_of_a_grid_extends_it_or_warns(monkeypatch):
    B = np.random.default_rng(0).normal(0, 0.08, (10, 10))
    data = make_mmtr(100, 4, B.shape, 0, coef=B, tau2=1, random_state=0)
    monkeypatch.setattr(tune_mean, "LAMBDA_BATCH", 3)
    model = MMTRCV(mean="sparse", max_rank=0).fit(data.X, data.y, data.groups)
    assert model.lambdas_b_[0] < model.lambda_b_ < model.lambdas_b_[-1]
    monkeypatch.setattr(tune_mean, "LAMBDA_STEPS", 3)
    monkeypatch.setattr(tune_mean, "LASSO_MARGIN", -10)
    with pytest.warns(UserWarning, match="lambda_b_ is at the end of its grid"):
        MMTRCV(mean="sparse", max_rank=0).fit(data.X, data.y, data.groups)


def test_air_quality_is_predicted_from_raw_units():
    with np.load(real_data_path("beijing_air")) as file:
        X, y, groups, test = (file[name] for name in ("X", "y", "groups", "test"))
    model = MMTRCV(max_rank=0).fit(X[~test], y[~test], groups[~test])
    assert model.score(X[test], y[test], groups[test]) > 0.59


def test_rounding_does_not_choose_between_lassos_with_one_refit(monkeypatch):
    cv = PredefinedSplit(DATA.groups % 5)  # GroupKFold's deal depends on NumPy's sort
    model = MMTRCV(mean="sparse", max_rank=2, cv=cv)
    fits = [
        clone(model).fit(DATA.X, Y * (1 + k * 1e-15), DATA.groups) for k in range(4)
    ]
    refits = fits[0].cv_errors_b_[:, -1]
    assert np.isclose(refits, refits.min(), rtol=1e-9).sum() > 1
    assert len({(fit.cv_errors_b_.shape, fit.lambda_b_) for fit in fits}) == 1
    # Whatever BLAS does, let rounding favour each later lasso. The grid must not grow.
    losses = tune_mean._fit_fold

    def tilted(problem, task):
        table = losses(problem, task)
        count = 3 * len(task.lambdas)
        table[:, :count] *= 1 + 1e-12 * np.log(np.repeat(task.lambdas, 3))
        return table

    monkeypatch.setattr(tune_mean, "_fit_fold", tilted)
    assert_close(
        model.fit(DATA.X, Y, DATA.groups).lambdas_b_, fits[0].lambdas_b_, 1e-12
    )
