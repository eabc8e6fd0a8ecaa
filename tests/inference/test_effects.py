"""Effects within and between groups, constraints on X, and categorical covariates."""

import numpy as np
import pandas as pd
import pytest
from helpers import assert_close
from scenarios import broad_effect
from scipy import stats

import mmtr
from mmtr._inference import categorical

KINDS = pytest.mark.parametrize("kind", ["conditional", "marginal"])
RNG = np.random.default_rng(904)
groups = np.repeat(np.arange(60), 8)
MEANS = 2 * RNG.standard_normal((60, 2, 2))
X = MEANS[groups] + RNG.standard_normal((480, 2, 2))
CLEAN = 0.5 * X[:, 1, 1] + 0.6 * RNG.standard_normal(60)[groups] + RNG.normal(size=480)
y = CLEAN + 0.4 * MEANS[groups, 0, 0]
CHANNELS = RNG.standard_normal((480, 5, 2))
REFERENCED = CHANNELS - CHANNELS.mean(axis=1, keepdims=True)

pytestmark = pytest.mark.filterwarnings("error::mmtr.DataWarning")


def fit_and_infer(X, y, family="gaussian", covariates=None, **options):
    model = mmtr.GeneralizedMMTR(family, max_rank=0, random_intercept=True)
    model.fit(X, y, groups, covariates=covariates)
    return mmtr.infer(model, X, y, groups, None, covariates, n_flips=199, **options)


@pytest.mark.parametrize("has_z", [False, True])
def test_within_is_least_squares_with_an_intercept_for_each_group(has_z):
    rng = np.random.default_rng(0)
    Z = X[:, 1] + 3 if has_z else None
    response = y + rng.standard_normal(60)[groups] * (X[:, 1, 0] + 1)
    covariates = np.column_stack([rng.standard_normal(480) + groups / 9, groups % 2])
    others = {"Z": Z, "covariates": covariates, "weights": rng.uniform(0.5, 2, 480)}
    model = mmtr.MMTRCV(max_rank=1, isotropic=True, cv=2, mean="dense")
    model.fit(X, response, groups, **others)
    tests = mmtr.infer(model, X, response, groups, effect="within", **others)
    covariance = model.marginal_covariance(Z if has_z else X, weights=others["weights"])
    white = np.linalg.inv(np.linalg.cholesky(covariance * (groups[:, None] == groups)))
    A = white @ np.column_stack(
        [X.reshape(480, 4), covariates[:, 0], np.eye(60)[groups]]
    )
    whole = np.linalg.lstsq(A, white @ response, rcond=None)[0]
    assert_close(np.r_[tests.coef.ravel(), tests.covariate_coef[0]], whole[:5], 1e-7)
    assert tests.covariate_p_values[1] == 1


@KINDS
def test_between_is_the_regression_of_the_means(kind):
    tests = fit_and_infer(X, y, kind=kind, effect="between")
    x_means = X.reshape(60, 8, 4).mean(axis=1)
    y_means = y.reshape(60, 8).mean(axis=1)
    A = np.column_stack([np.ones(60), x_means[:, : 1 if kind == "marginal" else 4]])
    slopes = [
        np.linalg.lstsq(A[kept], y_means[kept], rcond=None)[0][1]
        for kept in np.arange(-1, 60)[:, None] != np.arange(60)
    ]
    variance = np.square(np.subtract(slopes, slopes[0])).sum() * 59 / 60
    assert tests.coef[0, 0] == pytest.approx(slopes[0])
    assert tests.std[0, 0] ** 2 == pytest.approx(variance)
    assert tests.significant[0, 0]


@pytest.mark.parametrize("family", ["gaussian", "binomial"])
def test_the_default_warns_only_if_the_effects_disagree(family):
    def response(values):
        return values if family == "gaussian" else values > 0

    with pytest.warns(mmtr.DataWarning, match=r"disagree for B\[0, 0\], as.*'within'"):
        assert fit_and_infer(X, response(y), family).significant[0, 0]
    within = fit_and_infer(X, response(y), family, effect="within")
    assert within.significant.tolist() == [[False, False], [False, True]]
    assert not fit_and_infer(X, response(CLEAN), family).warnings


@KINDS
def test_an_effect_needs_its_variation(kind):
    with pytest.raises(ValueError, match=r"no entry.*effect='between'"):
        fit_and_infer(MEANS[groups], y, kind=kind, effect="within")
    centred = X - X.reshape(60, 8, 2, 2).mean(axis=1)[groups]
    with pytest.raises(ValueError, match="has one mean in all groups"):
        fit_and_infer(centred, y, kind=kind, effect="between")
    model = mmtr.MMTR(max_rank=0).fit(X, y)
    with pytest.raises(ValueError, match="needs a y that varies within groups"):
        mmtr.infer(model, X, y, None, kind=kind, effect="within")


def test_between_needs_more_groups_than_entries():
    wide = np.random.default_rng(1).standard_normal((480, 60))
    with pytest.raises(ValueError, match=r"too few groups.*kind='marginal'"):
        fit_and_infer(wide, y, effect="between")


@pytest.mark.parametrize("effect", ["both", "within", "between"])
def test_a_constraint_gives_the_smallest_b(effect):
    response = CLEAN + REFERENCED[:, 1, 1]
    with pytest.warns(mmtr.DataWarning, match="obey 2 linear constraints, as"):
        tests = fit_and_infer(REFERENCED, response, effect=effect)
    assert tests.tested.all()
    # Against the others' mean, a channel has 5 / 4 of its entry of the smallest B.
    others = REFERENCED[:, 2:] - REFERENCED[:, :1]
    basis = np.hstack([REFERENCED[:, 1:2], others])
    free = fit_and_infer(basis, response, effect=effect)
    assert_close(tests.coef[1] * 5 / 4, free.coef[0], 1e-4)
    assert_close(tests.p_values[1], free.p_values[0], 1e-4)
    assert np.abs(tests.coef.sum(axis=0)).max() < 1e-12


@pytest.mark.parametrize("rounded", [np.float32(REFERENCED + 9), REFERENCED.round(2)])
def test_rounding_leaves_a_constraint_as_it_was(rounded):
    response = CLEAN + REFERENCED[:, 1, 1]
    with pytest.warns(mmtr.DataWarning, match="obey 2 linear constraints"):
        tests, exact = [fit_and_infer(own, response) for own in (rounded, REFERENCED)]
    assert_close(tests.coef, exact.coef, 0.02)
    assert_close(tests.std, exact.std, 0.02)
    assert tests.p_global < 0.05


def test_slight_variation_that_is_no_rounding_is_kept():
    """The 60 groups' offsets dwarf all that varies in the other ten directions."""
    rng = np.random.default_rng(4)
    offsets = 300 * rng.standard_normal((60, 70))
    deviations = rng.standard_normal((480, 70))
    wide = offsets[groups] + deviations
    response = CLEAN + deviations[:, 69]
    tests = fit_and_infer(wide, response, effect="within")
    assert tests.coef[69] == pytest.approx(1, abs=0.2)


def test_coarse_rounding_is_not_passed_in_silence():
    with pytest.warns(mmtr.DataWarning, match=r"nearly determine B\[0, 0\].* 5 more"):
        fit_and_infer(np.round(5 * REFERENCED), CLEAN)


def test_entries_that_are_nearly_collinear_are_named():
    noise = np.random.default_rng(2).standard_normal((480, 1))
    covariates = CHANNELS[:, 3, :1] + 0.003 * noise
    with pytest.warns(mmtr.DataWarning, match=r"nearly determine B\[3, 0\], so"):
        fit_and_infer(CHANNELS, CLEAN, covariates=covariates)


def test_a_test_without_power_names_the_call_that_has_it():
    *rows, pattern = broad_effect(905, size=0.15, n=12, m=40)
    model = mmtr.GeneralizedMMTR(lambda_b=1, max_rank=0, random_intercept=True)
    model.fit(*rows)
    with pytest.warns(mmtr.DataWarning, match="'marginal' with correction='cluster'"):
        mmtr.infer(model, *rows, n_flips=99)
    tests = mmtr.infer(model, *rows, kind="marginal", correction="cluster", n_flips=99)
    assert tests.significant[pattern > 0.5].mean() > 0.5


def test_a_categorical_covariate_has_hotellings_test():
    """Each group has two rows of each category, so its own contrasts can be tested."""
    codes = np.arange(480) % 4
    covariates = pd.get_dummies(codes, prefix="task", prefix_sep="=").iloc[:, 1:]
    response = CLEAN + 0.1 * codes
    tests = fit_and_infer(X, response, covariates=covariates, kind="marginal")
    means = response.reshape(60, 2, 4).mean(axis=1)
    contrasts = means[:, 1:] - means[:, :1]
    mean = contrasts.mean(axis=0)
    t2 = 60 * mean @ np.linalg.solve(np.cov(contrasts.T), mean)
    wanted = stats.f.sf(t2 * 57 / (59 * 3), 3, 57)
    # Its degrees of freedom are estimated, and so may be a few under 59.
    assert tests.categorical_p_values == {"task": pytest.approx(wanted, rel=0.1)}


def test_the_joint_test_does_not_depend_on_the_first_category():
    sites = np.eye(4)[np.searchsorted([30, 45, 54], groups, side="right")]
    first, last = (
        fit_and_infer(X, CLEAN, covariates=columns).categorical_p_values.values()
        for columns in (sites[:, 1:], sites[:, :-1])
    )
    assert list(first) == pytest.approx(list(last), rel=1e-3)
    assert len(first) == 1


def test_which_columns_are_one_covariate():
    site = np.eye(3)[[0, 1, 2, 0, 1, 2], 1:]
    table = np.column_stack([np.arange(6), site, [1, 1, 0, 0, 0, 0]])
    found = categorical.find(table, None)
    assert {name: own.tolist() for name, own in found.items()} == {
        "covariates[1], covariates[2]": [1, 2]
    }
    assert not categorical.find(np.eye(3), None)
    assert not categorical.find(site, ["sex=M", "pregnant=yes"])


def test_a_covariate_that_separates_is_named():
    counts = np.random.default_rng(3).poisson(3, 480) * (groups >= 5)
    covariates = pd.DataFrame({"age": np.sin(groups), "dry": 1.0 * (groups < 5)})
    with pytest.warns(mmtr.DataWarning, match="separates"):
        model = mmtr.MMTRCV(family="poisson", max_rank=0, mean="dense", cv=2)
        model.fit(X, counts, groups, covariates=covariates)
    for kind in ("conditional", "marginal"):
        with pytest.raises(ValueError, match=r"values of y \(covariate dry\)"):
            mmtr.infer(model, X, counts, groups, covariates=covariates, kind=kind)
