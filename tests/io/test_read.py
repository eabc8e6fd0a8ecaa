"""`mmtr.read`: whole analyses, choosing from a study, and its words."""

import dataclasses
import inspect
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import mmtr
from mmtr._cli import main
from mmtr._io.options import ReadOptions

mne = pytest.importorskip("mne")
nibabel = pytest.importorskip("nibabel")
pytestmark = pytest.mark.filterwarnings("error::mmtr.DataWarning")

CHANNELS = ["Fz", "C3", "Cz", "C4", "Pz", "Oz"]
BAD = [["Fz"], [], ["Oz"], [], [], [], []]
RNG = np.random.default_rng(0)
X = RNG.standard_normal((7, 20, 6, 4))
RT = 2 + X[:, :, 1, 2] + X[:, :, 2, 2] + RNG.standard_normal((7, 20)) / 2
FIT = "--lambda-b 0 --rho 0 --max-rank 0 --random-intercept --out m.npz"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Seven subjects' epochs at 10 Hz from -100 ms, with unequal bad channels."""
    folder = tmp_path_factory.mktemp("epochs")
    info = mne.create_info(CHANNELS, 10, "eeg").set_montage("biosemi32")
    events = np.column_stack([np.arange(20), np.zeros(20, int), np.arange(20) % 4])
    ids = {"face/left": 0, "face/right": 1, "house/left": 2, "house/right": 3}
    for k, bad in enumerate(BAD):
        metadata = pd.DataFrame({"rt": RT[k]})
        epochs = mne.EpochsArray(
            X[k], info, events, -0.1, ids, metadata=metadata, verbose="error"
        )
        epochs.info["bads"] = bad
        epochs.save(folder / f"sub-0{k + 1}_epo.fif", fmt="double", verbose="error")
    return folder


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write_bids(n_subjects=7):
    """Two runs each. Ratings rise with two voxels, and some trials have none."""
    rng = np.random.default_rng(1)
    affine = np.diag([-2.0, 2, 2, 1])
    brain = np.ones((3, 3, 2))
    brain[0, 0] = 0
    nibabel.Nifti1Image(brain, affine).to_filename("brain.nii.gz")
    for subject, run in np.ndindex(n_subjects, 2):
        stem = f"sub-0{subject + 1}/func/sub-0{subject + 1}_task-a_run-0{run + 1}"
        Path(stem).parent.mkdir(parents=True, exist_ok=True)
        betas = rng.standard_normal((3, 3, 2, 12))
        rating = betas[1, 1:, 0].sum(axis=0) + rng.standard_normal(12) / 2
        rating[0] = np.nan
        table = pd.DataFrame({"trial_type": ["rest"] + ["hot", "cold"] * 5 + ["hot"]})
        table["rating"] = rating
        table.to_csv(f"{stem}_events.tsv", sep="\t", na_rep="n/a", index=False)
        nibabel.Nifti1Image(betas, affine).to_filename(f"{stem}_betas.nii.gz")


def test_from_a_folder_of_epochs_to_a_topographic_map(folder):
    pyplot = pytest.importorskip("matplotlib.pyplot")
    pyplot.switch_backend("agg")

    with pytest.warns(mmtr.DataWarning, match="Left out 2 of the 6 channels"):
        study = mmtr.read(folder, y="rt", crop=(0, 0.2))
    rows = study.X, study.y, study.groups
    model = mmtr.MMTRCV(max_rank=0).fit(*rows, axis_labels=study.axis_labels)
    near, _ = mne.channels.find_ch_adjacency(study.info, "eeg")
    tests = mmtr.infer(
        model, *rows, kind="marginal", correction="cluster", adjacency=[near, None]
    )
    evoked = study.to_evoked(tests.coef)
    figure = evoked.plot_topomap([0.1], mask=tests.significant, scalings=1, show=False)

    assert model.axis_labels_ == (CHANNELS[1:5], ["0 ms", "100 ms", "200 ms"])
    assert tests.significant[:2, 1].all() and tests.significant.sum() < 5
    assert evoked.ch_names == CHANNELS[1:5]
    assert evoked.get_peak()[1] == pytest.approx(0.1)
    assert figure.axes[0].get_title() == "0.100 s"
    pyplot.close(figure)


def test_from_bids_volumes_to_a_map():
    write_bids()

    study = mmtr.read(
        "sub-*/func/*_events.tsv",
        x="sub-*/func/*_betas.nii.gz",
        y="rating",
        where="trial_type != rest",
        mask="brain.nii.gz",
    )
    rows = study.X, study.y, study.groups
    model = mmtr.MMTRCV(max_rank=0).fit(*rows)
    tests = mmtr.infer(model, *rows, kind="marginal", correction="cluster")
    study.to_image(tests.coef * tests.significant).to_filename("map.nii.gz")

    assert model.groups_.tolist() == [f"sub-0{k}" for k in range(1, 8)]
    image = nibabel.load("map.nii.gz")
    assert_array_equal(image.affine, nibabel.load("brain.nii.gz").affine)
    assert_allclose(image.get_fdata()[1, 1:, 0], 1, atol=0.3)
    assert not image.get_fdata()[0, 0].any()


def test_subject_and_run_come_from_the_names():
    write_bids(n_subjects=2)
    files = {"x": sorted(Path().rglob("*betas*"), reverse=True), "y": "rating"}
    study = mmtr.read(
        "**/*.tsv",
        **files,
        covariates=["run", "trial_type"],
        extra_groups="run",
        by="run",
        drop_missing=True,
    )
    runs = np.repeat([1, 2, 1, 2], 11).astype(str).tolist()
    assert study.covariates.run.tolist() == study.by.tolist() == runs
    assert study.covariates.trial_type.cat.categories.tolist() == ["cold", "hot"]
    assert study.extra_groups.run.nunique() == 4
    where = ["subject=02", "run>1", "rating>-99"]
    part = mmtr.read("**/*.tsv", **files, where=where, like=study)
    assert_array_equal(part.X, study.X[33:])
    assert_array_equal(part.y, study.y[33:])
    assert part.rows.tolist() == list(range(37, 48))
    assert part.extra_groups.run.tolist() == study.extra_groups.run[33:].tolist()


@pytest.mark.parametrize(
    ("where", "expected"),
    [
        ({"event": "face"}, np.arange(20) % 4 < 2),
        ({"event": ["face/left", "house/right"]}, np.isin(np.arange(20) % 4, [0, 3])),
        ("event == 'left/house'", np.arange(20) % 4 == 2),
        (["event != left", "rt >= 2"], (np.arange(20) % 2 == 1) & (RT[1] >= 2)),
        ({"event_code": range(1, 3)}, np.isin(np.arange(20) % 4, [1, 2])),
    ],
)
def test_where(folder, where, expected):
    study = mmtr.read(folder / "sub-02_epo.fif", y="rt", no_groups=True, where=where)
    assert_array_equal(study.X, X[1, expected])
    assert f"Chose {expected.sum()} rows" in str(study)


def test_pick_crop_and_bin_are_applied_again(folder):
    study = mmtr.read(folder, y="event", pick=["pz", "C?"], crop=(0, None), bin=2)
    assert_allclose(study.X[:20, :, 0], X[0, :, 1:5, 1:3].mean(axis=-1))
    assert study.axis_labels == [CHANNELS[1:5], ["0 ms to 100 ms", "200 ms"]]
    assert study.y[:2].tolist() == ["face/left", "face/right"]
    assert_allclose(study.to_evoked(study.X[0]).times, [0.05, 0.25])
    new = mmtr.read(folder / "sub-03_epo.fif", like=study)
    assert_array_equal(new.X, study.X[40:60])
    assert_array_equal(new.groups, study.groups[40:60])
    assert mmtr.read(folder, y="rt", pick=["eeg", "shared"]).X.shape == (140, 4, 4)


def test_the_command_fills_bad_channels_as_python_does(folder):
    study = mmtr.read(folder, y="rt", missing="impute", crop=(0.1, 0.2))
    assert study.info.ch_names == CHANNELS and not study.info["bads"]
    assert np.isnan(study.X).sum() == 2 * 20 * 2 and np.isnan(study.X[:20, 0]).all()
    model = mmtr.GeneralizedMMTR(max_rank=0, random_intercept=True, missing="impute")
    model.fit(study.X, study.y, study.groups)
    line = f"{folder} --y rt --missing impute --crop 0.1 0.2 {FIT}"
    assert main(["fit", *line.split()]) == 0
    assert main(["predict", "m.npz", f"{folder}/sub-01_epo.fif", "--out", "p.csv"]) == 0
    assert_allclose(pd.read_csv("p.csv").prediction, model.fitted_values_[:20])


def test_arrays_and_columns_are_picked_and_cropped():
    values = X.reshape(140, 6, 4)
    groups = np.repeat(np.arange(7), 20)
    np.savez("a.npz", X=values, y=RT.ravel(), groups=groups)
    line = f"a.npz --labels {','.join(CHANNELS)} --pick C3,Cz --crop 2 3 {FIT}"
    assert main(["fit", *line.split(), "--where", "groups!=0"]) == 0
    model = mmtr.load("m.npz")
    assert model.axis_labels_ == (["C3", "Cz"], ["2", "3"])
    assert model.n_samples_ == 120
    assert main(["predict", "m.npz", "a.npz", "--out", "p.csv"]) == 0
    expected = model.predict(values[:, 1:3, 1:3], groups.astype(str))
    assert_allclose(pd.read_csv("p.csv").prediction, expected)

    names = [f"{channel}_{time}" for channel in CHANNELS for time in (0, 50, 100, 150)]
    table = pd.DataFrame(values.reshape(140, -1), columns=names).assign(y=1, groups=2)
    table.to_csv("a.csv", index=False)
    study = mmtr.read("a.csv", shape=(6, 4), pick="Oz", crop=(50, 100))
    assert_allclose(study.X, values[:, 5:, 1:3])


def test_long_tables_are_cut_to_the_channels_that_they_share():
    for name, channels in [("a", ["Fz", "Cz", "Pz"]), ("b", ["Pz", "Oz", "Cz"])]:
        rows = [(y, own, ord(own[0]) + y) for y in (1, 2) for own in channels]
        table = pd.DataFrame(rows, columns=["y", "channel", "value"])
        table.to_csv(f"{name}.csv", index=False)
    study = mmtr.read("?.csv", long="channel", pick="shared")
    assert study.axis_labels == [["Cz", "Pz"]]
    assert study.X.tolist() == [[68, 81], [69, 82]] * 2


def test_every_option_is_a_keyword():
    keywords = set(inspect.signature(mmtr.read).parameters) - {"paths", "like"}
    assert keywords == {field.name for field in dataclasses.fields(ReadOptions)}


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"y": "rating"}, "no variable 'rating'; name one with y=. It has 'X'"),
        ({"y": "--y"}, "no variable '--y'"),
        ({"y": "event", "family": "poisson"}, "holds labels, not numbers"),
        ({"no_groups": False}, "groups=, or give no_groups=True"),
        ({"y": RT[0]}, "y must be a name, as text, got one of type ndarray"),
        ({"where": {"event": "car"}}, "No row has event = car.*It has 'face/left'"),
        ({"where": "rt > 200"}, "No row has rt > 200, as where= asks. It runs from"),
        ({"where": "rt > fast"}, "'fast', which is not a number"),
        ({"where": "rt > 1 and rt < 2"}, "one condition.*Give several as a list"),
        ({"where": ["event=face", "event=house"]}, "No row meets all"),
        ({"where": RT[0] > 2}, "where must be a dict"),
        ({"pick": "meg"}, "no 'meg' for pick= to keep.*of the types 'eeg'"),
        ({"crop": (100, 200)}, "crop= keeps nothing: X runs from -0.1 to 0.2 seconds"),
        ({"crop": (1, 0)}, r"crop must be \(start, stop\)"),
        ({"bin": "4"}, "bin must be sizes"),
        ({"mask": "event_code"}, "mask='event_code' is 20, but X is 6x4"),
        ({"missing": "mean"}, "missing must be one of"),
        ({"like": "m.npz"}, "like must be a study"),
    ],
)
def test_errors_name_keywords(folder, keywords, message):
    with pytest.raises(ValueError, match=message):
        mmtr.read(
            folder / "sub-02_epo.fif", **{"y": "rt", "no_groups": True} | keywords
        )


def test_warnings_name_keywords_in_python_and_flags_in_the_command(folder, capsys):
    with pytest.warns(mmtr.DataWarning, match="with missing='impute'") as caught:
        mmtr.read(folder, y="rt")
    assert caught[0].filename == __file__
    with pytest.warns(mmtr.DataWarning, match="No row has 'hose', which where= names"):
        mmtr.read(folder, y="rt", pick="Cz", where="event=face,hose")
    assert main(["fit", str(folder), "--y", "rt", *FIT.split()]) == 0
    assert "with --missing impute" in capsys.readouterr().err
