"""The content of a version 1 file, as version 2 has it."""

import math

import numpy as np

from mmtr._inputs.arrays import as_matrix_shape

from . import values
from .archive import Arrays, Header, expect
from .members import Members
from .reading import read_labels

# What MMTRCV chose among when these files were written.
_MMTRCV_THEN = {"mean": "sparse", "isotropic": False}


def upgraded(header: Header, arrays: Arrays) -> tuple[Header, Arrays]:
    """Version 1 has normal responses, a sparse B, and factors for the caller's Z."""
    x_shape = arrays["coef"].shape
    z_shape = arrays["z_center"].shape
    expect(min(x_shape, default=0) and min(z_shape, default=0), "X or Z has no entries")
    file = Members(arrays, {"groups": len(read_labels(header, arrays, "groups"))})
    added: Arrays = {
        "x_mask": np.zeros(x_shape, dtype=bool),
        "z_mask": np.zeros(z_shape, dtype=bool),
        "extra_sds": np.empty(0),
        "smoothness": np.zeros(len(x_shape)),
        "loadings": file.array("intercept_loadings", "*").ravel(),
    }
    added |= {
        f"z_scale_{k}": np.ones(Q) for k, Q in enumerate(as_matrix_shape(z_shape))
    }
    if "theta" in file:
        added["intercept_sd"] = file.array("theta", "")
    added |= _axes(file)
    return _header(header, file, len(x_shape), len(z_shape)), arrays | added


def _axes(file: Members) -> Arrays:
    """Each group's R x R covariance, as its eigenvectors and eigenvalues."""
    means = file.array("means", "groups latent")
    variances, vectors = np.linalg.eigh(file.array("covs", "groups latent latent"))
    axes = vectors.swapaxes(1, 2)
    coupling = axes @ file.array("coupling", "groups latent coupled")
    count = math.prod(means.shape)
    return {
        "modes": means,
        "sizes": np.full(len(means), means.shape[1], dtype=np.int64),
        "axes": axes.reshape(count, means.shape[1]),
        "variances": np.maximum(variances.ravel(), 0),
        "coupling": coupling.reshape(count, coupling.shape[2]),
    }


def _header(header: Header, file: Members, x_modes: int, z_modes: int) -> Header:
    parameters = dict(header["parameters"])
    penalties = {}
    for name in ("lambda_b", "lambda_l", "relaxation"):
        if name in file:
            penalties[name] = file.number(name)
        elif name in parameters:
            penalties[name] = values.decode(parameters[name])
    mean = None
    if header["estimator"] == "MMTRCV":
        parameters |= _MMTRCV_THEN
        mean = "lasso" if penalties["lambda_b"] else "subset"
    features = header["feature_names"]
    is_named = features is not None and len(set(features)) == len(features)
    return (
        {"z_names": None}
        | header
        | {
            "parameters": parameters,
            "family": "gaussian",
            "mean": mean,
            "extra_names": None,
            "x_labels": [values.encode(features)] if is_named else [None] * x_modes,
            "z_labels": [None] * z_modes,
            "nested": [],
            "penalties": penalties,
            "variances": {},
            "warnings": [],
        }
    )
