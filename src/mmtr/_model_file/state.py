"""Which parts of an estimator are stored, and how they must fit together.

The kernels do not check bounds, so every shape is checked here before any use.
"""

import contextlib
import math
from dataclasses import fields
from typing import Any

import numpy as np

from mmtr._estimators.mmtr import MMTR
from mmtr._estimators.mmtr_cv import MMTRCV
from mmtr._estimators.mmtr_ic import MMTRIC
from mmtr._inputs.arguments import is_integer
from mmtr._inputs.arrays import as_matrix_shape
from mmtr._model.posterior import Posterior

from . import values
from .archive import FormatError, expect

ESTIMATORS = {estimator.__name__: estimator for estimator in (MMTR, MMTRIC, MMTRCV)}

# Attributes are stored under their names without the outer underscores.
_FLAGS = (
    "converged_",
    "boundary_",
    "_has_intercept",
    "_z_is_x",
    "_exact",
    "_restricted",
)
# Each array's axes. An axis has one length throughout a file, and "*" stands for
# all the modes of one observation.
_ARRAYS = {
    "coef_": "*x",
    "z_center_": "*z",
    "intercept_loadings_": "*ranks",
    "intercept_": "",
    "tau2_": "",
    "log_likelihood_": "",
    "ebic_": "",
    "history_": "iterations",
    "covariate_coef_": "covariates",
    "_covariate_center": "covariates",
    "_x_center": "entries",
}
_GRID = {"lambda_b_": "", "lambda_l_": "", "lambdas_b_": "b", "lambdas_l_": "l"}
_TUNING = {
    "MMTR": {},
    "MMTRIC": _GRID | {"ebic_grid_": "b l", "n_iter_grid_": "b l"},
    "MMTRCV": _GRID
    | {
        "relaxation_": "",
        "relaxations_": "relaxations",
        "cv_errors_l_": "l",
        "cv_errors_b_": "b relaxations",
        "cv_error_subset_": "",
    },
}
_POSTERIOR = {
    "columns": "selected",
    "root": "fixed directions",
    "means": "groups latent",
    "covs": "groups latent latent",
    "coupling": "groups latent coupled",
}
_INTEGERS = {"columns", "n_iter_grid"}
# Only ever shown, and infinite or NaN for a candidate that has no score.
_NEED_NOT_BE_FINITE = ("ebic", "cv_error", "lambda_l", "lambdas_l")


def describe(model: Any) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """The header and the arrays of a fitted estimator."""
    name = type(model).__name__
    stored = {key.strip("_"): getattr(model, key) for key in _ARRAYS | _TUNING[name]}
    stored |= {f.name: getattr(model._posterior, f.name) for f in fields(Posterior)}
    stored |= {f"factor_{k}": L for k, L in enumerate(model.factors_)}
    if model._theta is not None:
        stored["theta"] = model._theta
    arrays: dict[str, np.ndarray] = {
        key: np.asarray(value, _dtype(key)) for key, value in stored.items()
    }
    features = getattr(model, "feature_names_in_", None)
    header = {
        "estimator": name,
        "parameters": _encode_parameters(model.get_params(deep=False)),
        "n_samples": model.n_samples_,
        "covariate_names": model.covariate_names_,
        "z_names": model._z_names,
        "feature_names": None if features is None else list(features),
    } | {key.strip("_"): bool(getattr(model, key)) for key in _FLAGS}
    if model.groups_.dtype == object:
        header["groups"] = [_encode_label(label) for label in model.groups_]
    else:
        arrays["groups"] = model.groups_
    return header, arrays


def restore(header: dict[str, Any], arrays: dict[str, np.ndarray]) -> Any:
    """The estimator that `describe` was given."""
    try:
        with np.errstate(over="raise", invalid="raise"):
            model = _restore_header(header)
            model.groups_ = _restore_labels(header, arrays)
            _restore_arrays(model, arrays)
            model._derive()
    except KeyError as error:
        raise FormatError(f"it is damaged ({error} is missing or unknown)") from error
    except (ArithmeticError, IndexError, RuntimeError, TypeError, ValueError) as error:
        raise FormatError(f"it is damaged ({error})") from error
    return model


def _dtype(name: str) -> type:
    return np.int64 if name in _INTEGERS else np.float64


def _encode_parameters(parameters: dict[str, Any]) -> dict[str, Any]:
    if not is_integer(parameters.get("cv")):  # splits belong to the training rows
        parameters.pop("cv", None)
    encoded = {}
    for name, value in parameters.items():
        with contextlib.suppress(TypeError):
            encoded[name] = values.encode(value)
    return encoded


def _encode_label(label: Any) -> Any:
    try:
        return values.encode(label)
    except (TypeError, RecursionError) as error:
        raise ValueError(
            f"A model file cannot hold the group label {label!r}, of type "
            f"{type(label).__name__}. Fit with strings or integers, or use pickle."
        ) from error


def _restore_header(header: dict[str, Any]) -> Any:
    parameters = dict(header["parameters"])
    model = ESTIMATORS[header["estimator"]](
        **{name: values.decode(entry) for name, entry in parameters.items()}
    )
    for key in _FLAGS:
        flag = header[name := key.strip("_")]
        expect(type(flag) is bool, f"{name} is not true or false")
        setattr(model, key, flag)
    model.n_samples_ = header["n_samples"]
    expect(is_integer(model.n_samples_) and model.n_samples_ > 1, "n_samples")
    model.covariate_names_ = _names(header, "covariate_names")
    model._z_names = _names({"z_names": None} | header, "z_names")
    if (features := _names(header, "feature_names")) is not None:
        model.feature_names_in_ = np.array(features, dtype=object)
    return model


def _names(header: dict[str, Any], key: str) -> list[str] | None:
    names = header[key]
    texts = type(names) is list and all(type(name) is str for name in names)
    expect(names is None or texts, f"{key} is not a list of strings")
    return names


def _restore_labels(
    header: dict[str, Any], arrays: dict[str, np.ndarray]
) -> np.ndarray:
    if "groups" in header:
        labels = np.fromiter(map(values.decode, header["groups"]), dtype=object)
    else:
        labels = arrays["groups"]
    expect(labels.ndim == 1, "groups is not a list")
    expect(len(set(labels.tolist())) == len(labels), "a label is repeated")
    return labels


def _restore_arrays(model: Any, arrays: dict[str, np.ndarray]) -> None:
    x_shape, z_shape = arrays["coef"].shape, arrays["z_center"].shape
    ranks, modes = arrays["intercept_loadings"].shape, as_matrix_shape(z_shape)
    expect(min(x_shape, default=0) and min(z_shape, default=0), "X or Z has no entries")
    expect(
        len(ranks) == len(modes) and np.less_equal(ranks, modes).all(),
        f"the ranks {ranks} do not suit Z of shape {z_shape}",
    )
    expect(x_shape == z_shape or not model._z_is_x, "Z is X, but has another shape")
    lengths = {
        "entries": math.prod(x_shape),
        "groups": len(model.groups_),
        "latent": math.prod(ranks) + ("theta" in arrays),
    }
    if model.covariate_names_ is not None:
        lengths["covariates"] = len(model.covariate_names_)
    for k, (Q, S) in enumerate(zip(modes, ranks, strict=True)):
        lengths |= {f"Q{k}": Q, f"S{k}": S}

    def take(name: str, axes: str) -> Any:
        array = _checked(name, arrays[name], axes, lengths)
        return array if axes else float(array)

    for key, axes in (_ARRAYS | _TUNING[type(model).__name__]).items():
        setattr(model, key, take(key.strip("_"), axes))
    model.factors_ = tuple(take(f"factor_{k}", f"Q{k} S{k}") for k in range(len(modes)))
    model._theta = take("theta", "") if "theta" in arrays else None
    model._posterior = Posterior(**{k: take(k, axes) for k, axes in _POSTERIOR.items()})
    model.n_features_in_, model.n_iter_ = x_shape[0], lengths["iterations"]

    fixed = model._has_intercept + lengths["covariates"] + lengths["selected"]
    expect(
        lengths["coupled"] <= lengths["directions"] <= lengths["fixed"] == fixed,
        "root does not suit the coefficients",
    )
    columns = model._posterior.columns
    expect(
        np.array_equal(columns, np.intersect1d(columns, np.arange(model.coef_.size))),
        "columns are not ascending entries of B",
    )
    expect(model.tau2_ > 0, "tau2 is not positive")
    if hasattr(model, "feature_names_in_"):
        expect(model.feature_names_in_.shape == x_shape, "feature_names do not suit X")


def _checked(
    name: str, array: np.ndarray, axes: str, lengths: dict[str, int]
) -> np.ndarray:
    """Check an array against the lengths known so far, and add those that it sets."""
    expect(array.dtype == _dtype(name), f"{name} has dtype {array.dtype}")
    if not axes.startswith("*"):
        expect(array.ndim == len(axes.split()), f"{name} has {array.ndim} axes")
        pairs = zip(axes.split(), array.shape, strict=True)
        shape = tuple(lengths.setdefault(axis, length) for axis, length in pairs)
        expect(array.shape == shape, f"{name} has shape {array.shape}, not {shape}")
    if not name.startswith(_NEED_NOT_BE_FINITE):
        expect(np.isfinite(array).all(), f"{name} is not finite")
    return array
