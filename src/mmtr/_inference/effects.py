"""Samples with only the variation of X within groups, or only that between them."""

import math
from dataclasses import replace

import numpy as np

from mmtr._inputs.storing import make_rows
from mmtr._model.covariance import Covariance
from mmtr._model.rows import Rows
from mmtr._model.terms import Intercept, Kronecker
from mmtr._utils.limits import FLOAT_BYTES, check_memory
from mmtr._utils.typing import Array

from .sample import EXPLAINED, Sample

# The arrays of the size of Z that are held at once while it is centred.
_Z_COPIES = 4


def within(sample: Sample) -> Sample:
    """With X, Z and the covariates less their groups' means.

    For a normal y, that is the same as a free intercept for each group.
    """
    rows = sample.rows
    X = rows.columns(np.arange(rows.n_entries))
    Z = None
    if sample.covariance.has_slopes and not rows.z_is_x:
        given = sample.inputs.Z
        check_memory(_Z_COPIES * FLOAT_BYTES * given.size, "Centring Z", "shrink Z")
        Z = _deviations(sample, np.asarray(given, dtype=float)[sample.order])
    U = rows.U.copy()
    U[:, sample.covariates] = _deviations(sample, U[:, sample.covariates])
    return replace(
        sample,
        rows=_rows_of(sample, X=_deviations(sample, X), Z=Z, U=U),
        covariance=_covariance_within(sample, X),
        scaling=replace(sample.scaling, centre=np.zeros_like(sample.scaling.centre)),
    )


def between(sample: Sample) -> Sample:
    """With the groups' means in place of X and the covariates, and no slopes."""
    rows = sample.rows
    X = _means(sample, rows.columns(np.arange(rows.n_entries)))
    return replace(
        sample,
        rows=_rows_of(sample, X=X, Z=None, U=_means(sample, rows.U)),
        covariance=sample.covariance.without_slopes(),
    )


def group_means(rows: Rows, A: Array, weights: Array) -> Array:
    """For each row of A (N, c), its group's mean under these weights (N,)."""
    totals = rows.group_sums(weights)[:, None]
    return (rows.group_sums(weights[:, None] * A) / totals)[rows.group_of_row]


def _covariance_within(sample: Sample, X: Array) -> Covariance:
    """With an intercept that is each group's at its means of X (N, P) and Z.

    It is independent of the slopes, so that nothing of it can reach B.
    """
    covariance = sample.covariance
    W = covariance.intercept_design[None]
    if covariance.has_slopes:
        W = _means(sample, covariance.design(sample.standardized_rows()))
    shifts = _means(sample, X @ sample.model.fixed.coef.reshape(-1, 1))
    variance = np.square(W).sum(axis=1).mean() + shifts.var() / sample.model.tau2
    without_loadings = covariance.with_term(Kronecker(covariance.factors))
    return without_loadings.with_term(Intercept(math.sqrt(variance)))


def _rows_of(sample: Sample, *, X: Array, Z: Array | None, U: Array) -> Rows:
    """Its rows with these arrays, which are in their order. A Z of None is X."""
    rows = sample.rows
    X = X.reshape(len(X), *rows.x_shape)
    inputs = replace(sample.inputs, X=X, Z=X if Z is None else Z)
    return replace(
        make_rows(inputs, order=np.arange(len(X)), starts=rows.starts, U=U),
        y=rows.y,
        entries=rows.entries,
        levels=rows.levels,
        noise_floor=rows.noise_floor,
    )


def _means(sample: Sample, A: Array) -> Array:
    return _or_zero(group_means(sample.rows, A, sample.response.weights), beside=A)


def _deviations(sample: Sample, A: Array) -> Array:
    """A (N, ...) less its groups' means."""
    flat = A.reshape(len(A), -1)
    means = group_means(sample.rows, flat, sample.response.weights)
    return _or_zero(flat - means, beside=flat).reshape(A.shape)


def _or_zero(part: Array, beside: Array) -> Array:
    """With 0 in those columns (N, c) that are only the rounding error of `beside`."""
    is_real = np.linalg.norm(part, axis=0) > EXPLAINED * np.linalg.norm(beside, axis=0)
    return part * is_real
