"""MNE's Epochs, or a list of them, as X."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import mmtr

mne = pytest.importorskip("mne")
pytestmark = pytest.mark.filterwarnings("error::mmtr.DataWarning")

RNG = np.random.default_rng(0)
GROUPS = np.repeat(np.arange(6), [14, 16, 15, 15, 12, 18])
X = RNG.standard_normal((90, 3, 4))
Y = X[:, 1, 2] + RNG.standard_normal(6)[GROUPS] + RNG.standard_normal(90) / 2
CHANNELS = ["Fz", "Cz", "Pz"]
TIMES = ["0 ms", "10 ms", "20 ms", "30 ms"]


def epochs(data, channels=CHANNELS, types="eeg", bad=(), rate=100, start=0):
    info = mne.create_info(channels, rate, types)
    info["bads"] = list(bad)
    return mne.EpochsArray(data, info, tmin=start, verbose="error")


def study(**first):
    parts = [X[group == GROUPS] for group in range(6)]
    return [epochs(parts[0], **first), *map(epochs, parts[1:])]


def plain(**options):
    return mmtr.GeneralizedMMTR(max_rank=0, random_intercept=True, **options)


def test_a_list_is_lined_up_and_gives_the_groups():
    given = study()
    given[1].reorder_channels(["Pz", "Fz", "Cz"])
    given[2].rename_channels(str.upper)
    trigger = np.concatenate([X[GROUPS == 3], X[GROUPS == 3, :2]], axis=1)
    given[3] = epochs(
        trigger, [*CHANNELS, "STI", "HEOG"], ["eeg"] * 3 + ["stim", "eeg"]
    )
    model = plain().fit(given, Y)
    expected = plain().fit(X, Y, GROUPS)
    assert_array_equal(model.coef_, expected.coef_)
    assert model.axis_labels_ == (CHANNELS, TIMES)
    assert given[3].ch_names[3:] == ["STI", "HEOG"]
    assert_allclose(model.predict(given, GROUPS), expected.predict(X, GROUPS))
    assert_allclose(model.predict(given[4:], [4, 5]), expected.predict(X, GROUPS)[60:])
    # A place in another list is not the same subject.
    assert_allclose(model.predict(given[4:]), expected.predict(X)[60:])
    assert_array_equal(
        mmtr.infer(model, given, Y, None).std, mmtr.infer(expected, X, Y, GROUPS).std
    )
    assert plain().fit(given, Y, list("abcdef")).groups_.tolist() == list("abcdef")


def test_a_channel_that_is_bad_somewhere_is_left_out_or_filled():
    given = study(bad=["Fz"])
    with pytest.warns(mmtr.DataWarning, match=r"'Fz' is in X\[0\].*missing='impute'"):
        model = plain().fit(given, Y)
    assert_array_equal(model.coef_, plain().fit(X[:, 1:], Y, GROUPS).coef_)
    with pytest.raises(ValueError, match=r"X\[0\] lacks 'Cz'.*marks 'Cz' as bad"):
        model.predict(study(bad=["Cz"]))

    gaps = X.copy()
    gaps[GROUPS == 0, 0] = np.nan
    model = plain(missing="impute").fit(given, Y)
    assert_array_equal(model.coef_, plain(missing="impute").fit(gaps, Y, GROUPS).coef_)
    assert_allclose(
        model.predict(given[0].drop_channels("Fz")), model.predict(gaps[:14])
    )
    with pytest.raises(ValueError, match="X lacks 'Fz', 'Cz', 'Pz'"):
        model.predict(epochs(X, ["E1", "E2", "E3"]))


def test_lone_epochs_keep_their_shape():
    alone = epochs(X, types=["eeg", "eeg", "stim"], bad=["Fz"])
    with pytest.warns(
        mmtr.DataWarning, match="channels 'Fz', 'Pz', which are left out"
    ):
        model = plain().fit(alone, Y, GROUPS)
    assert not model.coef_[[0, 2]].any()
    expected = plain().fit(X[:, 1], Y, GROUPS)
    assert_allclose(model.predict(alone), expected.predict(X[:, 1]))
    untyped = plain().fit(epochs(X, types="misc"), Y, GROUPS)
    assert_array_equal(untyped.coef_, plain().fit(X, Y, GROUPS).coef_)


def test_spans_are_cut_to_the_shared_one():
    with pytest.warns(mmtr.DataWarning, match="only 10 ms to 30 ms is used"):
        model = plain().fit(study(start=0.01), Y)
    cut = np.concatenate([X[:14, :, :3], X[14:, :, 1:]])
    assert_array_equal(model.coef_, plain().fit(cut, Y, GROUPS).coef_)


def test_a_fit_to_arrays_takes_epochs():
    for labels in (None, [CHANNELS, np.arange(4) / 100]):
        model = plain().fit(X, Y, GROUPS, axis_labels=labels)
        assert_allclose(model.predict(study()), model.predict(X))


def test_other_rates_and_recordings_are_refused():
    with pytest.raises(ValueError, match=r"X\[1\] is sampled at 100 Hz, but X\[0\] at"):
        plain().fit(study(rate=200), Y)
    with pytest.raises(ValueError, match="sampled at 200 Hz, but the fit at 100 Hz"):
        plain().fit(study(), Y).predict(epochs(np.tile(X, 2), rate=200))
    raw = mne.io.RawArray(X[0], study()[0].info, verbose="error")
    with pytest.raises(ValueError, match="RawArray, not Epochs"):
        plain().fit(raw, Y)
