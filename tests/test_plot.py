import importlib
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from mmtr import MMTR, MMTRCV, MMTRIC, plot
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
    model.ebic_grid_[0, 1] = np.inf
    assert_array_equal(picture(plot.tuning(model)).mask, [[0, 0], [1, 0]])
    model.ebic_grid_[:] = np.inf
    assert plot.tuning(model).texts[0].get_text() == "No finite score"


def test_diagnostics(model):
    errors = DATA.y - model.fitted_values_
    assert_array_equal(plot.convergence(model).lines[0].get_ydata(), model.history_)
    assert_allclose(points(plot.residuals(model, *ROWS)).T, [DATA.y - errors, errors])
    assert_allclose(points(plot.residual_quantiles(model, *ROWS))[:, 1], sorted(errors))


def test_the_overview_of_mmtrcv():
    model = MMTRCV(cv=2).fit(*ROWS)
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
