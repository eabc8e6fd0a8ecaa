"""Rows that follow each other closely, as the windows of a recording do."""

import numpy as np

from mmtr._model.rows import Rows
from mmtr._utils.typing import Array

from .checked_fit import CheckedFit

# Let r be the product of the correlations of neighbouring rows, in X and in the
# residuals. A slope then has (1 + r) / (1 - r) times the variance that the fit assumes:
# 4 times, at this r.
_CLOSE = 0.6
_LEAST_PAIRS = 50
# X is seen through this many random sums of its standardised entries.
_PROJECTIONS = 32


def serial_rows(fit: CheckedFit) -> str | None:
    training = fit.training
    model = fit.model
    rows = training.rows
    if not training.has_groups or rows.n_obs - rows.n_groups < _LEAST_PAIRS:
        return None
    if training.inputs.time is not None or not model.is_tuned or model.criteria.exact:
        return None
    caller = np.lexsort([training.grouping.order, rows.group_of_row])
    eta = rows.times(model.fixed.coef.ravel()) + fit.offset
    eta += model.fixed.intercept + rows.centre @ model.fixed.coef.ravel()
    eta += fit.covariates @ model.fixed.covariate_coef
    in_y = _correlation(rows, (fit.y - model.family.mean(eta))[caller, None])
    if in_y < _CLOSE:
        return None
    signs = np.random.default_rng(0).choice([-1, 1], (rows.n_entries, _PROJECTIONS))
    sums = rows.times(signs * training.survey.envelope.scale.reshape(-1, 1))
    in_x = _correlation(rows, sums[caller])
    if in_x * in_y < _CLOSE:
        return None
    return (
        "Rows follow each other closely, as in a recording: within groups, neighbours "
        f"correlate by {in_x:.2f} in X and by {in_y:.2f} in the residuals. The fit can "
        "then follow the drift, and predict other times poorly with intervals that are "
        "too narrow. Pass each row's place in its recording as time (--time in the "
        "command)."
    )


def _correlation(rows: Rows, table: Array) -> float:
    """Of neighbours within groups, pooled over the columns of a table (N, k).

    It is 1 less half von Neumann's ratio.
    """
    groups = rows.group_of_row
    means = rows.group_sums(table) / rows.counts[:, None]
    squares = np.square(table - means[groups]).sum()
    steps = np.square(np.diff(table, axis=0)[groups[1:] == groups[:-1]]).sum()
    return float(1 - steps / (2 * squares)) if squares > 0 else 0.0
