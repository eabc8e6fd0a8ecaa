import importlib
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from problems import class_study
from scipy import stats
from sklearn.calibration import calibration_curve
from sklearn.metrics import confusion_matrix

from mmtr import (
    MMTR,
    MMTRCV,
    MMTRIC,
    GeneralizedMMTR,
    MMTRClassifierCV,
    baselines,
    infer,
    plot,
)
from mmtr.datasets import make_mmtr

plt = pytest.importorskip("matplotlib.pyplot")
DATA = make_mmtr(20, 6, (3, 4), random_state=0)
ROWS = (DATA.X, DATA.y, DATA.groups)


@pytest.fixture(autouse=True)
def no_windows():
    plt.switch_backend("agg")
    yield
    plt.close("all")


@pytest.fixture(scope="module")
def model():
    return MMTRIC(4, 3).fit(*ROWS)


def picture(ax):
    return ax.images[0].get_array()


def points(ax):
    return np.asarray(ax.collections[0].get_offsets())


def test_heat_maps_show_the_estimates_centred_on_zero(model):
    ax = plt.figure().add_subplot()
    assert plot.coefficients(model, ax=ax) is ax
    assert_array_equal(picture(ax), model.coef_)
    assert_allclose(ax.images[0].get_clim(), np.abs(model.coef_).max() * np.r_[-1, 1])
    assert_array_equal(picture(plot.covariance(model, 1)), model.covariances_[1])


def test_patterns_are_the_principal_components(model):
    C = model.tau2_ * model.random_scale_ * np.kron(*model.covariances_)
    for k, variance in enumerate(np.linalg.eigvalsh(C)[::-1][:3]):
        v = picture(plot.pattern(model, k)).data.ravel()
        assert_allclose(C @ v, variance * v, atol=1e-10)
        assert v @ v == pytest.approx(variance)


@pytest.mark.parametrize("shape", [(4,), (3, 2, 3), (2, 2, 2, 3)])
def test_every_entry_of_an_array_is_drawn(shape):
    data = make_mmtr(20, 6, shape, random_state=0)
    model = MMTR(0).fit(data.X, data.y, data.groups)
    ax = plot.overview(model).axes[0]
    assert sorted(picture(ax).compressed()) == sorted(model.coef_.ravel())
    if len(shape) == 4:
        assert ax.texts[-1].get_text() == "[:, :, 1, 2]"
        assert_array_equal(picture(ax)[-2:, -2:], model.coef_[:, :, 1, 2])


def test_the_star_is_on_the_choice(model):
    ax = plot.tuning(model)
    ((b, l),) = points(ax).astype(int)
    assert model.lambdas_b_[b] == model.lambda_b_
    assert model.lambdas_l_[l] == model.lambda_l_
    assert picture(ax)[l, b] == 0


def test_infinite_scores_are_left_blank():
    model = MMTRIC(2, 2).fit(*ROWS)
    scores = model._fitted.tuning["ebic_grid_"]
    scores[0, 1] = np.inf
    assert_array_equal(picture(plot.tuning(model)).mask, [[0, 0], [1, 0]])
    scores[:] = np.inf
    assert plot.tuning(model).texts[0].get_text() == "No finite score"


def test_diagnostics(model):
    errors = DATA.y - model.fitted_values_
    assert_array_equal(plot.convergence(model).lines[0].get_ydata(), model.history_)
    assert_allclose(points(plot.residuals(model, *ROWS)).T, [DATA.y - errors, errors])
    assert_allclose(points(plot.residual_quantiles(model, *ROWS))[:, 1], sorted(errors))


def test_the_overview_of_mmtrcv():
    model = MMTRCV(mean="sparse", isotropic=False).fit(*ROWS)
    figure = plot.overview(model, *ROWS)
    figure.canvas.draw()
    assert len(figure.axes) == 9
    ((place, error),) = points(figure.axes[4])
    assert model.lambdas_l_[int(place)] == model.lambda_l_
    assert error == model.cv_errors_l_[int(place)]


def test_a_model_without_a_matrix_effect():
    model = MMTR(1e3, max_rank=0).fit(*ROWS)
    assert len(plot.overview(model).axes) == 2
    for draw in (plot.covariance, plot.pattern):
        assert draw(model).texts[0].get_text() == "No matrix random effect"


def test_labels_are_not_mathtext(model):
    text = r"$\not_math{$"
    ax = plot.coefficients(
        model, xlabel=text, ylabel=text, row_labels=[text] * 3, column_labels=[text] * 4
    )
    ax.figure.canvas.draw()  # parsing would raise
    assert [tick.get_text() for tick in ax.get_xticklabels()] == [text] * 4
    assert ax.get_ylabel() == text


@pytest.mark.parametrize(
    ("draw", "options", "message"),
    [
        (plot.coefficients, {"row_labels": "abc"}, "row_labels must be .* 3 names"),
        (plot.covariance, {"labels": [1, 2]}, "labels must be .* 3 names"),
        (plot.covariance, {"mode": 2}, "mode must be below 2"),
        (plot.pattern, {"component": 99}, "component must be below"),
        (plot.tuning, {}, "MMTR has no grid"),
        (plot.overview, {"X": DATA.X}, "both X and y"),
    ],
)
def test_bad_arguments(draw, options, message):
    with pytest.raises(ValueError, match=message):
        draw(MMTR().fit(*ROWS), **options)


def test_only_drawing_needs_matplotlib(model, monkeypatch):
    for name in list(sys.modules):
        if name.startswith("matplotlib"):
            monkeypatch.setitem(sys.modules, name, None)
        elif name.startswith("mmtr.plot"):
            monkeypatch.delitem(sys.modules, name)
    monkeypatch.setattr("mmtr.plot", plot)  # so that the import below is undone
    fresh = importlib.import_module("mmtr.plot")
    with pytest.raises(ImportError, match=r"pip install .*\[plot\]"):
        fresh.overview(model)


def texts(ticks):
    return [tick.get_text() for tick in ticks]


def test_the_fits_names_are_used_unless_others_are_given():
    names = [["Fz", "Cz", "Pz"], np.float32([0.1, 0.2, 0.3, 0.4])]
    model = MMTR(0, 0, max_rank=1).fit(*ROWS, axis_labels=names)
    times = ["0.1", "0.2", "0.3", "0.4"]
    for ax in (plot.coefficients(model), plot.pattern(model)):
        assert texts(ax.get_yticklabels()) == names[0]
        assert texts(ax.get_xticklabels()) == times
    assert texts(plot.covariance(model, 1).get_yticklabels()) == times
    ax = plot.coefficients(model, row_labels=["a", "b", "c"])
    assert texts(ax.get_yticklabels()) == ["a", "b", "c"]

    model.fit(*ROWS, Z=DATA.X[:, ::-1], axis_labels=names)  # another Z has no names
    assert texts(plot.pattern(model).get_yticklabels()) == ["0", "1", "2"]


def test_slices_go_by_their_names():
    X = DATA.X.reshape(-1, 3, 2, 2)
    names = [None, None, ["alpha", r"$\beta{$"]]
    model = MMTR(0, max_rank=0).fit(X, *ROWS[1:], axis_labels=names)
    ax = plot.coefficients(model)
    ax.figure.canvas.draw()
    assert texts(ax.texts) == ["[:, :, alpha]", r"[:, :, $\beta{$]"]


def test_masked_entries_are_grey():
    X = DATA.X.copy()
    X[:, 1, 2] = np.nan
    model = MMTR(0, 0, max_rank=1).fit(X, *ROWS[1:])
    for ax in (plot.coefficients(model), plot.pattern(model)):
        assert_array_equal(picture(ax).mask, np.isnan(X[0]))
        assert_array_equal(~ax.images[1].get_array().mask, np.isnan(X[0]))
    assert len(points(plot.overview(model, X, *ROWS[1:]).axes[-1])) == len(X)


def test_the_outline_runs_around_a_region(model):
    chosen = np.zeros((3, 4), dtype=bool)
    chosen[0, 1:3] = True
    ax = plot.coefficients(model, outline=chosen)
    middles = {
        tuple(segment.mean(axis=0))
        for lines in ax.collections
        for segment in lines.get_segments()
    }
    assert middles == {(1, -0.5), (2, -0.5), (1, 0.5), (2, 0.5), (0.5, 0), (2.5, 0)}
    assert ax.axis() == plot.coefficients(model).axis()
    for bad in (chosen.T, chosen * 0.05):
        with pytest.raises(ValueError, match="outline must hold True or False"):
            plot.coefficients(model, outline=bad)


def test_tests_are_drawn_with_a_line_around_each_cluster():
    X = np.random.default_rng(0).standard_normal((240, 3, 4))
    groups = np.arange(240) % 12
    by = np.where(np.arange(240) < 120, "a", "$b$")
    y = (by == "a") * (X[:, 0, 1] + X[:, 0, 2] - X[:, 1, 1]) + np.sin(
        np.arange(240)
    ) / 9
    X[:, 2, 3] = np.nan
    model = MMTR(max_rank=0).fit(X, y, groups, axis_labels=[list("xyz"), None])
    tests = infer(model, X, y, groups, by=by, n_flips=199, alpha=0.01)
    ax = plot.coefficients(tests)
    drawn = np.ma.filled(ax.images[0].get_array(), np.nan)
    assert_array_equal(drawn, np.where(tests.tested, tests.coef, np.nan))
    assert ax.get_title() == "B without a penalty: a less $b$"
    assert [label.get_text() for label in ax.get_yticklabels()] == list("xyz")
    for own in (ax, plot.coefficients(model, outline=tests.clusters)):
        assert sum(len(lines.get_segments()) for lines in own.collections) == 6 + 4
    assert not plot.coefficients(tests, outline=[]).collections


def test_a_baseline_has_coefficients():
    model = baselines.SparseGEE(cv=2).fit(*ROWS)
    assert_array_equal(picture(plot.coefficients(model)), model.coef_)


def test_a_baseline_has_no_grid():
    model = baselines.TwoStepKronecker().fit(*ROWS, Z=DATA.X[:, :2, :1])
    with pytest.raises(ValueError, match="TwoStepKronecker has no grid"):
        plot.tuning(model)


def test_a_dense_mean_with_isotropic_slopes():
    model = MMTRCV(mean="dense", isotropic=True, max_rank=0, cv=2).fit(*ROWS)
    B, slopes, _ = plot.overview(model).axes
    assert_array_equal(picture(B), model.coef_)
    assert_allclose(picture(slopes) ** 2, model.isotropic_variance_)
    assert texts(plot.tuning(model).texts) == ["B is dense: no lasso grid"]
    assert texts(plot.tuning(model, stage="covariance").texts) == [
        "No grid was searched"
    ]
    assert texts(plot.pattern(model).texts) == ["Isotropic slopes only"]


def test_residuals_allow_for_weights_offset_and_further_groups():
    rng = np.random.default_rng(0)
    items = np.arange(120) % 5
    weights = rng.integers(4, size=120)
    more = {"offset": rng.normal(size=120), "extra_groups": items}
    rows = (DATA.X, DATA.y + 3 * items, DATA.groups)
    model = GeneralizedMMTR(max_rank=1).fit(*rows, weights=weights, **more)
    errors = (model.residuals(*rows, **more) * np.sqrt(weights))[weights > 0]
    ax = plot.overview(model, *rows, weights=weights, **more).axes[-2]
    assert_allclose(points(ax)[:, 1], errors)
    assert ax.get_title() == "Conditional weighted residuals"
    ax = plot.residuals(model, *rows, **more, kind="marginal")
    assert_allclose(points(ax)[:, 1], model.residuals(*rows, **more, kind="marginal"))


def counts(family):
    data = make_mmtr(30, 40, (2, 2), 1, family=family, tau2=1.0, random_state=1)
    model = GeneralizedMMTR(family, max_rank=1).fit(data.X, data.y, data.groups)
    return model, data


@pytest.mark.parametrize(
    ("family", "trials"),
    [("binomial", 1), ("binomial", 7), ("poisson", 1), ("negative_binomial", 1)],
)
def test_quantile_residuals_are_normal_under_the_model(family, trials):
    model, data = counts(family)
    weights = np.full(len(data.y), trials)
    for groups in (data.groups, None):  # known groups, and each row its own new one
        y = model.simulate(
            data.X, groups, weights=weights, conditional=True, random_state=2
        )
        ax = plot.residual_quantiles(model, data.X, y, groups, weights=weights)
        assert stats.kstest(points(ax)[:, 1], "norm").pvalue > 0.01


def test_quantile_residuals_reveal_overdispersion():
    model, data = counts("poisson")
    y = np.random.default_rng(0).geometric(1 / (1 + model.fitted_values_)) - 1
    errors = points(plot.residuals(model, data.X, y, data.groups))[:, 1]
    assert np.isfinite(errors).all() and errors.std() > 1.3
    with pytest.raises(ValueError, match="y must"):
        plot.residuals(model, data.X, -data.y)


def test_reliability_is_scikit_learns_calibration_curve():
    data = make_mmtr(20, 20, (2, 2), 1, family="binomial", random_state=0)
    y = np.where(data.y == 1, "yes", "no")
    model = MMTRClassifierCV(cv=2, max_rank=0).fit(data.X, y, data.groups)
    chance = model.predict_proba(data.X, data.groups)[:, 1]
    observed, predicted = calibration_curve(
        data.y, chance, n_bins=10, strategy="quantile"
    )
    rows = (data.X, y, data.groups)
    for ax in (plot.reliability(model, *rows), plot.overview(model, *rows).axes[-1]):
        assert_allclose(ax.lines[0].get_data(), [predicted, observed])

    weights = np.linspace(0, 2, len(y))
    ax = plot.reliability(model, *rows, weights=weights, n_bins=1)
    means = np.average([chance, data.y], weights=weights, axis=1)
    assert_allclose(ax.lines[0].get_xydata(), [means])
    # One class alone keeps its meaning.
    ax = plot.reliability(model, data.X[y == "yes"], y[y == "yes"])
    assert_allclose(ax.lines[0].get_ydata(), 1)


@pytest.fixture(scope="module")
def classes():
    X, y, groups, *_ = class_study(n_groups=10)
    rows = X, np.array(["$a$", "_b", "c"])[y], groups
    return MMTRClassifierCV().fit(*rows), rows


def test_each_class_has_a_map_under_its_name(classes):
    model, _ = classes
    ax = plot.coefficients(model)
    assert [text.get_text() for text in ax.texts] == ["$a$", "_b", "c"]
    assert_array_equal(picture(ax)[1:5, 4:7], model.coef_[1])


def test_the_confusion_matrix_is_scikit_learns(classes):
    model, (X, y, groups) = classes
    expected = confusion_matrix(y, model.predict(X, groups), normalize="true")
    assert_allclose(picture(plot.confusion(model, X, y, groups)), expected)
    titles = [ax.get_title() for ax in plot.overview(model, X, y, groups).axes]
    assert titles[-1].startswith("Confusion")


def test_each_class_has_a_reliability_curve(classes):
    model, (X, y, groups) = classes
    ax = plot.reliability(model, X, y, groups, n_bins=4)
    p = model.predict_proba(X, groups)[:, 2]
    seen, predicted = calibration_curve(y == "c", p, n_bins=4, strategy="quantile")
    assert_allclose(ax.lines[2].get_data(), [predicted, seen])
    assert [text.get_text() for text in ax.get_legend().texts] == ["$a$", "_b", "c"]


def test_a_regressor_has_no_confusion_matrix(model):
    with pytest.raises(ValueError, match="must be an MMTRClassifierCV"):
        plot.confusion(model, *ROWS)
