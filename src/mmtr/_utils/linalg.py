"""Dense algebra on small matrices, where NumPy's overhead would be most of the cost."""

import numpy as np
from scipy.linalg.lapack import dgesvd

from .typing import Array


def svd(A: Array) -> tuple[Array, Array, Array]:
    """The thin SVD: U (m, k), D (k,) and Vt (k, n)."""
    U, D, Vt, info = dgesvd(A, full_matrices=False)
    if info != 0:
        raise np.linalg.LinAlgError("the SVD of a factor did not converge")
    return U, D, Vt
