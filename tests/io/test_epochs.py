"""MNE's and EEGLAB's epochs: their channels, rates, events and parts."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import savemat

from mmtr._io.options import ReadOptions
from mmtr._io.study.assembly import read_study
from mmtr._utils.warnings import DataWarning

mne = pytest.importorskip("mne")
pytestmark = pytest.mark.filterwarnings("error::mmtr.DataWarning")

X = np.arange(60.0).reshape(4, 3, 5)
CHANNELS = ["Fz", "Cz", "Pz"]


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def read(names, fitted=None, **options):
    if fitted is None:
        options = {"y": "event_code", "no_groups": True} | options
    return read_study(list(map(Path, names.split())), ReadOptions(**options), fitted)


def epochs(
    data=X, channels=CHANNELS, types="eeg", bad=(), rate=10, start=-0.1, ids=None
):
    info = mne.create_info(channels, rate, types)
    info["bads"] = list(bad)
    n = len(data)
    events = np.column_stack([np.arange(n), np.zeros(n, int), np.resize([1, 2, 2], n)])
    return mne.EpochsArray(data, info, events, start, ids, verbose="error")


def write_fif(name, **arguments):
    epochs(**arguments).save(name, fmt="double", verbose="error")


def structs(rows):
    fields = list(dict.fromkeys(name for row in rows for name in row))
    array = np.empty(len(rows), dtype=[(name, object) for name in fields])
    for index, row in enumerate(rows):
        array[index] = tuple(row.get(name, np.empty((0, 0))) for name in fields)
    return array


def write_set(name, trials=None, channels=CHANNELS, types=("", "", ""), in_struct=True):
    """At 10 Hz from -100 ms. A trial lists its events as (ms, type, other fields)."""
    trials = trials or [[(0, kind, {})] for kind in "abba"]
    events = [
        {"type": kind, "latency": 5 * k + 2 + ms / 100, "epoch": k + 1.0} | others
        for k, own in enumerate(trials)
        for ms, kind, others in own
    ]
    kinds = [np.array([event[1] for event in own], dtype=object) for own in trials]
    pairs = zip(channels, types, strict=False)
    fields = {
        "data": 1e6 * X[:, : len(channels)].transpose(1, 2, 0),
        "chanlocs": structs([{"labels": name, "type": kind} for name, kind in pairs]),
        "event": structs(events),
        "epoch": structs([{"eventtype": own} for own in kinds]),
        "trials": 4.0,
        "nbchan": float(len(channels)),
        "pnts": 5.0,
        "srate": 10.0,
        "xmin": -0.1,
        "xmax": 0.3,
    }
    savemat(name, {"EEG": fields} if in_struct else fields, appendmat=False)


def test_epochs_bring_their_names_and_events():
    write_fif("a-epo.fif", ids={"left": 1, "right": 2})
    data = read("a-epo.fif", y="event", family="binomial")
    assert_array_equal(data.X, X)
    assert data.y.tolist() == ["left", "right", "right", "left"]
    times = [f"{time} ms" for time in range(-100, 400, 100)]
    assert data.recipe.x.labels == (CHANNELS, times)
    write_fif("b-epo.fif", data=X[:, ::-1], channels=CHANNELS[::-1])
    assert_array_equal(read("?-epo.fif").X, np.concatenate([X, X]))


def test_a_recording_is_refused():
    mne.io.RawArray(X[0], epochs().info, verbose=0).save("raw.fif", verbose=0)
    with pytest.raises(ValueError, match="holds no epochs"):
        read("raw.fif")


class TestChannels:
    @pytest.mark.parametrize(
        ("name", "kind"),
        [
            ("STI", "stim"),
            ("R", "ref_meg"),
            ("HEOG", "eeg"),
            ("EKG1", "eeg"),
            ("Status", "eeg"),
        ],
    )
    def test_auxiliary_ones_of_mne(self, name, kind):
        write_fif("a-epo.fif", channels=["A", name, "B"], types=["mag", kind, "eeg"])
        data = read("a-epo.fif")
        assert_array_equal(data.X, X[:, ::2])
        assert data.notes == [f"Left out the auxiliary channels {name!r}."]

    @pytest.mark.parametrize(
        ("name", "kind"), [("E", "VEOG"), ("E", "Trig"), ("E", "REF"), ("EOG1", "")]
    )
    def test_auxiliary_ones_of_eeglab(self, name, kind):
        write_set("a.set", channels=["A", name, "B"], types=["EEG", kind, "scalp"])
        assert_allclose(read("a.set").X, X[:, ::2])

    def test_a_study_of_muscles_keeps_them(self):
        write_fif("a-epo.fif", channels=["EMG1", "EMG2", "EMG3"])
        assert_array_equal(read("a-epo.fif").X, X)
        write_fif("b-epo.fif", types="misc")
        with pytest.raises(ValueError, match="no good channel that measures the brain"):
            read("b-epo.fif")

    def test_those_that_are_good_in_every_file_are_fitted(self):
        write_fif("a-epo.fif", bad=["Fz"])
        write_fif("b-epo.fif")
        write_set("c.set", channels=["FZ", "CZ"])
        with pytest.warns(DataWarning, match=r"Left out 2 of the 3 .* Interpolate"):
            data = read("a-epo.fif b-epo.fif c.set", y="event_code")
        assert_allclose(data.X, np.concatenate([X[:, 1:2]] * 3))
        assert data.recipe.x.labels[0] == ["Cz"]

    def test_also_beside_a_table(self):
        write_fif("a-epo.fif")
        write_fif("b-epo.fif", bad=["Cz"])
        np.savez("trials.npz", y=np.arange(8))
        with pytest.warns(DataWarning, match=r"'Cz' is in b-epo\.fif"):
            data = read("trials.npz", y="y", x="?-epo.fif")
        assert_array_equal(data.X, np.concatenate([X[:, ::2]] * 2))

    def test_one_that_the_model_needs_must_be_interpolated(self):
        write_fif("a-epo.fif")
        write_fif("b-epo.fif", bad=["Fz"])
        with pytest.raises(ValueError, match=r"marks 'Fz' as bad.* interpolate"):
            read("b-epo.fif", read("a-epo.fif").recipe)

    def test_none_is_shared(self):
        write_fif("a-epo.fif")
        write_fif("b-epo.fif", channels=["E1", "E2", "E3"])
        with pytest.raises(ValueError, match="Every channel is bad or absent"):
            read("?-epo.fif")


class TestRates:
    @staticmethod
    def write(name, rate, hum=0, seconds=2):
        """A wave of 3 Hz, and one of 50 Hz that a rate of 50 Hz would show as 1."""
        times = np.arange(round(-0.2 * rate), seconds * rate) / rate
        wave = np.sin(2 * np.pi * 3 * times) + hum * np.cos(2 * np.pi * 50 * times)
        write_fif(name, data=np.tile(wave, (2, 3, 1)), rate=rate, start=times[0])

    @pytest.mark.parametrize("rate", [500, 256])
    def test_a_faster_file_is_filtered(self, rate):
        self.write("slow-epo.fif", 50)
        self.write("fast-epo.fif", rate, hum=1)
        slow = read("slow-epo.fif")
        with pytest.warns(DataWarning, match=f"resampled from {rate} Hz to 50 Hz"):
            new = read("fast-epo.fif", slow.recipe)
            both = read("fast-epo.fif slow-epo.fif")
        assert_allclose(new.X[..., 5:-5], slow.X[..., 5:-5], atol=0.005)
        assert_allclose(new.X, slow.X, atol=0.15)
        assert_array_equal(both.X, np.concatenate([new.X, slow.X]))

    @pytest.mark.parametrize(
        ("rate", "seconds", "message"),
        [
            (25, 2, "sampled at 25 Hz, but the model needs 50 Hz"),
            (100, 1, "spans -200 to 990 ms, but needs -200 to 1980 ms"),
            (50, 1, "Crop all epochs"),
        ],
    )
    def test_a_slower_or_shorter_file_is_refused(self, rate, seconds, message):
        self.write("a-epo.fif", 50)
        self.write("b-epo.fif", rate, seconds=seconds)
        with pytest.raises(ValueError, match=message):
            read("b-epo.fif", read("a-epo.fif").recipe)


class TestEvents:
    trials = (
        [(-100, "cue", {"position": 9}), (0, "face", {"position": 1, "hand": "left"})],
        [(0, "house", {"position": 2, "hand": "right"}), (200, "press", {})],
        [(-40, "face", {"position": 2}), (60, "press", {"position": 9})],
        [(0, "house", {"position": 1}), (0, "house", {"hand": "left"})],
    )

    @pytest.mark.parametrize("in_struct", [True, False])
    def test_the_one_at_time_0_gives_its_fields(self, in_struct):
        write_set("a.set", self.trials, in_struct=in_struct)
        data = read("a.set", y="event", family="binomial", covariates=["position"])
        assert data.y.tolist() == ["face", "house"] * 2
        assert data.coded_covariates["position"].tolist() == [1, 2, 2, 1]
        data = read("a.set", y="hand", family="binomial", drop_missing=True)
        assert data.y.tolist() == ["left", "right", "left"]
        assert_allclose(data.X, X[[0, 1, 3]])

    def test_none_or_several_at_time_0(self):
        two = [(0, "b", {"size": 1}), (0, "a", {"size": 2})]
        write_set("a.set", [two, [], [(200, "a", {})], [(0, "a", {})]])
        data = read("a.set", y="event", family="binomial", drop_missing=True)
        assert (data.y.tolist(), data.rows.tolist()) == (["a/b", "a"], [0, 3])
        with pytest.raises(ValueError, match=r"'size' is '1', '2' in .* of epoch 1"):
            read("a.set", y="size")

    def test_lone_events_count_wherever_most_of_them_lie(self):
        write_set("a.set", [[(ms, "a", {})] for ms in [0, 5000, 9000, 14000]])
        assert read("a.set").y.tolist() == [1] * 4
        write_set("a.set", [[(ms, "a", {})] for ms in [0, 0, 100, 0]])
        assert read("a.set", drop_missing=True).rows.tolist() == [0, 1, 3]

    @pytest.mark.parametrize(
        ("first", "second", "codes"),
        [(11.0, 12.0, [11, 12]), ("12", "11", [12, 11]), ("face", "house", [1, 2])],
    )
    def test_codes_do_not_depend_on_which_comes_first(self, first, second, codes):
        write_set("a.set", [[(0, kind, {})] for kind in [first, second] * 2])
        write_set("b.set", [[(0, kind, {})] for kind in [second, first] * 2])
        assert read("?.set").y.tolist() == codes * 2 + codes[::-1] * 2

    def test_codes_that_differ_between_files_are_refused(self):
        write_fif("a-epo.fif", ids={"face": 1, "house": 2})
        write_fif("b-epo.fif", ids={"car": 1, "face": 2})
        with pytest.raises(ValueError, match=r"'face' has the code 1 in a-epo\.fif"):
            read("?-epo.fif")
        fit = read("a-epo.fif", covariates=["event_code"])
        with pytest.raises(ValueError, match=r"in the model's data. Use .*'event'"):
            read("b-epo.fif", fit.recipe)


def test_a_model_of_release_0_2_gets_its_channels_and_events():
    write_set("a.set", TestEvents.trials)
    write_set("b.set", TestEvents.trials, types=["EEG", "EEG", "VEOG"])
    events = ["cue/face", "face/press", "house/house", "house/press"]
    old = replace(read("a.set").recipe, version=2, covariates={"event": events})
    data = read("b.set", old)
    assert_allclose(data.X, X)
    assert data.coded_covariates["event=house/press"].tolist() == [0, 1, 0, 0]
    write_fif("c-epo.fif", types=["mag", "mag", "ref_meg"])
    assert_array_equal(read("c-epo.fif", replace(old, covariates={})).X, X)


@pytest.mark.parametrize("naming", ["bids", "neuromag"])
def test_the_parts_of_a_split_file_are_read_once(naming):
    data = np.arange(6.0)[:, None, None] + np.zeros((3, 30_000))
    epochs(data).save("sub-1_epo.fif", "2MB", split_naming=naming, verbose="error")
    parts = sorted(Path().glob("*.fif"), key=lambda path: path.stem)
    assert len(parts) == 3
    assert_array_equal(read("*.fif").X, data)
    with pytest.raises(ValueError, match=f"only a part of {parts[0]}"):
        read(str(parts[2]))
    parts[1].unlink()
    with pytest.raises(ValueError, match=f"needs {parts[1]} beside it"):
        read("*.fif")


def test_files_that_are_only_named_like_parts():
    for name in ["a-epo.fif", "a-epo-1.fif"]:
        write_fif("b-epo.fif")
        Path("b-epo.fif").rename(name)
    assert len(read("*.fif").X) == 8
