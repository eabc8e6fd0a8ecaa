from types import SimpleNamespace

import numpy as np
import pytest
from helpers import ROOT


@pytest.fixture(scope="session")
def fixtures():
    return ROOT / "tests/data/io"


@pytest.fixture(scope="session")
def study():
    """What the R and Octave scripts of tests/data/io compute for themselves."""
    i, row, column = np.indices((24, 3, 2))
    X = 7 * i**2 + 31 * row * (i + 1) + 17 * column * (i + 3) ** 2 + 5 * row * column
    X, i = X % 251, np.arange(24)
    subject = 7 + i % 6
    return SimpleNamespace(
        X=X,
        y=(X[:, 0, 1] - 2 * X[:, 2, 0]) / 64 + subject + i**2 % 7 / 4,
        subject=subject,
        age=20 + 5 * i % 13,
        male=i % 4 >= 2,
    )
