"""The face images of Table 7 and Figure 1, and their splits."""

import hashlib
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mmtr._utils.typing import Array, Index, Mask

# Each split tests on this many images of everyone who has at least that many.
TEST_IMAGES = 4
LEAST_FOR_TESTING = 12


@dataclass(frozen=True, eq=False)
class Faces:
    """Images in [0, 1], with a code for each person.

    `from_attributes` says that y was made here from real-valued attributes, as the
    paper's was, so that errors are on the paper's scale.
    """

    X: Array
    y: Array
    groups: Index
    from_attributes: bool

    def __post_init__(self) -> None:
        if np.bincount(self.groups).max() < LEAST_FOR_TESTING:
            raise ValueError(
                f"--data has no group of {LEAST_FOR_TESTING} images to test on."
            )

    @cached_property
    def digest(self) -> str:
        digest = hashlib.sha256(repr(self.X.shape).encode())
        for array in (self.X, self.y, self.groups):
            digest.update(np.ascontiguousarray(array).data)
        return digest.hexdigest()

    def draw_test_rows(self, rng: np.random.Generator) -> Mask:
        test = np.zeros(len(self.y), dtype=bool)
        for person in np.flatnonzero(np.bincount(self.groups) >= LEAST_FOR_TESTING):
            rows = np.flatnonzero(self.groups == person)
            test[rng.choice(rows, TEST_IMAGES, replace=False)] = True
        return test
