"""A row for each sample, Parquet, and the formats that are refused by name."""

import datetime
import decimal
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import mmtr

mne = pytest.importorskip("mne")
pyarrow = pytest.importorskip("pyarrow")
parquet = pytest.importorskip("pyarrow.parquet")
pytestmark = pytest.mark.filterwarnings("error::mmtr.DataWarning")

X = np.random.default_rng(0).standard_normal((4, 3, 5)).round(2)
LABELS = [["Fz", "Cz", "Pz"], [f"{time} ms" for time in range(-100, 400, 100)]]
ALONE = {"y": "condition", "no_groups": True}


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def frame(**options):
    info = mne.create_info([*LABELS[0], "EOG1", "STI 014"], 10, ["eeg"] * 4 + ["stim"])
    events = np.column_stack([np.arange(4), np.zeros(4, int), [1, 2, 2, 1]])
    data = 1e-6 * np.concatenate([X, X[:, :2]], axis=1)
    epochs = mne.EpochsArray(data, info, events, -0.1, {"a": 1, "b": 2}, verbose=0)
    return epochs.to_data_frame(**options, verbose=0)


WRITERS = {
    "plain.csv": lambda name: frame().to_csv(name),
    "counted.csv": lambda name: frame().reset_index().to_csv(name, index=False),
    "ms.tsv": lambda name: frame(time_format="ms").to_csv(name, sep="\t"),
    "spans.csv": lambda name: frame(time_format="timedelta").to_csv(name),
    "german.csv": lambda name: frame().to_csv(name, sep=";", decimal=","),
    "by_time.csv": lambda name: frame().sort_values(["time", "epoch"]).to_csv(name),
    "two_clocks.csv": lambda name: frame().eval("ms = 1000 * time").to_csv(name),
    "thinned.csv": lambda name: frame().assign(row=range(0, 40, 2)).to_csv(name),
    "stamped.csv": lambda name: (
        frame().eval("t = 99 + 2.3 * epoch + time").to_csv(name)
    ),
    "sheet.xlsx": lambda name: frame().to_excel(name),
    "plain.parquet": lambda name: frame().to_parquet(name),
    "single.parquet": lambda name: frame().astype({"time": "f4"}).to_parquet(name),
    "spans.parquet": lambda name: frame(time_format="timedelta").to_parquet(name),
    "index.parquet": lambda name: frame(index=["epoch", "time"]).to_parquet(name),
}


@pytest.mark.parametrize("name", WRITERS)
def test_a_row_for_each_sample(name):
    WRITERS[name](name)
    study = mmtr.read(name, **ALONE)
    assert_allclose(study.X, X)
    assert study.axis_labels == LABELS
    assert study.y.tolist() == list("abba")
    assert "auxiliary channels 'EOG1', 'STI 014'" in str(study)


def test_tables_of_samples_are_joined_as_epochs_are():
    table = frame().assign(rt=lambda table: table.epoch / 2, age=30)
    table.to_csv("sub-01.csv")
    table.drop(columns="Fz").iloc[:, ::-1].to_parquet("sub-02.parquet")
    with pytest.warns(mmtr.DataWarning, match="'Fz' is in sub-02.parquet"):
        study = mmtr.read("sub-*", y="rt", crop=(0, 0.1), where={"condition": "b"})
    assert_allclose(study.X, np.tile(X[1:3, 1:, 1:3], (2, 1, 1)))
    assert study.y.tolist() == [0.5, 1] * 2
    table[:5].assign(Cz=0.0).drop(columns="rt").to_csv("one.csv")
    new = mmtr.read("one.csv", like=study)
    assert_allclose(new.X, [[[0, 0], X[0, 2, 1:3]]])
    assert new.y is None


def test_samples_under_other_names():
    table = frame().rename(columns={"time": "t", "epoch": "n"})
    pd.concat([table.assign(groups=name) for name in "pq"]).to_csv("a.csv", index=False)
    study = mmtr.read("a.csv", y="condition", samples="t", trial="n", x="Cz:Pz")
    assert_allclose(study.X, np.tile(X[:, 1:], (2, 1, 1)))
    assert study.axis_labels[1] == ["-0.1", "0", "0.1", "0.2", "0.3"]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda t: t.drop(index=7), r"no row for time=100 ms of the trial .*epoch=1"),
        (lambda t: pd.concat([t, t]), "is in both row 2 and row 22.*with trial="),
        (lambda t: t.assign(time=t.time.where(t.index != 3)), "row 5: a value is miss"),
        (lambda t: t.assign(Cz=t.Cz.where(t.index != 3)), "With missing='impute'"),
        (lambda t: t.assign(condition=t.index), "must be constant in a trial"),
        (lambda t: t[["time", "epoch", "condition"]], "no numeric column that changes"),
    ],
)
def test_samples_that_are_refused(change, message):
    change(frame()).to_csv("a.csv", index=False)
    with pytest.raises(ValueError, match=message):
        mmtr.read("a.csv", **ALONE)


def test_the_types_of_parquet():
    table = pd.DataFrame(
        {
            "y": [decimal.Decimal(text) for text in ("1.5", "2", "3", "4")],
            "groups": pd.array([2**60 + 1, 2**60 + 2, 7, None], dtype="Int64"),
            "dose": pd.Categorical([2, 1, 2, 1]),
            "smokes": pd.array([True, False, True, None], dtype="boolean"),
            "day": [datetime.date(1970, 1, day) for day in (2, 3, 5, 7)],
            "site": ["b", "a", "b", None],
            "X": X.tolist(),
        },
        index=[5, 3, 9, 1],
    )
    table.to_parquet("a.parquet")
    study = mmtr.read("a.parquet", covariates="dose:site", drop_missing=True)
    assert_array_equal(study.X, X[:3])
    assert study.y.tolist() == [1.5, 2, 3]
    assert study.groups.tolist() == [str(2**60 + 1), str(2**60 + 2), "7"]
    assert study.covariates.to_dict("list") == {
        "dose": ["2", "1", "2"],
        "smokes": [1, 0, 1],
        "day": [1, 2, 4],
        "site": ["b", "a", "b"],
    }


def test_the_layouts_of_parquet():
    names = [f"x_{i}_{j}" for i, j in np.ndindex(3, 5)]
    wide = pd.DataFrame(X.reshape(4, -1), columns=names).assign(y=range(4), groups=1)
    wide.to_parquet("wide.parquet")
    frame(long_format=True, picks=LABELS[0]).to_parquet("long.parquet")
    tensors = pyarrow.FixedShapeTensorArray.from_numpy_ndarray(X)
    parquet.write_table(pyarrow.table({"X": tensors, "y": range(4)}), "tensors.pq")
    assert_array_equal(mmtr.read("wide.parquet", shape=(3, 5)).X, X)
    assert_array_equal(mmtr.read("tensors.pq", no_groups=True).X, X)
    long = mmtr.read("long.parquet", long="channel,time", **ALONE)
    assert_allclose(long.X[:, np.argsort(long.axis_labels[0])], X[:, [1, 0, 2]])


def test_an_index_that_parquet_keeps_as_a_range_is_a_column():
    index = pd.RangeIndex(10, 18, 2, name="trial")
    pd.DataFrame({"X": X.tolist()}, index=index).to_parquet("a.parquet")
    study = mmtr.read("a.parquet", y="trial", no_groups=True)
    assert study.y.tolist() == [10, 12, 14, 16]
    parquet.write_table(parquet.read_table("a.parquet").slice(1), "fewer.parquet")
    with pytest.raises(ValueError, match="no column 'trial'"):
        mmtr.read("fewer.parquet", y="trial", no_groups=True)


@pytest.mark.parametrize("dtype", ["f4", "f8"])
@pytest.mark.parametrize(
    ("where", "kept"),
    [("<0.2", [0]), ("<=0.2", [0, 1]), (">0.2", [2, 3]), (">=0.7", [3])],
)
def test_a_limit_counts_as_it_was_stored(dtype, where, kept):
    dose = np.array([0.1, 0.2, 0.3, 0.7], dtype=dtype)
    pd.DataFrame({"X": X.tolist(), "y": range(4), "dose": dose}).to_parquet("a.parquet")
    study = mmtr.read("a.parquet", no_groups=True, where=f"dose{where}")
    assert study.y.tolist() == kept


def test_a_folder_of_recordings_is_refused_by_their_name():
    Path("raw").mkdir()
    Path("raw/a.edf").touch()
    with pytest.raises(ValueError, match="EDF"):
        mmtr.read("raw")


def test_parquet_that_is_refused():
    frame().astype({"Fz": str}).to_parquet("text.parquet")
    with pytest.raises(ValueError, match="column 'Fz' holds labels, not numbers"):
        mmtr.read("text.parquet", **ALONE)
    pd.DataFrame({"X": [[1, 2], [3]], "y": 1}).to_parquet("a.parquet")
    with pytest.raises(
        ValueError, match="column 'X' must hold numbers, in lists of one"
    ):
        mmtr.read("a.parquet", no_groups=True)
    Path("b.parquet").write_bytes(Path("a.parquet").read_bytes()[:-20])
    with pytest.raises(ValueError, match="is damaged, or is not a Parquet file"):
        mmtr.read("b.parquet")


def follow_advice(path, *, cause):
    with pytest.raises(ValueError, match=cause) as caught:
        mmtr.read(path)
    exec(re.search(r"import .*", str(caught.value))[0], {"path": path})


@pytest.mark.parametrize(
    ("name", "kind"), [("a.edf", "EDF"), ("a.BDF", "BDF"), ("a.vhdr", "BrainVision")]
)
def test_recordings_are_refused_by_name(name, kind):
    with pytest.raises(ValueError, match=f"is a continuous {kind} .*mne.Epochs"):
        mmtr.read(name)


def test_the_lines_for_a_recording_work():
    info = mne.create_info(LABELS[0], 10, "eeg")
    raw = mne.io.RawArray(np.tile(X[0], 20), info, verbose=0)
    raw.set_annotations(mne.Annotations([2, 5], 0, ["a", "b"])).save("a_raw.fif")
    follow_advice("a_raw.fif", cause="holds no epochs")
    assert mmtr.read("sub-01-epo.fif", y="event", no_groups=True).X.shape == (2, 3, 11)


@pytest.mark.parametrize("name", ["a.dtseries.nii", "renamed.nii"])
def test_the_lines_for_cifti_work(name):
    cifti2 = pytest.importorskip("nibabel.cifti2")
    cortex = cifti2.BrainModelAxis.from_mask(np.ones(5), name="cortex_left")
    cifti2.Cifti2Image(X[:, 0], (cifti2.SeriesAxis(0, 1, 4), cortex)).to_filename(name)
    follow_advice(name, cause="is a CIFTI file")
    pd.DataFrame({"y": range(4), "groups": 1}).to_csv("a.csv")
    assert_allclose(mmtr.read("a.csv", x="sub-01.npy").X, X[:, 0])


def test_labels_of_trials_may_be_mixed_or_respelled():
    table = frame().assign(kind=np.repeat(["1", "catch", "1", "2"], 5))
    table["condition"] = ["\xe9", "e\u0301"] * 10
    table.to_csv("a.csv")
    study = mmtr.read("a.csv", where="kind != catch", **ALONE)
    assert_allclose(study.X, X[[0, 2, 3]])
    assert study.y.tolist() == ["\xe9"] * 3


def test_a_row_for_each_trial_may_have_a_time_and_an_epoch():
    np.savez("a.npz", X=X, y=range(4), groups=range(4))
    names = [f"x_{i}_{j}" for i, j in np.ndindex(3, 5)]
    wide = pd.DataFrame(X.reshape(4, -1), columns=names)
    wide.assign(time=range(4), epoch=1).to_csv("a.csv")
    assert_allclose(mmtr.read("a.csv", like=mmtr.read("a.npz")).X, X)


def test_a_fit_to_epochs_takes_their_table():
    info = mne.create_info(LABELS[0], 10, "eeg")
    mne.EpochsArray(X, info, tmin=-0.1, verbose=0).save("a-epo.fif", verbose=0)
    frame().to_csv("a.csv")
    study = mmtr.read("a-epo.fif", y="event", no_groups=True)
    assert_allclose(mmtr.read("a.csv", like=study).X, X)
