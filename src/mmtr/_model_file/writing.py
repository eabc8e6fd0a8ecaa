"""A fitted model as a header and arrays."""

import contextlib
from collections.abc import Hashable, Mapping

import numpy as np

from mmtr._inputs.arguments import is_integer
from mmtr._inputs.inputs import Layout
from mmtr._model.errors import DensePrior
from mmtr._results.fitted import FittedModel

from . import classes, members, nonlinear, preparation, safeguards, values
from .archive import Arrays, Header


def describe(
    model: FittedModel, parameters: Mapping[str, object]
) -> tuple[Header, Arrays]:
    """The content of the file of a model that was fitted with these arguments."""
    header = _header(model) | {"parameters": _encode_parameters(parameters)}
    is_plain = model.multinomial is None
    numbers = _numbers(model) if is_plain else classes.numbers(model, of_logit=_numbers)
    arrays: Arrays = {
        name: np.asarray(value, members.dtype_of(name))
        for name, value in numbers.items()
        if value is not None
    }
    labelled = {"groups": model.labels}
    labelled |= {
        f"extra_{f}_labels": names for f, names in enumerate(model.extra_labels)
    }
    if model.classes is not None:
        labelled["classes"] = model.classes
    for name, labels in labelled.items():
        if labels.dtype == object:
            header[name] = [_encode_label(label) for label in labels]
        else:
            arrays[name] = labels
    return header, arrays


def _header(model: FittedModel) -> Header:
    schema = model.schema
    criteria = model.criteria
    return {
        "estimator": model.estimator,
        "family": model.family.name,
        "mean": model.tuning.get("mean_"),
        "n_samples": model.n_samples,
        "covariate_names": schema.covariate_names,
        "categories": schema.categories,
        "z_names": schema.z_names,
        "extra_names": schema.extra_names,
        "feature_names": model.feature_names,
        "x_labels": _encode_axes(schema.x),
        "z_labels": schema.z and _encode_axes(schema.z),
        "nested": [bool(flag) for flag in model.nested],
        "penalties": {name: repr(float(x)) for name, x in model.penalties.items()},
        "variances": dict(model.variances),
        "warnings": list(model.warnings),
        "has_intercept": model.fixed.has_intercept,
        "has_offset": schema.has_offset,
        "has_weights": schema.has_weights,
        "z_is_x": schema.z is None,
        "converged": bool(criteria.converged),
        "boundary": bool(criteria.boundary),
        "exact": bool(criteria.exact),
        "restricted": bool(criteria.restricted),
    }


def _numbers(model: FittedModel) -> dict[str, object]:
    """None stands for an array that this model does not have."""
    fixed = model.fixed
    errors = fixed.errors
    numbers: dict[str, object] = {
        "coef": fixed.coef,
        "intercept": fixed.intercept,
        "covariate_coef": fixed.covariate_coef,
        "covariate_center": fixed.covariate_centre,
        "x_center": fixed.x_centre,
        "x_mask": model.schema.x.mask,
        "columns": errors.columns,
        "root": errors.root,
        "shrinkage": errors.shrinkage,
        "tau2": model.tau2,
        "dispersion": model.family.dispersion,
        "z_center": model.scaling.centre.reshape(model.schema.z_shape),
        "z_mask": model.schema.z and model.schema.z.mask,
        "extra_sds": np.empty(0),
        "log_likelihood": -model.criteria.nll,
        "ebic": model.criteria.ebic,
        "history": model.criteria.history,
    }
    for term in model.covariance.terms:
        numbers |= term.to_arrays()
    numbers |= {f"z_scale_{k}": scale for k, scale in enumerate(model.scaling.scales)}
    if errors.prior is not None:
        numbers |= _of_prior("prior", errors.prior)
    if fixed.nonlinear is not None:
        numbers |= _of_prior("metric", fixed.nonlinear.kernel.metric)
        numbers |= nonlinear.numbers(fixed.nonlinear)
    numbers |= {name: getattr(model.effects.groups, name) for name in members.GROUPS}
    for f, levels in enumerate(model.effects.levels):
        numbers |= {
            f"extra_{f}_{name}": getattr(levels, name) for name in members.LEVELS
        }
    for name in members.TUNING.get(model.estimator, {}):
        numbers[name] = model.tuning[f"{name}_"]
    return numbers | safeguards.numbers(model) | preparation.numbers(model.schema)


def _of_prior(name: str, prior: DensePrior) -> dict[str, object]:
    roots = {f"{name}_root_{k}": R for k, R in enumerate(prior.roots)}
    return {f"{name}_scale": prior.scale, **roots}


def _encode_axes(layout: Layout) -> list[object]:
    return [values.encode(names) for names in layout.labels]


def _encode_parameters(parameters: Mapping[str, object]) -> Header:
    encoded = {}
    for name, value in parameters.items():
        if name != "cv" or is_integer(value):  # splits belong to the training rows
            with contextlib.suppress(TypeError):
                encoded[name] = values.encode(value)
    return encoded


def _encode_label(label: Hashable) -> object:
    try:
        return values.encode(label)
    except (TypeError, RecursionError) as error:
        raise ValueError(
            f"A model file cannot hold the group label {label!r}, of type "
            f"{type(label).__name__}. Fit with strings or integers, or use pickle."
        ) from error
