"""The arrays of a model file, and how their shapes must fit together.

The kernels do not check bounds, so every shape is checked here before any use.
"""

from collections.abc import Mapping

import numpy as np

from .archive import expect

# Each array's axes. An axis has one length throughout a file, and "*" stands for all
# the modes of one observation.
FIXED = {
    "coef": "*",
    "intercept": "",
    "covariate_coef": "covariates",
    "covariate_center": "covariates",
    "x_center": "entries",
    "columns": "selected",
    "root": "fixed directions",
}
GROUPS = {
    "means": "groups latent",
    "modes": "groups latent",
    "sizes": "groups",
    "axes": "informed latent",
    "variances": "informed",
    "coupling": "informed coupled",
}
LEVELS = {
    "means": "levels",
    "modes": "levels",
    "variances": "levels",
    "coupling": "levels coupled",
    "owners": "levels",
    "owner_coupling": "levels latent",
}
_GRID = {"lambda_b": "", "lambda_l": "", "lambdas_b": "b", "lambdas_l": "l"}
_CROSS_VALIDATED = _GRID | {
    "smoothness": "modes",
    "relaxation": "",
    "relaxations": "relaxations",
    "cv_errors_l": "l",
    "cv_errors_b": "b relaxations",
    "cv_error_subset": "",
}
TUNING = {
    "MMTRIC": _GRID | {"ebic_grid": "b l", "n_iter_grid": "b l"},
    "MMTRCV": _CROSS_VALIDATED,
    "MMTRClassifierCV": _CROSS_VALIDATED,
}
_INTEGERS = ("columns", "n_iter_grid", "sizes", "owners")
# Only ever shown, and infinite or NaN for a candidate that has no score.
_NEED_NOT_BE_FINITE = ("ebic", "cv_error", "lambda_l", "lambdas_l")


def dtype_of(name: str) -> type:
    if name.endswith("_mask"):
        return np.bool_
    return np.int64 if name.endswith(_INTEGERS) else np.float64


class Members:
    """Hands out a file's arrays, each checked against the lengths known so far."""

    def __init__(
        self, arrays: Mapping[str, np.ndarray], lengths: dict[str, int]
    ) -> None:
        self._arrays = arrays
        self.lengths = lengths

    def __contains__(self, name: str) -> bool:
        return name in self._arrays

    def array(self, name: str, axes: str) -> np.ndarray:
        array = self._arrays[name]
        expect(array.dtype == dtype_of(name), f"{name} has dtype {array.dtype}")
        if axes != "*":
            expect(array.ndim == len(axes.split()), f"{name} has {array.ndim} axes")
            pairs = zip(axes.split(), array.shape, strict=True)
            shape = tuple(self.lengths.setdefault(axis, size) for axis, size in pairs)
            expect(array.shape == shape, f"{name} has shape {array.shape}, not {shape}")
        if not name.startswith(_NEED_NOT_BE_FINITE):
            expect(np.isfinite(array).all(), f"{name} is not finite")
        return array

    def number(self, name: str) -> float:
        return float(self.array(name, ""))

    def table(self, axes: Mapping[str, str], prefix: str = "") -> dict[str, np.ndarray]:
        return {name: self.array(prefix + name, own) for name, own in axes.items()}
