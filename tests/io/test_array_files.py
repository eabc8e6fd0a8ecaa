import io
import struct
import zipfile
from pathlib import Path

import numpy as np
import pytest
import scipy.io
from numpy.lib import format as npy
from numpy.testing import assert_array_equal

from mmtr._io.options import ReadOptions
from mmtr._io.study.assembly import read_study
from mmtr._io.study.opening import open_file


def read(path, fitted=None, **options):
    if "73" in path.name:
        pytest.importorskip("h5py")
    return read_study(path, ReadOptions(**options), fitted)


def npz(tmp_path, **arrays):
    np.savez(tmp_path / "data.npz", **arrays)
    return tmp_path / "data.npz"


@pytest.mark.parametrize(
    "name",
    [
        "study.rds",
        "study.RData",
        "list_of_matrices.rds",
        "data_frame.rds",
        "write_csv2.csv",
        "write_table.txt",
        "write_table.tsv",
        "text.rds",
        "tensor.rds",
        "study_v6.mat",
        "study_v7.mat",
        "study_v73.mat",
        "struct.mat",
        "struct_array.mat",
    ],
)
def test_files_of_other_programs(fixtures, study, name):
    data = read(fixtures / name, shape=(3, 2), order="columns")
    assert_array_equal(data.X, study.X)
    assert_array_equal(data.y, study.y)
    assert_array_equal(data.groups, study.subject.astype(str))
    assert data.Z is None and not data.coded_covariates


def test_other_names_z_and_covariates(fixtures, study):
    data = read(fixtures / "nested.RData", x="images", y="study/score", groups="ID")
    assert_array_equal(data.X, study.X)
    assert_array_equal(data.Z, study.X[:, :2, 0])
    assert list(data.coded_covariates) == ["age", "sex=M"]
    assert_array_equal(list(data.coded_covariates.values()), [study.age, study.male])
    with pytest.raises(ValueError, match=r"no variable 'y'; name one with --y.*score"):
        read(fixtures / "nested.RData")


def test_r_vectors_keep_their_meaning(fixtures):
    source = open_file(fixtures / "oddities.rds", ReadOptions(), [])
    for name, labels in {
        "falling": ["5", "4", "3", "2", "1"],
        "integers": ["1", "", "3"],
        "factor": ["NA", "", "007"],
        "deferred": ["7", "", "100"],
        "latin1": ["Zoë"],
        "dates": ["2024-02-29", ""],
        "named/dose": ["3", "4"],
    }.items():
        assert source.labels(name).tolist() == labels
    with pytest.raises(ValueError, match="'factor' holds labels, not numbers"):
        source.numbers("factor")


def test_files_that_matlab_wrote_for_scipy():
    """The tag check passes them all, and version 7.3 agrees with version 7."""
    folder = Path(scipy.io.__file__).parent / "matlab/tests/data"
    if not (folder / "testhdf5_7.4_GLNX86.mat").exists():
        pytest.skip("SciPy was installed without its test data")
    for path in folder.glob("test*_[67].*.mat"):
        if "hdf5" not in path.name:
            assert open_file(path, ReadOptions(), []).names
    pytest.importorskip("h5py")
    new, old = (
        open_file(folder / f"test{name}_7.4_GLNX86.mat", ReadOptions(), [])
        for name in ("hdf5", "double")
    )
    assert_array_equal(new.values("testdouble"), old.values("testdouble"), strict=True)


def test_an_ambiguous_axis_needs_a_flag(tmp_path):
    X = np.arange(48.0).reshape(4, 3, 4)
    path = npz(tmp_path, X=X, y=np.arange(4), groups=[1, 1, 2, 2])
    with pytest.raises(ValueError, match="--axis first or --axis last"):
        read(path)
    assert_array_equal(read(path, axis="first").X, X)
    last = read(path, axis="last")
    assert_array_equal(last.X[1], X[:, :, 1])
    # A model's shape settles it, with or without groups.
    assert_array_equal(read(npz(tmp_path, X=X), last.recipe).X, last.X)
    assert_array_equal(read(npz(tmp_path, X=X[:, :, 2]), last.recipe).X, last.X[2:3])
    with pytest.raises(ValueError, match="fitted to 4x3"):
        read(npz(tmp_path, X=np.ones((5, 3, 4)), groups=range(5)), last.recipe)


def test_volumes_and_covariates_with_the_observations_last(tmp_path):
    rng = np.random.default_rng(0)
    X, covariates = rng.normal(size=(2, 1, 4, 6)), rng.normal(size=(2, 6))
    arrays = {"X": X, "y": np.ones(6), "groups": np.ones(6), "covariates": covariates}
    scipy.io.savemat(tmp_path / "a.mat", arrays)
    data = read(tmp_path / "a.mat")
    assert_array_equal(data.X, np.moveaxis(X, -1, 0))
    assert_array_equal(list(data.coded_covariates.values()), covariates)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"groups": np.array([1, "a", None], object)}, "'groups' holds pickled"),
        ({"X": np.ones((3, 2), complex)}, "complex128, not real numbers"),
        ({"X": np.ones((4, 2))}, "is 4x2, but one of its axes must have the 3"),
        ({"X": np.ones((3, 0))}, "'X' is empty"),
        ({"y": np.ones(4)}, "'y' has 4 observations, but .*'X' has 3"),
        ({"y": np.ones((3, 2))}, "one value for each observation"),
        ({"y": [1, np.inf, 2]}, "'y', observation 2: the value is infinite"),
        ({"groups": [1, 2, np.nan]}, "'groups', observation 3: a value is missing"),
        ({"X": [[1, 2], [3, np.nan], [5, 6]]}, r"observation 2, entry \[2\]: a value"),
        ({"covariates": np.ones((2, 2))}, "a row for each observation"),
    ],
)
def test_bad_arrays(tmp_path, change, message):
    arrays = {"X": np.ones((3, 2)), "y": np.ones(3), "groups": np.ones(3)}
    with pytest.raises(ValueError, match=message):
        read(npz(tmp_path, **arrays | change))


def test_an_unused_pickle_is_left_alone(tmp_path):
    path = npz(tmp_path, X=np.eye(3, 2), y=[1, 2, 3], groups=[1, 1, 2], notes={"a": 1})
    assert_array_equal(read(path).X, np.eye(3, 2))


def test_octaves_default_format_is_explained(fixtures):
    with pytest.raises(ValueError, match=r"save\('-v7'"):
        read(fixtures / "octave_text.mat")


class TestHugeDeclaredArray:
    message = "An array of .* needs .* GiB"

    def test_npz(self, tmp_path):
        path, header = npz(tmp_path, y=[1, 2], groups=[1, 2]), io.BytesIO()
        npy.write_array_header_1_0(
            header, {"descr": "<f8", "fortran_order": False, "shape": (2, 10**14)}
        )
        with zipfile.ZipFile(path, "a") as archive:
            archive.writestr("X.npy", header.getvalue())
        with pytest.raises(ValueError, match=self.message):
            read(path)

    def test_r(self, fixtures):
        with pytest.raises(ValueError, match=self.message):
            read(fixtures / "huge.rds")

    def test_mat(self, fixtures, tmp_path):
        content = (fixtures / "study_v6.mat").read_bytes()
        shapes = struct.pack("<3i", 3, 2, 24), struct.pack("<3i", 10**6, 10**6, 24)
        (tmp_path / "a.mat").write_bytes(content.replace(*shapes))
        with pytest.raises(ValueError, match=self.message):
            read(tmp_path / "a.mat")

    def test_mat_73(self, fixtures, tmp_path):
        path = tmp_path / "73.mat"
        path.write_bytes((fixtures / "study_v73.mat").read_bytes())
        with pytest.importorskip("h5py").File(path, "r+") as file:
            del file["X"]
            X = file.create_dataset("X", (24, 10**6, 10**6), float, chunks=(1, 8, 8))
            X.attrs["MATLAB_class"] = "double"
        with pytest.raises(ValueError, match=self.message):
            read(path)
