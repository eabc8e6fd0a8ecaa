"""What a user of infer sees."""

import importlib

import inference as script
import numpy as np
import pytest
from helpers import assert_close
from scenarios import serial_noise
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import Ridge

import mmtr

KINDS = pytest.mark.parametrize("kind", ["conditional", "marginal"])
X, y, groups, B = serial_noise(901, n=16, m=24)
X.flags.writeable = False
y.flags.writeable = False
ITEMS = np.arange(len(y)) % 64
NAMES = [list("abcdef"), None]

pytestmark = pytest.mark.filterwarnings("error::mmtr.DataWarning")


def simple(family="gaussian"):
    return mmtr.GeneralizedMMTR(family, 0.05, max_rank=0, random_intercept=True)


def fit_and_infer(X, y, groups, kind="conditional", model=None, **others):
    model = (model or simple()).fit(X, y, groups, **others)
    return mmtr.infer(model, X, y, groups, kind=kind, n_flips=999, **others)


def all_p_values(result):
    tables = [result.p_values, result.p_adjusted, result.covariate_p_values]
    tables += [result.p_global, *map(result.slice_p_values, range(result.coef.ndim))]
    return np.concatenate([np.ravel(table) for table in tables])


@pytest.mark.parametrize(
    "model",
    [
        mmtr.MMTR(fit_intercept=False),
        mmtr.MMTRIC(2, 2, max_rank=1),
        mmtr.MMTRCV(max_rank=0, isotropic=True),
        mmtr.MMTRClassifierCV(max_rank=0, isotropic=True),
        simple("poisson"),
    ],
    ids=lambda model: type(model).__name__,
)
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_every_estimator_finds_a_strong_entry_also_when_loaded(model, tmp_path):
    response = y + X[:, 0, 1]
    if isinstance(model, mmtr.MMTRClassifierCV):
        response = np.where(response > 0, "yes", "no")
    elif isinstance(model, mmtr.GeneralizedMMTR):
        response = np.round(np.exp(response / 3))
    mmtr.save(model.fit(X, response, groups), tmp_path / "fit.mmtr")
    loaded = mmtr.load(tmp_path / "fit.mmtr")
    for kind in ["conditional", "marginal"]:
        result, again = (
            mmtr.infer(own, X, response, groups, kind=kind, n_flips=999)
            for own in (model, loaded)
        )
        assert result.significant[0, 1]
        assert result.interval()[0][0, 1] > 0
        assert result.slice_p_values(0, adjusted=True)[0] < 0.05
        assert result.p_global < 0.05
        assert (result.p_adjusted >= result.p_values).all()
        assert_close(all_p_values(again), all_p_values(result), 1e-9)


@KINDS
@pytest.mark.parametrize("items", [None, ITEMS], ids=["alone", "crossed"])
def test_order_labels_and_units_do_not_matter(kind, items):
    model = mmtr.GeneralizedMMTR(max_rank=0, random_intercept=True, tol=1e-12)
    rng = np.random.default_rng(0)
    covariates = rng.standard_normal((len(y), 1))
    response = y + rng.standard_normal(64)[ITEMS]
    first = fit_and_infer(
        X, response, groups, kind, model, covariates=covariates, extra_groups=items
    )
    order = rng.permutation(len(y))
    units = rng.choice([-1e4, 1, 1e-4], size=B.shape)
    second = fit_and_infer(
        (X[order] + 100) * units,
        1e3 * response[order] - 7,
        rng.permutation(list("abcdefghijklmnop"))[groups[order]],
        kind,
        model,
        covariates=1e-5 * covariates[order],
        extra_groups=None if items is None else rng.permutation(64)[items[order]],
    )
    assert_close(second.coef * units / 1e3, first.coef, 1e-4)
    assert_close(all_p_values(second), all_p_values(first), 1e-4)


@KINDS
def test_masked_and_constant_entries_have_no_test(kind):
    holed = X.copy()
    holed[:, 5] = np.nan
    holed[:, 5, 0] = 3
    result = fit_and_infer(holed, y, groups, kind)
    rest = fit_and_infer(X[:, :5], y, groups, kind)
    assert_close(result.p_adjusted[:5], rest.p_adjusted, 1e-4)
    assert result.tested[:5].all()
    assert result.slice_p_values(0)[5] == 1
    by_row = result.slice_p_values(0, adjusted=True)
    assert_close(by_row[:5], rest.slice_p_values(0, adjusted=True), 1e-4)
    rows = result.to_frame().to_numpy()[-4:, 2:].tolist()
    assert rows == [[0, np.inf, -np.inf, np.inf, 1, 1, False]] * 4


def test_what_cannot_be_tested_is_named():
    odd = X.copy()
    odd[groups > 0, 2, 0] = 0
    covariates = np.column_stack([groups == 3, groups < 2, 1e3 * odd[:, 1, 0]])
    names = r"no test of covariate 0, covariate 2, B\[1, 0\], B\[2, 0\]:"
    with pytest.warns(mmtr.DataWarning, match=names):
        result = fit_and_infer(odd, y, groups, covariates=covariates)
    assert result.tested.sum() == B.size - 2
    assert result.covariate_p_values[0] == 1
    assert np.isfinite(all_p_values(result)).all()


def test_an_entry_of_the_group_has_no_slope_within_it():
    odd = X.copy()
    odd[:, 1, 0] = np.sin(groups)
    odd[groups > 0, 2, 0] = 0
    with pytest.warns(mmtr.DataWarning, match=r"no test of B\[1, 0\], B\[2, 0\]:"):
        fit_and_infer(odd, y, groups, "marginal")


def test_an_entry_that_varies_in_few_groups_has_few_degrees_of_freedom():
    odd = X.copy()
    odd[groups > 2, 2, 0] = 0
    dof = fit_and_infer(odd, y, groups).dof
    assert dof[2, 0] < 4
    assert dof[0, 0] > 11


@KINDS
def test_y_constant_within_groups_is_not_counted_for_each_row(kind):
    rng = np.random.default_rng(1)
    traits = X[:, :2, :2] + rng.standard_normal((16, 2, 2))[groups]
    results = []
    for copies in (1, 3):
        rows = np.repeat(np.arange(len(y)), copies)
        data = (traits[rows], groups[rows] % 2, groups[rows])
        with pytest.warns(mmtr.DataWarning, match="constant within|are repeated"):
            model = simple("binomial").fit(*data)
        results.append(mmtr.infer(model, *data, kind=kind))
    assert results[0].tested.all()
    assert_close(*map(all_p_values, results), 1e-6)


@KINDS
def test_rows_of_weight_zero_are_dropped(kind):
    model = simple().fit(X, y, groups)
    kept = (groups != 4) & (ITEMS != 0)
    first = mmtr.infer(model, X, y, groups, weights=1.0 * kept, kind=kind)
    second = mmtr.infer(model, X[kept], y[kept], groups[kept], kind=kind)
    assert_close(all_p_values(first), all_p_values(second), 1e-9)


@KINDS
def test_without_groups_each_row_is_a_unit(kind):
    result = fit_and_infer(X, y + X[:, 0, 1], None, kind, model=mmtr.MMTR(max_rank=0))
    assert result.n_groups == len(y)
    assert result.significant[0, 1]


def test_a_z_of_its_own_is_needed_only_where_it_is_used():
    Z = X[:, :2, 0]
    model = mmtr.MMTRCV(max_rank=0, isotropic=True).fit(X, y, groups, Z)
    assert mmtr.infer(model, X, y, groups, Z).tested.all()
    assert mmtr.infer(model, X, y, groups, kind="marginal").tested.all()
    with pytest.raises(ValueError, match="Z is None"):
        mmtr.infer(model, X, y, groups)


def test_the_frame_names_the_entries():
    model = simple().fit(X, y, groups, axis_labels=NAMES)
    result = mmtr.infer(model, X, y, groups)
    row = result.to_frame(level=0.9).set_index(["row", "column"]).loc["d", 2]
    assert row.coef == result.coef[3, 2]
    assert row.upper == result.interval(0.9)[1][3, 2]
    assert row.p_adjusted == result.p_adjusted[3, 2]


@pytest.mark.parametrize(("shape", "first"), [((24,), "entry"), ((2, 3, 4), "mode_0")])
def test_any_number_of_modes(shape, first):
    result = fit_and_infer(X.reshape(-1, *shape), y, groups)
    assert result.p_adjusted.shape == shape
    assert result.slice_p_values(-1).shape == shape[-1:]
    assert result.to_frame().columns[0] == first


@KINDS
def test_too_few_groups(kind):
    data = (X[groups < 5], y[groups < 5], groups[groups < 5])
    with pytest.warns(mmtr.DataWarning, match=r"under 0.0625.* at least 6 groups"):
        result = fit_and_infer(*data, kind)
    assert result.p_adjusted.min() >= result.smallest_p == 1 / 16
    assert not mmtr.infer(simple().fit(*data), *data, kind=kind, alpha=0.1).warnings


@pytest.mark.parametrize("cause", ["too few rows", "separates"])
def test_errors_point_to_the_marginal_kind(cause):
    few = np.arange(len(y)) % 24 < 3
    wide = np.random.default_rng(2).standard_normal((few.sum(), 10, 10))
    family, data = {
        "too few rows": ("gaussian", (wide, y[few], groups[few])),
        "separates": ("binomial", (X, X[:, 0, 0] > 0, groups)),
    }[cause]
    model = mmtr.GeneralizedMMTR(family, lambda_b=0.4, max_rank=0).fit(*data)
    with pytest.raises(ValueError, match=f"{cause}.*kind='marginal'"):
        mmtr.infer(model, *data)
    assert mmtr.infer(model, *data, kind="marginal").tested.all()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"model": Ridge()}, "model must be a fitted estimator"),
        ({"kind": "joint"}, "kind must be one of"),
        ({"alpha": 5}, "alpha must be between"),
        ({"n_flips": 10}, "n_flips must be an integer of at least 19"),
        ({"groups": None}, "groups is None"),
        ({"groups": 0 * groups}, "one group only"),
        ({"X": X[:, :3]}, "shape"),
        ({"X": 0 * X}, "X is constant"),
        ({"y": y[1:]}, "y has"),
        ({"y": X[:, 0, 0]}, "y is fitted exactly"),
        ({"y": 0 * y, "kind": "marginal"}, "y is fitted exactly"),
        ({"covariates": X[:, 0]}, "covariates has 4 columns"),
        ({"extra_groups": groups}, "repeats groups"),
    ],
)
def test_bad_input(change, message):
    arguments = {"model": simple().fit(X, y, groups), "X": X, "y": y, "groups": groups}
    with pytest.raises(ValueError, match=message):
        mmtr.infer(**arguments | change)


def test_other_bad_calls():
    with pytest.raises(NotFittedError):
        mmtr.infer(simple(), X, y, groups)
    with pytest.raises(ValueError, match="extra_groups is None"):
        mmtr.infer(simple().fit(X, y, groups, extra_groups=ITEMS), X, y, groups)
    result = fit_and_infer(X, y, groups)
    with pytest.raises(ValueError, match="level must be between"):
        result.interval(95)
    with pytest.raises(ValueError, match="mode must be an integer from 0 to 1"):
        result.slice_p_values(2)


def test_the_script_resumes(tmp_path):
    arguments = [str(tmp_path), "--only", "50 groups", "--first-seed", "900", "--reps"]
    script.main([*arguments, "1"])
    path = tmp_path / "replications" / "inference.jsonl"
    first = path.read_text()
    path.write_text(first + '["50 gro')
    script.main([*arguments, "2"])
    assert path.read_text().startswith(first)
    assert len(path.read_text().splitlines()) == 2
    assert "over 2 data sets" in (tmp_path / "inference.md").read_text()


def test_the_script_of_the_options_fills_its_tables(tmp_path):
    pytest.importorskip("mne")
    script = importlib.import_module("inference_options")
    names = ["18 controls, 7 patients", "Confounded means"]
    script.main([str(tmp_path), "--first-seed", "900", "--reps", "1", "--only", *names])
    page = (tmp_path / "inference_options.md").read_text()
    assert [page.count(f"| {name} |") for name in names] == [3, 3]
