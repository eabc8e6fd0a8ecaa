"""Each coefficient given the others: generalised least squares, and its jackknife.

The work is in coordinates where the normal equations are I x = c. A unit that holds the
parts H of I and p of the residuals' c moves x by inv(I - H) p when it is left out.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mmtr._likelihood.laplace import NoModeError
from mmtr._likelihood.linear import LinearFit
from mmtr._mean.roots import inverse_root
from mmtr._model.segments import by_size
from mmtr._model.whitener import Whitener
from mmtr._utils.limits import FLOAT_BYTES, check_memory
from mmtr._utils.typing import Array, Index, Mask

from .constraints import Constraints
from .jackknife import ALONE, Coefficients, Moves
from .sample import Sample, Units

USE_MARGINAL = "use kind='marginal', which tests each entry by itself"

# The arrays of the size of the design that are held at once.
_COPIES = 8
# A coefficient is not determined if it has this much of a collinear column's.
_ALIASED = 1e-4
# With a crossed factor each unit costs a fit, so more are merged into this many.
_MAX_REFITS = 50


class _Equations(NamedTuple):
    """Weighted rows: the design Q (N, r), inv(Lambda) Q, and the residuals (N,).

    The coefficients are root (k, r) times those of Q, and Q' inv(Lambda) Q = I.
    """

    root: Array
    Q: Array
    solved: Array
    residual: Array


def check_size(sample: Sample, effect: str) -> None:
    """Refuse a fit that would be exact without one group or level, or too large."""
    rows = sample.rows
    count = rows.n_free + len(rows.entries)
    left = rows.n_obs - max(np.bincount(units.codes).max() for units in sample.units)
    needed = f"{count} coefficients"
    if effect == "within":
        count = len(sample.covariates) + len(rows.entries) + rows.n_groups - 1
        needed = f"{count} coefficients with the groups' intercepts"
    if count > left:
        raise ValueError(
            f"X has too few rows to test each entry given the others: {needed}, and "
            f"{left} rows outside the largest group or level; {USE_MARGINAL}."
        )
    if effect == "between" and count >= rows.n_groups:
        raise ValueError(
            "There are too few groups to test each entry given the others between "
            f"them: {needed}, and {rows.n_groups} groups; {USE_MARGINAL}."
        )
    check_memory(
        _COPIES * FLOAT_BYTES * rows.n_obs * (rows.n_free + len(rows.entries)),
        what=f"Testing {len(rows.entries)} entries of X together",
        remedy=USE_MARGINAL,
    )


def constraints_of(samples: list[Sample]) -> Constraints:
    """Those that the entries of X which vary obey in all these samples."""
    columns = []
    for sample in samples:
        X = sample.rows.columns(sample.rows.entries)
        if sample.model.fixed.has_intercept:
            X -= X.mean(axis=0)
        columns.append(X)
    return Constraints.of(columns)


def fit_all(sample: Sample, constraints: Constraints) -> LinearFit:
    """Of the unpenalised columns, and then the free entries of X."""
    try:
        return sample.fit(sample.rows.entries[constraints.free], with_slopes=True)
    except NoModeError as error:
        sample.fit_without_x()  # which refuses covariates that separate y
        raise ValueError(
            "X separates the values of y, so without a penalty some coefficients are "
            f"infinite, and there is no test of each entry given the others; "
            f"{USE_MARGINAL}."
        ) from error


def jackknife(sample: Sample, fit: LinearFit, constraints: Constraints) -> Coefficients:
    """Of U and the entries that obey the constraints. The fit's weights are held."""
    rows = fit.rows
    residual = fit.residuals.y
    if rows.known_tau2 is None and rows.is_exact(float(residual @ residual)):
        raise ValueError("y is fitted exactly, so there is no noise to test against.")
    scale = np.sqrt(rows.ones * rows.row_weights)[:, None]
    Q = fit.model.mean.design @ fit.root
    constraints = constraints.after(rows.n_free)
    equations = _Equations(
        root=constraints.smallest(fit.root),
        Q=scale * Q,
        solved=fit.whitener.solve(Q) / scale,
        residual=scale[:, 0] * residual,
    )
    if sample.is_crossed:
        moves = [_refitted(equations, fit, units) for units in sample.units]
        row_variance = _row_variance(equations, fit)
    else:
        moves = [_by_group(equations, rows.starts, sample.units[0])]
        row_variance = np.zeros(len(equations.root))
    is_determined = ~constraints.depends_on(~_is_determined(fit.gram, fit.root))
    return Coefficients(
        values=np.where(is_determined, constraints.smallest(fit.x), 0),
        is_determined=is_determined,
        jackknives=moves,
        row_variance=row_variance,
        root=equations.root @ inverse_root(equations.Q.T @ equations.Q)[0],
    )


def inflations(fit: LinearFit) -> Array:
    """How many times each free entry's variance (k,) grows with the other columns."""
    all_columns = np.square(fit.root).sum(axis=1) * fit.products.diagonal()[:-1]
    return all_columns[fit.rows.n_free :]


def with_few_units(samples: list[Sample], fits: list[LinearFit]) -> list[Sample]:
    """With their groups and levels merged into the same sets, if each costs a fit.

    They are dealt out by the size of their residuals, which no label or order changes.
    """
    if not samples[0].is_crossed:
        return samples
    squares = np.concatenate([fit.residuals.y for fit in fits]) ** 2
    merged = []
    for factor in zip(*[sample.units for sample in samples], strict=True):
        sizes = np.bincount(np.concatenate([own.codes for own in factor]), squares)
        sets = sizes.argsort().argsort() % _MAX_REFITS
        merged.append([Units(sets[own.codes], int(sets.max()) + 1) for own in factor])
    return [
        replace(sample, units=list(units))
        for sample, units in zip(samples, zip(*merged, strict=True), strict=True)
    ]


def _is_determined(gram: Array, root: Array) -> Mask:
    """Whether each of k columns is in no exact linear relation with others."""
    is_dropped = ~root.any(axis=1)
    norms = np.sqrt(gram.diagonal())
    aliases = norms[:, None] * (root @ (root.T @ gram[:, is_dropped]))
    n_aliases = (np.abs(aliases) > _ALIASED * norms[is_dropped]).sum(axis=1)
    return ~is_dropped & (n_aliases == 0)


def _by_group(equations: _Equations, starts: Index, units: Units) -> Moves:
    """For independent groups, whose H has no more rank than they have rows."""
    steps, losses = np.zeros((2, units.size, len(equations.root)))
    for _, rows in by_size(starts):
        Q = equations.Q[rows]
        basis = np.linalg.qr(Q.swapaxes(1, 2))[0]
        solved = (equations.solved[rows] @ basis).swapaxes(1, 2)
        groups = units.codes[rows[:, 0]]
        steps[groups], losses[groups] = _leave_out(
            equations.root,
            basis=basis,
            H=solved @ (Q @ basis),
            scores=solved @ equations.residual[rows, None],
        )
    return Moves(steps=steps, losses=losses, has_rows=units.has_rows)


def _refitted(equations: _Equations, fit: LinearFit, units: Units) -> Moves:
    """For any units, from the normal equations of the rows outside each."""
    rows = fit.rows
    covariance = fit.parameters.covariance
    W = covariance.design(rows)
    table = np.column_stack([fit.model.mean.design @ fit.root, fit.residuals.y])
    identity = np.eye(equations.Q.shape[1])[None]
    steps, losses = np.zeros((2, units.size, len(equations.root)))
    for unit in np.unique(units.codes):
        weights = np.where(units.codes != unit, rows.row_weights, 0.0)
        white = Whitener(replace(rows, weights=weights), covariance, W).whiten(table)
        gram = (white.T @ white)[None]
        steps[[unit]], losses[[unit]] = _leave_out(
            equations.root,
            basis=identity,
            H=identity - gram[:, :-1, :-1],
            scores=-gram[:, :-1, -1:],
        )
    return Moves(steps=steps, losses=losses, has_rows=units.has_rows)


def _leave_out(
    root: Array, *, basis: Array, H: Array, scores: Array
) -> tuple[Array, Array]:
    """The steps and losses (n, k) of n units.

    Each has its H (n, s, s) and p (n, s, 1) in a basis (n, r, s) of its own.
    """
    leverages, vectors = np.linalg.eigh(H)
    leverages = np.clip(leverages, 0, 1)[..., None]
    directions = root @ (basis @ vectors)
    is_lost = leverages > 1 - ALONE
    gains = np.where(is_lost, 0, 1 / np.maximum(1 - leverages, ALONE))
    steps = directions @ (gains * (vectors.swapaxes(1, 2) @ scores))
    squares = np.square(directions)
    variances = np.square(root).sum(axis=1)
    added = (squares @ (gains * leverages))[..., 0]
    losses = added / np.where(variances > 0, variances + added, 1)
    losses[(squares @ is_lost)[..., 0] > ALONE * variances] = 1
    return steps[..., 0], losses


def _row_variance(equations: _Equations, fit: LinearFit) -> Array:
    """The jackknife variance (k,) over single rows."""
    left = 1 - fit.leverages
    noise = fit.solved / np.sqrt(fit.rows.row_weights)
    scores = np.divide(noise, left, out=np.zeros(len(left)), where=left > ALONE)
    return scores**2 @ np.square(equations.solved @ equations.root.T)
