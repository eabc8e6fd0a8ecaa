"""Each type of label that the manual lists comes back from a model file."""

import collections
import json

import numpy as np
import pandas as pd
import pytest

from mmtr._model_file import values

Visit = collections.namedtuple("Visit", "subject day")


@pytest.mark.parametrize(
    "label",
    [
        pd.Timedelta(1),
        pd.Timedelta("3 days"),
        np.longdouble(1) / 3,
        np.complex128(1j),
        np.str_("a\0"),
        np.bytes_(b"a\0"),
        np.timedelta64(5, "10ms"),
    ],
    ids=repr,
)
def test_a_label_keeps_its_type(label):
    restored = values.decode(json.loads(json.dumps(values.encode(label))))
    assert type(restored) is type(label) and restored == label
    assert hash(restored) == hash(label)


def test_a_named_tuple_comes_back_as_an_equal_tuple():
    assert values.decode(values.encode(Visit("a", 1))) == Visit("a", 1)
