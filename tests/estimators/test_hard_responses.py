"""Hard binary and count responses, and degenerate further factors."""

import numpy as np
import pytest
from helpers import assert_close

from mmtr import MMTRCV, DataWarning, GeneralizedMMTR, MMTRClassifierCV
from mmtr.datasets import make_mmtr

DATA = make_mmtr(12, 10, (2, 2), 1, family="binomial", random_state=0)
X = DATA.X
groups = DATA.groups
N = len(groups)
RNG = np.random.default_rng(0)
COUNTS = RNG.poisson(np.exp(1 + 0.5 * X[:, 0, 0]))
NORMAL = X[:, 0, 0] + RNG.standard_normal(12)[groups] + RNG.standard_normal(N)
ROWS = np.arange(N)
BINARY = {
    "tuned": lambda: MMTRClassifierCV(cv=2),
    "sparse": lambda: MMTRClassifierCV(cv=2, mean="sparse"),
    "unpenalised": lambda: GeneralizedMMTR(
        "binomial", max_rank=1, random_intercept=True
    ),
    "penalised": lambda: GeneralizedMMTR("binomial", 0.02, 1, random_intercept=True),
}
COUNTED = {
    "tuned poisson": lambda: MMTRCV(family="poisson", cv=2),
    "tuned negative binomial": lambda: MMTRCV(family="negative_binomial", cv=2),
    "poisson": lambda: GeneralizedMMTR("poisson", max_rank=1, random_intercept=True),
    "negative binomial": lambda: GeneralizedMMTR(
        "negative_binomial", max_rank=1, random_intercept=True
    ),
}
FACTORED = {
    "MMTRCV": (lambda: MMTRCV(max_rank=0), NORMAL),
    "GeneralizedMMTR": (lambda: GeneralizedMMTR(max_rank=0), NORMAL),
    "MMTRClassifierCV": (lambda: MMTRClassifierCV(max_rank=0), DATA.y),
}

pytestmark = pytest.mark.filterwarnings("ignore::mmtr.DataWarning")


@pytest.fixture(params=BINARY)
def binary(request):
    return BINARY[request.param]()


@pytest.fixture(params=COUNTED)
def counted(request):
    return COUNTED[request.param]()


def finite_means(model, **others):
    """The means of y for the known groups, once all results are seen to be finite."""
    predict = getattr(model, "predict_proba", model.predict)
    known = predict(X, groups, **others)
    results = [known, predict(X, **others), model.coef_, model.coef_std_]
    results += [model.intercept_, model.log_likelihood_, model.random_effects_]
    assert all(np.isfinite(result).all() for result in results)
    assert "nan" not in model.summary().split()
    return known if known.ndim == 1 else known[:, 1]


@pytest.mark.parametrize("kind", ["tuned", "sparse", "penalised"])
def test_perfect_separation(kind):
    y = X[:, 0, 0] > 0
    means = finite_means(BINARY[kind]().fit(X, y, groups))
    assert np.mean((means > 0.5) == y) > 0.95


def test_separation_without_a_penalty_is_refused():
    with pytest.raises(ValueError, match=r"separated by X .* raise lambda_b"):
        BINARY["unpenalised"]().fit(X, X[:, 0, 0] > 0, groups)


def separated_means(model, y, covariate, message):
    """A tuned fit warns of the covariate and gives means; another refuses it."""
    if isinstance(model, GeneralizedMMTR):
        with pytest.raises(ValueError, match=r"separated by .*covariates"):
            model.fit(X, y, groups, covariates=covariate)
        return y
    with pytest.warns(DataWarning, match=message):
        model.fit(X, y, groups, covariates=covariate)
    return finite_means(model, covariates=covariate)


@pytest.mark.parametrize("is_whole", [True, False], ids=["whole", "one category"])
def test_a_covariate_that_separates(binary, is_whole):
    covariate = DATA.y * (is_whole | (ROWS % 4 == 0))
    message = r"covariates\[:, 0\] separates the classes"
    assert (
        separated_means(binary, DATA.y, covariate, message)[covariate == 1].min() > 0.9
    )


def test_a_category_with_no_counts(counted):
    covariate = ROWS % 4 == 0
    message = "separates zero counts from the others, in rows 0, 4, 8"
    means = separated_means(counted, COUNTS * ~covariate, covariate, message)
    assert means[covariate].max() < 0.05


def test_groups_with_one_class(binary):
    y = np.where(groups < 2, groups, DATA.y)
    means = finite_means(binary.fit(X, y, groups))
    assert 0 < means[groups == 0].mean() < means[groups == 1].mean() < 1


@pytest.mark.parametrize(
    "positive", [[5], [5, 6, 7], [5, 77]], ids=["one row", "one group", "two groups"]
)
@pytest.mark.parametrize("kind", ["tuned", "sparse"])
def test_a_rare_class_that_folds_lack(kind, positive):
    means = finite_means(BINARY[kind]().fit(X, np.isin(ROWS, positive), groups))
    assert np.delete(means, positive).mean() < 0.05


def test_random_effects_that_separate_a_rare_class():
    model = BINARY["unpenalised"]()
    with pytest.warns(DataWarning, match="random effects .* separate y"):
        model.fit(X, np.isin(ROWS, [5, 77]), groups)
    finite_means(model)


def test_a_training_fold_of_one_class():
    y = DATA.y * (groups < 6)
    halves = [(groups < 6, groups >= 6), (groups >= 6, groups < 6)]
    means = finite_means(MMTRClassifierCV(cv=halves).fit(X, y, groups))
    assert means[groups >= 6].mean() < means[groups < 6].mean() / 2


@pytest.mark.parametrize("n_ill", [1, 6])
def test_a_class_constant_within_groups(binary, n_ill):
    with pytest.warns(DataWarning, match="y is constant within each of the 12 groups"):
        binary.fit(X, groups < n_ill, groups)
    assert binary.intercept_variance_ == 0
    assert finite_means(binary).mean() == pytest.approx(n_ill / 12, abs=0.02)


@pytest.mark.filterwarnings("ignore::mmtr.DataWarning")
@pytest.mark.parametrize(("kind", "seed"), [(MMTRCV, 0), (MMTRClassifierCV, 3)])
def test_a_groups_label_with_one_row_wrong(kind, seed):
    """The fold that leaves that row out has no noise at all."""
    people = np.repeat(np.arange(10), 6)
    images = np.random.default_rng(seed).normal(size=(60, 4, 4))
    labels = people % 2
    model = kind().fit(images, np.r_[1, labels[1:]], people)
    np.testing.assert_array_equal(model.predict(images, people)[1:] > 0.5, labels[1:])


def test_one_class(binary):
    with pytest.raises(ValueError, match="one class only"):
        binary.fit(X, np.ones(N), groups)


def test_three_values_are_not_binomial():
    with pytest.raises(ValueError, match=r"from 0 to 1 .* row 2 is 2"):
        GeneralizedMMTR("binomial").fit(X, ROWS % 3, groups)


def test_a_class_whose_rows_have_no_weight(binary):
    with pytest.raises(ValueError, match="one class only"):
        binary.fit(X, DATA.y, groups, weights=DATA.y)


@pytest.mark.parametrize(
    ("y", "message"),
    [
        (np.zeros(N), "y is 0 in every row"),
        (np.where(ROWS == 3, -1, COUNTS), "not negative, but row 3 is -1"),
        (np.where(ROWS == 3, 0.5, COUNTS), "whole counts .* row 3 is 0.5"),
        (np.where(ROWS == 3, 1e15, COUNTS), r"at most 1e\+10 .* row 3"),
    ],
    ids=["zero", "negative", "fractional", "too large"],
)
def test_impossible_counts(counted, y, message):
    with pytest.raises(ValueError, match=message):
        counted.fit(X, y, groups)


@pytest.mark.parametrize("level", [1e6, 1e9])
def test_huge_counts(counted, level):
    mean = level * np.exp(0.5 * X[:, 0, 0])
    counted.fit(X, np.random.default_rng(0).poisson(mean), groups)
    assert_close(finite_means(counted), mean, 0.01)
    assert_close(counted.coef_, [[0.5, 0], [0, 0]], 0.01)


@pytest.mark.parametrize(
    "y",
    [COUNTS * (groups > 2), 1 * (ROWS == 5), np.full(N, 3), COUNTS + 1e9 * (ROWS == 5)],
    ids=["groups of zeros", "one event", "constant", "one huge"],
)
def test_odd_counts(counted, y):
    means = finite_means(counted.fit(X, y, groups))
    assert (means >= 0).all()
    assert np.median(means) < 10 * max(y.mean(), 1)


@pytest.mark.filterwarnings("error::mmtr.DataWarning")
@pytest.mark.parametrize("kind", COUNTED)
def test_overdispersion(kind):
    COUNTED[kind]().fit(X, COUNTS, groups)
    rng = np.random.default_rng(0)
    y = rng.poisson(10 * np.exp(0.5 * X[:, 0, 0]) * rng.gamma(2, 1 / 2, N))
    if "poisson" in kind:
        with pytest.warns(DataWarning, match="overdispersed.*negative binomial"):
            COUNTED[kind]().fit(X, y, groups)
    else:
        assert COUNTED[kind]().fit(X, y, groups).dispersion_ == pytest.approx(
            2, rel=0.4
        )


@pytest.mark.parametrize("kind", FACTORED)
@pytest.mark.parametrize(
    ("extra", "message"),
    [
        (np.zeros(N), "column 0 has one level only"),
        ([f"s{11 - group}" for group in groups], "column 0 repeats groups"),
        (np.column_stack([ROWS % 5, -(ROWS % 5)]), "column 1 repeats .* column 0"),
    ],
    ids=["one level", "groups", "another"],
)
def test_a_degenerate_factor(kind, extra, message):
    make, y = FACTORED[kind]
    with pytest.raises(ValueError, match=message):
        make().fit(X, y, groups, extra_groups=extra)


@pytest.mark.parametrize("kind", ["MMTRCV", "GeneralizedMMTR"])
def test_a_level_for_each_row_of_a_normal_response(kind):
    make, y = FACTORED[kind]
    with pytest.raises(ValueError, match="a level for each row"):
        make().fit(X, y, groups, extra_groups=ROWS)


def test_a_level_for_each_count_takes_up_overdispersion():
    rng = np.random.default_rng(0)
    rows = np.arange(2000)
    y = rng.poisson(np.exp(2 + 0.7 * rng.standard_normal(len(rows))))
    model = GeneralizedMMTR("poisson", max_rank=0)
    model.fit(rng.standard_normal((len(rows), 2)), y, rows // 10, extra_groups=rows)
    assert model.extra_variances_[0] == pytest.approx(0.49, rel=0.15)


@pytest.mark.parametrize("kind", FACTORED)
@pytest.mark.parametrize("effect", [0, 1], ids=["no variance", "variance"])
def test_labels_that_recur_in_every_group_are_said_to_be_crossed(kind, effect):
    make, y = FACTORED[kind]
    y = np.where(effect & (ROWS % 2 == 0) & (ROWS % 3 > 0), y.max(), y)
    visits = [f"visit {1 + row % 2}" for row in ROWS]
    summary = " ".join(make().fit(X, y, groups, extra_groups=visits).summary().split())
    assert "taken as crossed" in summary
    assert "To nest them" in summary
    nested = [f"{group} {visit}" for group, visit in zip(groups, visits, strict=True)]
    assert "as crossed" not in make().fit(X, y, groups, extra_groups=nested).summary()
