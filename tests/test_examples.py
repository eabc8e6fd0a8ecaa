"""Everything in examples/ runs at a small size, and finds what it says it finds."""

import re
import runpy
import sys
from types import SimpleNamespace

import numpy as np
import pytest
from helpers import ROOT
from sklearn import config_context

from mmtr.datasets import make_mmtr

pytestmark = pytest.mark.slow

EXAMPLES = ROOT / "examples"


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Run an example in an empty folder; gives its variables and what it printed."""
    monkeypatch.chdir(tmp_path)

    def run(name, *arguments):
        monkeypatch.setattr(sys, "argv", [name, *arguments])
        with config_context():
            names = runpy.run_path(str(EXAMPLES / f"{name}.py"), run_name="__main__")
        return SimpleNamespace(**names, out=capsys.readouterr().out)

    return run


@pytest.fixture
def plt():
    pyplot = pytest.importorskip("matplotlib.pyplot")
    pyplot.switch_backend("agg")
    yield pyplot
    pyplot.close("all")


def write_study(n_groups, group_size, scale=1):
    data = make_mmtr(n_groups, group_size, (3, 2), rank=1, random_state=0)
    test = np.arange(len(data.y)) % 4 == 0
    np.savez("data.npz", X=scale * data.X, y=data.y, groups=data.groups, test=test)


def numbers(pattern, text):
    return [float(number) for number in re.findall(pattern + r"(-?[\d.]+)", text)]


def table(text):
    """The cells below the heading, without the first column."""
    return [line.split(" | ")[1:] for line in text.splitlines()[1:]]


def test_every_example_has_a_test():
    for path in EXAMPLES.glob("*.py"):
        assert f"test_{path.stem}" in globals()


def test_eeg_topography(run, plt):
    pytest.importorskip("mne")
    result = run("eeg_topography", "--quick")
    channel, time = result.evoked.get_peak()
    assert channel in ("C1", "C3", "C5", "FC3", "CP3")
    assert time == pytest.approx(0.3)
    assert result.tests.significant[result.first.ch_names.index("C3"), 3]
    assert plt.imread("topography.png").std() > 0


def test_brain_image(run, plt):
    image = pytest.importorskip("nilearn.image")
    result = run("brain_image", "--quick")
    B = image.get_data(result.weights)
    peak = image.coord_transform(
        *np.unravel_index(B.argmax(), B.shape), result.weights.affine
    )
    assert np.linalg.norm(np.subtract(peak, result.CENTRE)) < result.RADIUS
    assert not B[image.get_data(result.brain) == 0].any()
    assert plt.imread("brain.png").std() > 0


def test_recovery(run, plt):
    result = run("recovery", "--quick")
    by_mmtr, by_ridge = numbers("error ", result.out)
    assert by_mmtr < by_ridge < 1
    drawn = [ax.images[0].get_array() for ax in result.axes[:2]]
    np.testing.assert_array_equal(drawn, [result.B, result.model.coef_])
    assert plt.imread("recovery.png").std() > 0


def test_channel_selection(run):
    result = run("channel_selection", "--quick")
    assert np.flatnonzero(result.by_ebic.coef_.any(axis=1)).tolist() == [2, 9, 15]
    assert max(numbers("error ", result.out)) < 0.5


def test_low_rank(run):
    result = run("low_rank", "--quick")
    assert numbers("rank ", result.out)[::2] == [5, 2]
    assert max(numbers("error ", result.out)) < 0.5


def test_volumes(run):
    by_mode, flattened = numbers("covariance ", run("volumes", "--quick").out)
    assert by_mode < flattened


def test_coverage(run):
    out = run("coverage", "predictive", "--quick", "--reps", "2").out
    ((_, *cells),) = table(out)
    assert [85 < float(cell.split()[0]) < 100 for cell in cells] == [True, True]
    out = run("coverage", "bootstrap", "--quick", "--reps", "2", "--resamples", "5").out
    ((*_, nonzeros, zeros),) = table(out)
    assert float(nonzeros.split()[0]) > float(zeros.split()[0])


def test_calibration(run):
    write_study(n_groups=12, group_size=30)
    rows = table(run("calibration", "data.npz", "--folds", "2", "--orders", "1").out)
    errors = [float(rmse) for _, rmse, _ in rows]
    assert len(errors) == 6 and errors[-1] < errors[0]


def test_held_out(run):
    write_study(n_groups=20, group_size=12)
    out = run("held_out", "data.npz").out
    assert numbers("R2 ", out)[0] > 0.9 and "lowers the cross-validated error" in out


def test_faces(run):
    write_study(n_groups=20, group_size=12, scale=255)
    assert numbers(", R2 ", run("faces", "data.npz").out)[0] > 0.9
