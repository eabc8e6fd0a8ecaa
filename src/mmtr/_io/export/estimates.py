"""What is exported, under the names that every format gives it."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from mmtr._inputs.inputs import Layout
from mmtr._inputs.label_text import label_text
from mmtr._results.fitted import FittedModel
from mmtr._utils.typing import Array

from ..recipe import Recipe


@dataclass(frozen=True, eq=False)
class NamedArray:
    """An array of numbers, and the names along each of its axes."""

    values: np.ndarray
    names: list[list[str]]


Estimates: TypeAlias = dict[str, NamedArray | float | str | list[str]]


def estimates(fit: FittedModel, recipe: Recipe) -> Estimates:
    """Parts that the model has not are left out."""
    errors = fit.standard_errors()
    x_names = names_along(fit.schema.x)
    found: Estimates = {
        "B": _by_class(fit, fit.coef, x_names),
        "B_std": _by_class(fit, errors.coef, x_names),
        "masked": NamedArray(fit.schema.x.mask, x_names),
        **_numbered("B_names", x_names),
        "intercept": _by_class(fit, fit.stacked(lambda own: own.fixed.intercept), []),
        "intercept_std": _by_class(fit, errors.intercept, []),
        "x_scale": recipe.scale,
        "family": fit.family_name,
        "tau2": fit.tau2,
    }
    if fit.nonlinear_share:
        found["importance"] = _by_class(fit, fit.importance, x_names)
        found["nonlinear_share"] = fit.nonlinear_share
    if fit.family.dispersion is not None:
        found["dispersion"] = fit.family.dispersion
    if recipe.classes:
        found["classes"] = recipe.classes
    if fit.schema.n_covariates:
        names = fit.schema.covariate_names or list(recipe.covariates)
        found["covariates"] = names
        coef = fit.stacked(lambda own: own.fixed.covariate_coef)
        found["covariate_coef"] = _by_class(fit, coef, [names])
        found["covariate_std"] = _by_class(fit, errors.covariate_coef, [names])
    if len(fit.labels):
        found |= _of_groups(fit)
    return found | _of_further_factors(fit, recipe)


def names_along(layout: Layout) -> list[list[str]]:
    return [_texts(labels or []) for labels in layout.labels]


def _by_class(
    fit: FittedModel, values: Array | float, names: list[list[str]]
) -> NamedArray | float:
    """With more than two classes, the values have a first axis for them."""
    if fit.multinomial is not None:
        names = [_texts(fit.coef_layout.labels[0] or []), *names]
    return NamedArray(np.asarray(values), names) if names else float(values)


def _of_groups(fit: FittedModel) -> Estimates:
    groups = _texts(fit.labels)
    found: Estimates = {
        "groups": groups,
        "intercept_variance": fit.intercept_variance,
        "random_intercepts": _by_class(fit, fit.random_intercepts, [groups]),
    }
    if not fit.has_slopes:
        return found
    names = names_along(fit.schema.z_layout)
    # A vector's second mode has the covariance 1.
    covariances = zip(fit.mode_covariances(), names, strict=False)
    return found | {
        "random_effects": _by_class(fit, fit.random_effects(), [groups, *names]),
        "Z_center": NamedArray(fit.scaling.centre.reshape(fit.schema.z_shape), names),
        **_numbered("Z_names", names),
        **_numbered(
            "Sigma", [NamedArray(Sigma, [own, own]) for Sigma, own in covariances]
        ),
        "random_scale": fit.random_scale,
        "isotropic_variance": NamedArray(fit.isotropic_variance, names),
    }


def _of_further_factors(fit: FittedModel, recipe: Recipe) -> Estimates:
    if not fit.extra_labels:
        return {}
    levels = [_texts(labels) for labels in fit.extra_labels]
    effects = [
        _by_class(fit, own, [names])
        for own, names in zip(fit.extra_effects, levels, strict=True)
    ]
    return {
        "extra_factors": recipe.extra_groups,
        "extra_variances": NamedArray(fit.extra_variances, [recipe.extra_groups]),
        **_numbered("extra_groups", levels),
        **_numbered("extra_effects", effects),
    }


def _numbered(stem: str, parts: Iterable[NamedArray | float | list[str]]) -> Estimates:
    return {f"{stem}{number}": part for number, part in enumerate(parts, start=1)}


def _texts(labels: Iterable[object]) -> list[str]:
    return [label_text(label) for label in labels]
