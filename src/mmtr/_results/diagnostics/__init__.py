"""Data that defeats the model. Each finding names its cause and a remedy."""

from mmtr._inputs.training import Training
from mmtr._results.fitted import FittedModel
from mmtr._utils.typing import Array

from . import duplicates, groups, order, outliers, response, units
from .checked_fit import CheckedFit

_CHECKS = (
    outliers.in_y,
    outliers.in_x,
    outliers.in_z,
    outliers.in_covariates,
    duplicates.repeated_rows,
    order.serial_rows,
    groups.lookalike_labels,
    groups.missing_labels,
    groups.constant_y,
    groups.nearly_constant_y,
    groups.few_groups,
    groups.class_of_one_group,
    groups.group_level_covariates,
    response.two_values,
    response.slight_weights,
    response.separating_covariate,
    response.separating_effects,
    response.overdispersed,
    units.of_mean,
    units.of_factors,
)
# These take y for a number, which that of a class is not.
_OF_NUMBERS = (outliers.in_y, groups.nearly_constant_y, response.slight_weights)


def diagnose(
    training: Training, model: FittedModel, fitted: Array, *, tried_intercept: bool
) -> tuple[str, ...]:
    """The warnings about a fit, given its fitted values (N,) in the caller's order.

    `tried_intercept` says whether the fit was free to have a random intercept.
    """
    fit = CheckedFit(
        training=training,
        model=model,
        fitted=fitted[training.grouping.order],
        tried_intercept=tried_intercept,
    )
    checks = [c for c in _CHECKS if model.multinomial is None or c not in _OF_NUMBERS]
    findings = [check(fit) for check in checks]
    return tuple(finding for finding in findings if finding)
