"""What MATLAB writes and Octave cannot, built from the description of the format."""

import struct
from dataclasses import replace

import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_array_equal

from mmtr._io.options import ReadOptions
from mmtr._io.study.assembly import read_study

X = np.arange(6.0).reshape(3, 2)


def element(kind, content):
    return struct.pack("<II", kind, len(content)) + content + bytes(-len(content) % 8)


def flags(array_class):
    return element(6, struct.pack("<II", array_class, 0))


def matrix(array_class, shape, name, content):
    head = flags(array_class) + element(5, struct.pack("<2i", *shape))
    return element(14, head + element(1, name) + content)


def write(path, extra, **variables):
    scipy.io.savemat(path, {"X": X, "y": [1, 2, 3]} | variables)
    path.write_bytes(path.read_bytes() + extra)
    return path


def test_a_table_is_not_passed_over(tmp_path):
    reference = matrix(13, (6, 1), b"", element(6, bytes(24)))
    tables = b"".join(
        element(14, flags(17) + b"".join(element(1, w) for w in words) + reference)
        for words in [(b"covariates", b"MCOS", b"table"), (b"t", b"MCOS", b"string")]
    )
    path = write(tmp_path / "a.mat", tables, groups=[1, 1, 2])
    with pytest.raises(ValueError, match=r"'covariates' is not a .*table2struct"):
        read_study(path, ReadOptions())


def test_accents_in_version_6(tmp_path):
    names = ["Müller", "Möller", "Łukasz"]
    cells = [matrix(4, (1, 6), b"", element(4, n.encode("utf-16-le"))) for n in names]
    path = write(tmp_path / "a.mat", matrix(1, (3, 1), b"groups", b"".join(cells)))
    data = read_study(path, ReadOptions())
    assert data.groups.tolist() == names
    with pytest.warns(UserWarning, match="unreadable letters"):
        old = read_study(path, ReadOptions(), replace(data.recipe, version=1))
    assert old.groups[0] == old.groups[1]


def test_octaves_char_matrix_with_accents_is_explained(tmp_path):
    groups = matrix(4, (1, 3), b"groups", element(16, "Zë".encode()))
    with pytest.raises(ValueError, match="convert it with cellstr"):
        read_study(write(tmp_path / "a.mat", groups), ReadOptions())


def test_fields_of_version_7_3_keep_their_order(tmp_path):
    h5py = pytest.importorskip("h5py")
    names = [*(f"x{j}" for j in range(1, 13)), "y", "groups"]
    with h5py.File(tmp_path / "a.mat", "w", userblock_size=512) as file:
        group = file.create_group("s")
        group.attrs["MATLAB_class"] = np.bytes_("struct")
        fields = np.empty(len(names), h5py.vlen_dtype("S1"))
        for j, name in enumerate(names):
            fields[j] = np.frombuffer(name.encode(), "S1")
            column = group.create_dataset(name, data=np.full((1, 2), j))
            column.attrs["MATLAB_class"] = np.bytes_("double")
        group.attrs["MATLAB_fields"] = fields
    with open(tmp_path / "a.mat", "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
    data = read_study(tmp_path / "a.mat", ReadOptions(shape=(3, 4), order="rows"))
    assert_array_equal(data.X[0], np.arange(12).reshape(3, 4))


def test_no_field_of_the_covariates_is_lost(tmp_path):
    covariates = {"age": [3, 4, 6], "body": {"mass": [1, 5, 2]}}
    path = write(tmp_path / "a.mat", b"", groups=[1, 1, 2], covariates=covariates)
    assert list(read_study(path, ReadOptions()).coded_covariates) == ["age", "mass"]


def test_a_column_that_is_not_there(tmp_path):
    path = write(tmp_path / "a.mat", b"", groups=[1, 1, 2])
    with pytest.raises(ValueError, match="the matrix is 3x2, and is counted from 1"):
        read_study(path, ReadOptions(y="X(:,0)"))
