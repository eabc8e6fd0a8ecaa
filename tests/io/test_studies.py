"""Studies in several files, long tables, masks and bins: what can go wrong in each."""

from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from mmtr._io.options import ReadOptions
from mmtr._io.study import axis_labels, masks
from mmtr._io.study.assembly import read_study
from mmtr._utils.warnings import DataWarning

X = np.arange(60.0).reshape(4, 3, 5)
REST = {"y": np.arange(4), "groups": list("aabb")}


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def read(names, fitted=None, **options):
    return read_study(list(map(Path, names.split())), ReadOptions(**options), fitted)


class TestSeveralFiles:
    def test_a_mismatch_names_both_files(self):
        Path("t.csv").write_text("y,groups\n1,a\n2,a\n")
        np.savez("x.npz", de=X)
        with pytest.raises(
            ValueError, match=r"x\.npz.* 4x3x5.* 2 observations of t\.csv"
        ):
            read("t.csv", x="x.npz:de")
        volumes = np.moveaxis(X, 0, -1)[:, :, None]
        pytest.importorskip("nibabel").Nifti1Image(volumes, None).to_filename("x.nii")
        with pytest.raises(ValueError, match=r"t\.csv.* has 2 .* x\.nii.* has 4"):
            read("t.csv", x="x.nii")

    def test_folders_tell_files_of_one_name_apart(self):
        for subject, rows in [("s10", slice(1)), ("s2", slice(1, 4))]:
            Path(subject).mkdir()
            np.savez(f"{subject}/data.npz", X=X[rows], y=REST["y"][rows])
        data = read("s*/data.npz", axis="first")
        assert data.groups.tolist() == ["s2/data"] * 3 + ["s10/data"]
        assert "Joined 2 files of 1 to 3 rows" in data.notes[0]
        assert read("s10/data.npz", data.recipe).groups.tolist() == ["s10/data"]

    @pytest.mark.parametrize(
        ("second", "message"),
        [
            ({"X": X[:, :2], **REST}, r"b\.npz: each X is 2x5, but a\.npz has 3x5"),
            ({"X": X, "y": REST["y"]}, r"a\.npz has 'groups', but b\.npz has not"),
            (REST | {"X": X, "y": [1, 2, np.nan, 4]}, r"b\.npz.*'y', observation 3"),
            (REST | {"X": X, "y": [1, 2, 3]}, r"b\.npz.*'y' has 3"),
        ],
    )
    def test_files_that_differ(self, second, message):
        np.savez("a.npz", X=X, **REST)
        np.savez("b.npz", **second)
        with pytest.raises(ValueError, match=message):
            read("a.npz b.npz")

    def test_columns_are_joined_by_name(self):
        Path("a.csv").write_text("y,u,v,site\n1,2,3,p\n")
        Path("b.csv").write_text("site,v,u,y\nq,3,2,1\n")
        data = read("?.csv", x="u,v", covariates=["site"])
        assert data.X.tolist() == [[2, 3]] * 2
        assert data.coded_covariates["site=q"].tolist() == [0, 1]
        with pytest.raises(ValueError, match="given twice"):
            read("?.csv a.csv")

    def test_no_groups(self):
        np.savez("a.npz", X=X, y=REST["y"])
        with pytest.raises(ValueError, match="or give --no-groups"):
            read("a.npz")
        data = read("a.npz", no_groups=True)
        assert data.groups is None and data.recipe.groups is None


class TestTime:
    @staticmethod
    def write(name, *times):
        rows = [f"1,a,{time},2,3" for time in times]
        Path(name).write_text("\n".join(["y,groups,when,u,v", *rows]))

    @pytest.mark.parametrize(
        ("cells", "expected"),
        [
            (["2.5", "NA", "-1"], np.array([2.5, -1])),
            (["0:01:30", "", "2 days"], np.array([90.0, 172800])),
            (
                ["31.01.2024", "", "2024-02-01 08:00:01"],
                np.array(["2024-01-31", "2024-02-01T08:00:01"], "datetime64[us]"),
            ),
        ],
    )
    def test_numbers_durations_and_dates(self, cells, expected):
        self.write("a.csv", *cells)
        data = read("a.csv", time="when", shape=(2,), drop_missing=True)
        assert_array_equal(data.time, expected, strict=True)
        assert data.X.tolist() == [[2, 3]] * 2
        new = read("a.csv", data.recipe)
        assert new.time is None and len(new.X) == 3

    def test_what_is_no_time(self):
        self.write("a.csv", "2024-01-31")
        self.write("b.csv", "3")
        self.write("c.csv", "early")
        with pytest.raises(ValueError, match=r"holds dates, but b\.csv.* numbers"):
            read("a.csv b.csv", time="when", shape=(2,))
        with pytest.raises(ValueError, match="holds labels, not numbers or dates"):
            read("c.csv", time="when", shape=(2,))


class TestLongTable:
    text = "groups,trial,y,time,value\na,1,5,10,1\na,1,5,9,2\nb,1,6,9,3\nb,1,6,10,4\n"

    @staticmethod
    def read(text, **options):
        Path("long.csv").write_text(text)
        return read("long.csv", long=["time"], **options)

    def test_a_column_that_cuts_a_trial_is_named(self):
        with pytest.raises(
            ValueError, match=r"'y' changes inside a trial.*'7' in row 5"
        ):
            self.read(self.text.replace("6,10", "7,10"))

    def test_numbers_rise(self):
        data = self.read(self.text.replace("6,9,", "6,9.0,"), trial=["trial"])
        assert (data.X.tolist(), data.y.tolist()) == ([[2, 1], [3, 4]], [5, 6])
        assert data.recipe.x.labels == (["9", "10"],)

    @pytest.mark.parametrize(
        ("old", "new", "message"),
        [
            ("b,1,6,10,4\n", "", r"no row for time=10 of .*\(groups=b, trial=1\)"),
            ("6,10", "6,9", r"time=9 of .*groups=b.* both row 4 and row 5"),
            (
                "6,10",
                "7,10",
                "'y' must be constant in a trial, but changes from '6' to '7' at row 5",
            ),
            ("6,10", "6,", "'time', row 5: a value is missing"),
            (
                "10,4",
                "10,NA",
                r"the trial from row 4 .*entry \[2\]: a value is missing",
            ),
        ],
    )
    def test_gaps_and_repeats_are_named(self, old, new, message):
        with pytest.raises(ValueError, match=message):
            self.read(self.text.replace(old, new), trial=["trial"])


def test_a_long_table_at_a_higher_rate_is_not_thinned():
    for name, step in [("slow.csv", 4), ("fast.csv", 1)]:
        rows = [f"a,1,{time},1" for time in range(-4, 8, step)]
        Path(name).write_text("\n".join(["groups,y,time,value", *rows]))
    with pytest.raises(ValueError, match=r"4 places along axis 1 for each.* filter"):
        read("fast.csv", read("slow.csv", long=["time"]).recipe)


class TestMasks:
    inside = np.arange(15).reshape(3, 5) % 4 > 0

    def test_each_way_to_give_one(self):
        expected = np.where(self.inside, X, np.nan)
        spoiled = X.copy()
        spoiled[1, 0, 0] = np.nan
        np.savez("a.npz", X=spoiled, brain=self.inside, **REST)
        np.savez("nan.npz", X=expected, **REST)
        np.save("mask.npy", self.inside)
        for mask in ["brain", "mask.npy", "a.npz:brain"]:
            assert_array_equal(read("a.npz", mask=mask).X, expected)
        data = read("nan.npz")
        assert_array_equal(data.X, expected)
        assert_array_equal(read("a.npz", data.recipe).X, expected)

    def test_new_rows_cannot_mask_more(self):
        np.savez("a.npz", X=X, **REST)
        np.savez("nan.npz", X=np.where(self.inside, X, np.nan), **REST)
        with pytest.raises(ValueError, match="Every row has a missing value"):
            read("nan.npz", read("a.npz").recipe)

    def test_bad_masks(self):
        np.savez("a.npz", X=X, turned=self.inside.T, empty=np.zeros((3, 5)), **REST)
        with pytest.raises(ValueError, match="is 5x3, but X is 3x5"):
            read("a.npz", mask="turned")
        with pytest.raises(ValueError, match="leaves no entry"):
            read("a.npz", mask="empty")

    @pytest.mark.filterwarnings("error::mmtr.DataWarning")
    @pytest.mark.parametrize(
        ("kept", "noise"), [(1, 1e-15), (1, 7e-6), (255, 1e-5), (1e-13, 1e-29)]
    )
    def test_zeros_with_rounding_noise(self, kept, noise):
        signs = np.resize([1, -1, 0], (3, 5))
        np.savez("a.npz", X=X, m=np.where(self.inside, kept, noise * signs), **REST)
        assert_array_equal(read("a.npz", mask="m").X, np.where(self.inside, X, np.nan))

    def test_small_values_that_are_no_noise(self):
        steps = np.resize([1, 10**6], (3, 5)) * self.inside
        np.savez("a.npz", X=X, atlas=steps, smooth=steps**0.5 / 1000, **REST)
        expected = np.where(self.inside, X, np.nan)
        assert_array_equal(read("a.npz", mask="atlas").X, expected)
        with pytest.warns(
            DataWarning, match="keeps 4 entries with values down to 0.001"
        ):
            assert_array_equal(read("a.npz", mask="smooth").X, expected)

    def test_a_volume_in_another_orientation(self):
        nibabel = pytest.importorskip("nibabel")
        volumes = np.moveaxis(X, 0, -1)[:, :, None]
        nibabel.Nifti1Image(volumes, np.eye(4)).to_filename("x.nii")
        mask = nibabel.Nifti1Image(self.inside[..., None].astype("u1"), np.eye(4))
        mask.as_reoriented([[1, -1], [0, 1], [2, 1]]).to_filename("mask.nii")
        np.savez("a.npz", **REST)
        data = read("a.npz", x="x.nii", mask="mask.nii")
        assert_array_equal(data.X, np.where(self.inside, X, np.nan))

    @given(st.lists(st.booleans(), min_size=6, max_size=6))
    def test_runs(self, entries):
        masked = np.reshape(entries, (2, 3))
        assert_array_equal(masks.from_runs(masks.to_runs(masked), (2, 3)), masked)


def test_bins_are_means_and_are_named_by_their_ends():
    np.savez("a.npz", X=X, **REST)
    Path("times.txt").write_text("a\nb\nc\nd\ne\n")
    data = read("a.npz", bin=(2,), labels=["-", "times.txt"])
    assert_allclose(data.X, X[:, :, ::2] + [0.5, 0.5, 0])
    assert axis_labels.for_model(data.recipe) == [
        ["1", "2", "3"],
        ["a to b", "c to d", "e"],
    ]
    assert_array_equal(read("a.npz", data.recipe).X, data.X)
    with pytest.raises(ValueError, match="no bins of 4x1"):
        read("a.npz", bin=(4, 1))
