"""Labels that NumPy or Python compare oddly keep their groups through a model file."""

import datetime as dt
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pytest
from helpers import assert_close

from mmtr import MMTR, load, save
from mmtr.datasets import make_mmtr

DATA = make_mmtr(6, 8, (2, 2), 1, random_state=0)
BERLIN = ZoneInfo("Europe/Berlin")
# Half-hourly through the night on which 2:00 to 3:00 comes twice.
NIGHT = [
    (dt.datetime(2021, 10, 30, 23, 30, tzinfo=dt.UTC) + k * dt.timedelta(minutes=30))
    for k in range(6)
]
LABELS = {
    "complex array": np.arange(6) + 1j,
    "complex scalars": list(np.arange(6, dtype=np.complex64) + 1j),
    "months": np.arange(6).astype("m8[M]"),
    "years": list(np.arange(6).astype("m8[Y]")),
    "months and days": [np.timedelta64(k + 1, "MD"[k % 2]) for k in range(6)],
    "repeated hour": [time.astimezone(BERLIN) for time in NIGHT],
    "in tuples": [("s", time.astimezone(BERLIN)) for time in NIGHT],
    "timestamps": [pd.Timestamp(time).tz_convert(BERLIN) for time in NIGHT],
    "skipped hour": [dt.datetime(2021, 3, 28, 2, k, tzinfo=BERLIN) for k in range(6)],
}


@pytest.mark.parametrize("kind", LABELS)
def test_round_trip(kind, tmp_path):
    labels = LABELS[kind]
    groups = [labels[group] for group in DATA.groups]
    if isinstance(labels, np.ndarray):
        groups = labels[DATA.groups]
    model = MMTR().fit(DATA.X, DATA.y, groups)
    save(model, tmp_path / "model.npz")
    loaded = load(tmp_path / "model.npz")
    assert len(loaded.groups_) == 6
    assert list(loaded.groups_) == list(model.groups_)
    assert_close(loaded.predict(DATA.X, groups), model.fitted_values_, 1e-10)


def test_a_year_is_twelve_months():
    model = MMTR().fit(DATA.X, DATA.y, DATA.groups.astype("m8[Y]"))
    months = (12 * DATA.groups).astype("m8[M]")
    assert_close(model.predict(DATA.X, months), model.fitted_values_, 1e-10)
