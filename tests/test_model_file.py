import contextlib
import datetime as dt
import enum
import io
import json
import math
import pickle
import re
import tracemalloc
import uuid
import zipfile
from collections import defaultdict
from dataclasses import fields, is_dataclass
from decimal import Decimal
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT, expected
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal, assert_equal
from sklearn.base import BaseEstimator, is_classifier
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import Lasso
from sklearn.model_selection import GroupKFold

import mmtr
from mmtr import MMTR, MMTRCV, MMTRIC
from mmtr._model_file import archive, values
from mmtr._model_file.state import restore
from mmtr.datasets import make_mmtr

DATA = make_mmtr(12, 5, (3, 2), random_state=0)
ROWS = (DATA.X, DATA.y, DATA.groups)
VERSION_1 = ROOT / "tests/data/version_1.mmtr"
RELEASE_0_2 = ROOT / "tests/data/release_0_2"


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("files") / "model.mmtr"


def reloaded(model, path):
    mmtr.save(model, path)
    return mmtr.load(path)


def state(value):
    """Everything that an estimator holds, as plain containers."""
    if is_dataclass(value):
        return {
            field.name: state(getattr(value, field.name)) for field in fields(value)
        }
    if isinstance(value, BaseEstimator):
        return {k: state(v) for k, v in vars(value).items() if k != "fitted_values_"}
    return [state(item) for item in value] if isinstance(value, tuple) else value


@pytest.mark.parametrize("shape", [(4,), (3, 2), (2, 3, 2), (2, 2, 1, 2)])
@pytest.mark.parametrize(
    "model",
    [
        MMTR(random_intercept=True, reml=True),
        MMTR(1e3, max_rank=0, fit_intercept=False),
        MMTRIC(np.array([0.01, 0.1]), [0.1, 1]),
        MMTRCV(cv=2),
    ],
    ids=["MMTR", "empty", "MMTRIC", "MMTRCV"],
)
def test_everything_comes_back(model, shape, path):
    data = make_mmtr(12, 5, shape, rank=1, random_state=0)
    extra = {"groups": data.groups, "covariates": pd.Series(range(60), name="âge")}
    loaded = reloaded(model.fit(data.X, data.y, **extra), path)
    assert type(loaded) is type(model)
    assert_equal(state(loaded), state(model))
    assert loaded.summary() == model.summary()
    assert_array_equal(
        loaded.predict(data.X, **extra, return_std=True),
        model.predict(data.X, **extra, return_std=True),
    )


@pytest.mark.parametrize("penalty", ["rows", "columns", "nuclear"])
def test_structured_penalties(penalty, path):
    model = MMTR(0.1, penalty=penalty).fit(*ROWS)
    assert_equal(state(reloaded(model, path)), state(model))


def test_named_columns_a_separate_z_and_calibrated_groups(path):
    X = pd.DataFrame(DATA.X[:, 0], columns=["a", "b"])
    Z = DATA.X
    model = MMTR().fit(X, DATA.y, DATA.groups, Z)
    model = model.calibrate(X[:3], DATA.y[:3], ["new"] * 3, Z[:3])
    assert_equal(state(reloaded(model, path)), state(model))


@pytest.mark.filterwarnings("ignore:groups is None", "ignore:y is fitted exactly")
@pytest.mark.parametrize("model", [MMTR(), MMTRIC(2, 2), MMTRCV(cv=2)])
@pytest.mark.parametrize(("y", "groups"), [(DATA.y, None), (np.ones(60), DATA.groups)])
def test_degenerate_fits(model, y, groups, path):
    model.fit(DATA.X, y, groups)
    assert_equal(state(reloaded(model, path)), state(model))


def test_arguments_that_are_objects_take_their_defaults(path):
    for cv in (GroupKFold(2), list(GroupKFold(2).split(*ROWS))):
        model = MMTRCV(cv=cv, max_rank=(2, 1), random_state=np.random.default_rng(1))
        loaded = reloaded(model.fit(*ROWS), path)
        assert loaded.get_params() == MMTRCV(max_rank=(2, 1)).get_params()


LABELS = {
    "strings": ["a", "é\n", "\ud800", ""],
    "trailing zeros": ["a", "a\0", b"a", b"a\0"],
    "bytes": [b"\xff", b"a"],
    "huge": [10**5000, 2**64, -1],
    "unsigned": np.array([2**64 - 1, 0], dtype=np.uint64),
    "floats": [0.1, float("inf")],
    "bools": [True, False],
    "tuples": [(1, "a"), (1, ("b", None, 2.5)), ()],
    "dates": [dt.date(2020, 1, 2), dt.datetime(2020, 1, 2, tzinfo=dt.UTC), dt.time(3)],
    "datetime64": np.array(["2020-01-01", "2021-01-01"], dtype="M8[ns]"),
    "timestamps": [pd.Timestamp(1), pd.Timestamp("2020-01-01", tz="UTC")],
    "mixed": [1, "1", 2.5, False, frozenset([1]), dt.timedelta(1, 2, 3)],
    "numpy": [np.int8(1), np.float32(0.1), np.str_("a"), np.datetime64("2020-01")],
    "others": [Decimal("1.10"), uuid.UUID(int=1)],
}


@pytest.mark.parametrize("name", LABELS)
def test_labels_keep_their_type(name, path):
    labels = LABELS[name]
    groups = [labels[i % len(labels)] for i in DATA.groups]
    model = MMTR().fit(DATA.X, DATA.y, groups)
    loaded = reloaded(model, path)
    assert loaded.groups_.dtype == model.groups_.dtype
    for got, wanted in zip(loaded.groups_, model.groups_, strict=True):
        assert (type(got), got) == (type(wanted), wanted)
    assert_allclose(loaded.predict(DATA.X, groups), model.fitted_values_)


def test_what_cannot_be_saved_leaves_the_old_file(path):
    sites = list(enum.Enum("Site", "A B C"))
    model = MMTR().fit(DATA.X, DATA.y, [sites[i % 3] for i in DATA.groups])
    path.write_text("old")
    with pytest.raises(ValueError, match=r"cannot hold the group label <Site\.A"):
        mmtr.save(model, path)
    with pytest.raises(NotFittedError):
        mmtr.save(MMTR(), path)
    with pytest.raises(ValueError, match="got Lasso"):
        mmtr.save(Lasso(), path)
    assert path.read_text() == "old"


def test_the_file_has_no_training_values_and_opens_in_numpy(path):
    mmtr.save(MMTR().fit(*ROWS), path)
    with np.load(path, allow_pickle=False) as file:
        assert file["coef"].shape == (3, 2)
    numbers = np.concatenate([DATA.y, DATA.X.ravel()])
    assert not any(value.tobytes() in path.read_bytes() for value in numbers)


def test_a_version_1_file_still_predicts_the_same():
    model = mmtr.load(VERSION_1)
    case = expected("version_1")
    assert isinstance(model, MMTRCV)
    assert model.groups_.tolist()[:3] == [("site", 0), "one", 2]
    assert_allclose(
        model.predict(case["X"], ["one", 2, "new"], None, case["age"], return_std=True),
        [case["mean"], case["std"]],
        rtol=1e-10,
    )


def npy(array):
    buffer = io.BytesIO()
    np.save(buffer, array)
    return buffer.getvalue()


def declaring(shape):
    buffer = io.BytesIO()
    header = {"descr": "<f8", "fortran_order": False, "shape": shape}
    np.lib.format.write_array_header_1_0(buffer, header)
    return buffer.getvalue()


class Original(NamedTuple):
    """A sound file that a release wrote."""

    path: Path
    members: dict[str, bytes]
    header: dict[str, object]
    model: BaseEstimator

    @classmethod
    def read(cls, path):
        with zipfile.ZipFile(path) as file:
            members = {name: file.read(name) for name in file.namelist()}
        header = json.loads(members["model.json"])
        return cls(path=path, members=members, header=header, model=mmtr.load(path))

    def __repr__(self):
        return self.path.name


@pytest.fixture(
    scope="module",
    params=[
        VERSION_1,
        RELEASE_0_2 / "tuned_ridge.mmtr",  # isotropic slopes and further factors
        RELEASE_0_2 / "tuned_smooth.mmtr",  # a smooth prior, a mask and axis labels
        RELEASE_0_2 / "classifier_dense.mmtr",
        RELEASE_0_2 / "negative_binomial.mmtr",
    ],
    ids=lambda path: path.stem,
)
def original(request):
    return Original.read(request.param)


def altered(original, path, members=(), header=(), compression=zipfile.ZIP_STORED):
    """The original with other content, under valid checksums. None drops a member."""
    text = json.dumps(original.header | dict(header))
    contents = original.members | {"model.json": text} | dict(members)
    with zipfile.ZipFile(path, "w", compression) as file:
        for name, content in contents.items():
            if content is not None:
                file.writestr(name, content)
    return path


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"header": {"version": 4}}, "version 4.*upgrade mmtr"),
        ({"header": {"format": "other"}}, "not an mmtr model file"),
        ({"header": {"estimator": "Lasso"}}, "'Lasso' is missing or unknown"),
        ({"header": {"groups": ["a", "a"]}}, "a label is repeated"),
        ({"header": {"groups": ["a"]}}, "means has shape"),
        ({"members": {"model.json": None}}, "not an mmtr model file"),
        ({"members": {"model.json": "[" * 10**5}}, "damaged"),
        ({"members": {"root.npy": None}}, "'root' is missing"),
        ({"members": {"coef.npy": declaring((10**6, 10**6))}}, "declares the shape"),
        ({"members": {"coef.npy": declaring((0, 10**12))}}, "has no entries"),
        ({"members": {"coef.npy": npy(np.array([None]))}}, "dtype object"),
        ({"members": {"factor_0.npy": npy(np.ones((9, 1)))}}, "factor_0 has shape"),
        ({"members": {"tau2.npy": npy(-1.0)}}, "tau2 is not positive"),
        ({"members": {"tau2.npy": npy(np.nan)}}, "tau2 is not finite"),
        ({"compression": zipfile.ZIP_DEFLATED}, "compressed"),
    ],
)
def test_a_bad_file_is_refused_with_its_cause(original, change, message, path):
    with pytest.raises(ValueError, match=f"Cannot load .*model.mmtr: .*{message}"):
        mmtr.load(altered(original, path, **change))


@pytest.mark.parametrize(
    ("kind", "member", "value", "message"),
    [
        ("tuned_ridge", "sizes", 0, "sizes do not suit axes"),
        ("tuned_ridge", "variances", -1, "a variance is negative"),
        ("tuned_ridge", "extra_1_variances", -1, "a variance is negative"),
        ("tuned_ridge", "extra_0_owners", 10**6, "an owner is no group"),
        ("tuned_ridge", "z_scale_0", 0, "a scale of Z is not positive"),
        ("tuned_ridge", "shrinkage", 0, "shrinkage does not suit root"),
        ("tuned_ridge", "columns", 0, "columns are not ascending"),
        ("classifier_dense", "classes", "no", "a label is repeated"),
        ("negative_binomial", "dispersion", 0, "dispersion is not positive"),
    ],
)
def test_impossible_values_are_refused(kind, member, value, message, path):
    original = Original.read(RELEASE_0_2 / f"{kind}.mmtr")
    name = f"{member}.npy"
    content = npy(np.full_like(np.load(io.BytesIO(original.members[name])), value))
    with pytest.raises(ValueError, match=f"Cannot load .*{message}"):
        mmtr.load(altered(original, path, members={name: content}))


def test_what_is_not_a_model_file(original, path):
    for content, message in [
        (b"", "it is empty"),
        (pickle.dumps(MMTR()), "not an mmtr model file"),
        (original.path.read_bytes()[:-1], "truncated"),
    ]:
        path.write_bytes(content)
        with pytest.raises(ValueError, match=message):
            mmtr.load(path)
    with pytest.raises(ValueError, match="not a regular file"):
        mmtr.load(path.parent)
    with pytest.raises(FileNotFoundError):
        mmtr.load(path.with_name("absent"))


def load_or_none(path):
    try:
        return mmtr.load(path)
    except ValueError as error:
        assert str(error).startswith("Cannot load")
        return None


@settings(max_examples=100)
@given(st.randoms(use_true_random=False), st.integers(0, 8), st.binary(max_size=8))
def test_damaged_bytes_are_refused_or_harmless(original, path, random, lost, inserted):
    content = original.path.read_bytes()
    start = random.randrange(len(content))
    path.write_bytes(content[:start] + inserted + content[start + lost :])
    if (model := load_or_none(path)) is not None:
        assert_equal(state(model), state(mmtr.load(original.path)))


@st.composite
def wrong_members(draw, members):
    name = draw(st.sampled_from([name for name in members if name.endswith(".npy")]))
    array = np.load(io.BytesIO(members[name]))
    if array.dtype.kind == "U":  # labels, which no arithmetic takes
        array = np.arange(len(array))
    shapes = st.lists(st.integers(0, 4), max_size=4).map(lambda s: np.resize(array, s))
    numbers = st.sampled_from([-1, 0, 99, 1e308, np.inf]).map(lambda v: array * 0 + v)
    types = st.sampled_from(["f4", "i8", "U3", "c16", ">f8"]).map(array.astype)
    with np.errstate(all="ignore"):
        content = npy(draw(shapes | numbers | types))
    at = draw(st.integers(0, 128))
    garbled = st.binary(max_size=2).map(lambda b: content[:at] + b + content[at + 1 :])
    return {"members": {name: draw(st.just(content) | garbled | st.none())}}


TAGS = st.sampled_from(sorted(values._CODECS))
JSON = st.recursive(
    st.none()
    | st.booleans()
    | st.integers()
    | st.floats()
    | st.text("01ax-", max_size=3),
    lambda inner: st.lists(inner, max_size=3) | st.tuples(TAGS, inner),
    max_leaves=4,
)


def wrong_headers(original):
    keys = st.sampled_from(sorted(original.header))
    others = [values.encode(label) for label in original.model.groups_.tolist()[1:]]
    return (
        st.dictionaries(keys, JSON, min_size=1, max_size=1)
        | JSON.map(lambda label: {"groups": [label, *others]})
        | JSON.map(lambda value: {"parameters": {"max_rank": value}})
    ).map(lambda header: {"header": header})


def assert_usable(model, original):
    """It describes itself, and predicts two rows of known groups and levels."""
    rows = {
        "X": np.ones((2, *model.coef_.shape)),
        "groups": original.model.groups_[1:3],
        "Z": np.ones((2, *model.z_center_.shape)),
    }
    if len(model.covariate_coef_):
        rows["covariates"] = np.ones((2, len(model.covariate_coef_)))
    if model.extra_groups_:
        levels = [labels[:2] for labels in model.extra_groups_]
        rows["extra_groups"] = np.column_stack(levels)
    assert model.summary().startswith(original.header["estimator"])
    with np.errstate(all="ignore"):
        assert len(model.random_effects_) == len(model.groups_)
        if is_classifier(model):
            assert model.predict_proba(**rows).shape == (2, 2)
        else:
            assert np.shape(model.predict(**rows, return_std=True)) == (2, 2)


def test_an_unaltered_file_is_usable(original, path):
    assert_usable(mmtr.load(altered(original, path)), original)


@pytest.mark.filterwarnings("ignore::mmtr.DataWarning")
@settings(max_examples=150)
@given(data=st.data())
def test_wrong_content_is_refused_or_usable(original, path, data):
    change = data.draw(wrong_members(original.members) | wrong_headers(original))
    if (model := load_or_none(altered(original, path, **change))) is not None:
        assert_usable(model, original)


def assert_restored_in_proportion(header, arrays):
    """Refused or not, it takes no more memory than a multiple of its size."""
    size = len(json.dumps(header)) + sum(array.nbytes for array in arrays.values())
    tracemalloc.start()
    try:
        with contextlib.suppress(archive.FormatError):
            restore(header, arrays)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 2**20 + 30 * size


def test_no_size_asks_for_more_memory_than_the_file_has(original, path):
    """In the newest format, axes are stretched together: by their kind or length."""
    mmtr.save(original.model, path)
    header, arrays = archive.read(path)
    together = defaultdict(list)
    for name, array in arrays.items():
        for axis, length in enumerate(array.shape):
            together[re.sub(r"\d", "", name), axis].append((name, axis))
            together[length].append((name, axis))
    for axes in together.values():
        shapes = {name: list(arrays[name].shape) for name, _ in axes}
        for name, axis in axes:
            shapes[name][axis] = 3000
        stretched = {
            name: np.resize(arrays[name], shape)
            for name, shape in shapes.items()
            if math.prod(shape) < 2**18
        }
        assert_restored_in_proportion(header, arrays | stretched)


def test_no_label_asks_for_more_memory_than_the_file_has(path):
    mmtr.save(MMTR(1, max_rank=0).fit(np.eye(60, 1000), DATA.y, DATA.groups), path)
    header, arrays = archive.read(path)
    nested = "'"
    for _ in range(24):
        nested = ["numpy", ["U", ["list", [nested]]]]
    for names in [["a" * 10**4, *map(str, range(999))], [nested]]:
        assert_restored_in_proportion(header | {"x_labels": [["list", names]]}, arrays)
