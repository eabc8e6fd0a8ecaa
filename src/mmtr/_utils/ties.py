"""Choosing the least of several scores, without letting rounding choose.

Different penalties often give one model, an empty one or the same refit. Its scores
then differ in their last digits, and differently with each BLAS.
"""

import numpy as np
from numpy.typing import ArrayLike

from .typing import Index


def least_error(errors: ArrayLike) -> int:
    """The first flat index among the smallest of some mean squared errors."""
    errors = np.ravel(errors)
    return int(np.argmax(errors <= errors.min() * (1 + 1e-9)))


def least_criteria(criteria: ArrayLike) -> Index:
    """The indices of the smallest of some criteria on the scale of a log-likelihood."""
    criteria = np.ravel(criteria)
    return np.flatnonzero(criteria <= criteria.min() + 1e-6)
