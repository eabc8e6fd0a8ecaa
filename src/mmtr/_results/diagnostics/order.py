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
    in_y = _correlation(rows, _marginal_residuals(fit)[caller])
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


def _marginal_residuals(fit: CheckedFit) -> Array:
    """From the linear mean: (N, 1), or (N, K) for the logits of K classes."""
    rows = fit.training.rows
    etas = []
    for own in fit.model.by_class:
        b = own.fixed.coef.ravel()
        eta = rows.times(b) + fit.offset + own.fixed.intercept + rows.centre @ b
        etas.append(eta + fit.covariates @ own.fixed.covariate_coef)
    y = fit.y[:, None]
    if fit.model.multinomial is not None:
        y = fit.model.multinomial.link.targets[fit.y.astype(int)]
    return y - fit.model.family.mean(np.column_stack(etas))


def _correlation(rows: Rows, table: Array) -> float:
    """Of neighbours within groups, pooled over the columns of a table (N, k).

    It is 1 less half von Neumann's ratio.
    """
    groups = rows.group_of_row
    means = rows.group_sums(table) / rows.counts[:, None]
    squares = np.square(table - means[groups]).sum()
    steps = np.square(np.diff(table, axis=0)[groups[1:] == groups[:-1]]).sum()
    return float(1 - steps / (2 * squares)) if squares > 0 else 0.0
