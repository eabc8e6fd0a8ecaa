"""The door: the caller's data is checked here, once."""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from mmtr._utils.typing import Array, Index, Shape
from mmtr._utils.warnings import warn_caller

from . import arguments, arrays, axes, epochs, labels, matrices
from .covariates import covariate_table
from .dummy_coding import Categories
from .matrices import Layout
from .times import time_ranks

_MISSING = ("error", "impute")
_ROUNDING = 1e-3


@dataclass(frozen=True, eq=False, kw_only=True)
class Schema:
    """What the columns of a fit's data were, which new rows are held to.

    `z` is None if Z was X. A list of names is None if the table had none. An offset of
    zeros counts as none, and so do weights that only drop rows. `categories` has each
    column of the covariates before coding, if any of them had categories.
    """

    x: Layout
    z: Layout | None
    n_covariates: int
    n_extra: int
    covariate_names: list[str] | None = None
    categories: Categories = field(default_factory=dict)
    z_names: list[str] | None = None
    extra_names: list[str] | None = None
    has_offset: bool = False
    has_weights: bool = False

    @property
    def z_layout(self) -> Layout:
        """That of Z, which may be X."""
        return self.z or self.x

    @property
    def z_shape(self) -> Shape:
        """The shape of one observation of Z, as the caller has it."""
        return self.z_layout.shape


@dataclass(frozen=True, eq=False, kw_only=True)
class Inputs:
    """N checked rows, in the caller's order.

    Attributes
    ----------
    X, Z : (N, ...), in the caller's dtype, and maybe one object or Dask arrays.
    y, weights, offset : (N,). y is zero where there is none.
    covariates : (N, K)
    groups : (N,) labels, or None.
    extra_groups : for each further factor, (N,) labels.
    time : (N,), each row's place among the distinct times, or None.
    """

    X: np.ndarray
    Z: np.ndarray
    y: Array
    weights: Array
    offset: Array
    covariates: Array
    groups: np.ndarray | None
    extra_groups: list[np.ndarray]
    time: Index | None
    schema: Schema

    @classmethod
    def check(
        cls,
        X: ArrayLike,
        *,
        y: ArrayLike | None = None,
        groups: ArrayLike | None = None,
        Z: ArrayLike | None = None,
        covariates: ArrayLike | None = None,
        weights: ArrayLike | None = None,
        offset: ArrayLike | None = None,
        extra_groups: ArrayLike | None = None,
        time: ArrayLike | None = None,
        missing: object = "error",
        like: Schema | None = None,
        estimator: str = "the model",
    ) -> Self:
        """Given the schema of a fit, the rows are held to it, and filled as its were.

        Without `groups`, each of a list of Epochs to fit is a group.
        """
        impute = arguments.choice("missing", missing, _MISSING) == "impute"
        if like is None:
            x_array, x_layout = matrices.to_fit("X", X, weights=weights, impute=impute)
        else:
            x_array, x_layout = matrices.as_fitted("X", X, like.x, estimator)
        if like is None or groups is not None:
            groups = epochs.groups_of(X, groups)
        N = len(x_array)
        response = np.zeros(N) if y is None else arrays.response(y, x_array)
        z_array = x_array
        z_layout = None
        if Z is not None and (Z is not X or (like is not None and like.z is not None)):
            z_array, z_layout = (
                matrices.to_fit("Z", Z, weights=weights, impute=impute)
                if like is None
                else matrices.as_fitted("Z", Z, like.z_layout, estimator)
            )
            arrays.check_length("Z", z_array.shape, N, "X")
        table = covariate_table(covariates, N, like.categories if like else None)
        extra = labels.label_columns(extra_groups, N, "extra_groups")
        offsets = arrays.per_row("offset", offset, N, default=0.0)
        precisions = arrays.weights(weights, N)
        schema = Schema(
            x=x_layout,
            z=z_layout,
            n_covariates=table.values.shape[1],
            n_extra=len(extra),
            covariate_names=table.names,
            categories=table.categories,
            z_names=arrays.column_names(Z),
            extra_names=arrays.column_names(extra_groups),
            has_offset=bool(offsets.any()),
            has_weights=bool(((precisions != 0) & (precisions != 1)).any()),
        )
        if like is not None:
            _check_tables(schema, like, estimator)
            if like.has_offset and offset is None:
                warn_left_out("offset", estimator, default=0)
        return cls(
            X=x_array,
            Z=z_array,
            y=response,
            weights=precisions,
            offset=offsets,
            covariates=table.values,
            groups=None if groups is None else labels.label_array(groups, N),
            extra_groups=extra,
            time=None if time is None else time_ranks(time, N),
            schema=schema,
        )

    @classmethod
    def of_z(
        cls, Z: ArrayLike, *, weights: ArrayLike | None, like: Schema, estimator: str
    ) -> Self:
        """Rows of which only Z is given. It stands in for X."""
        array, _ = matrices.as_fitted("Z", Z, like.z_layout, estimator)
        return cls.check(array, weights=weights)

    def with_y(self, y: ArrayLike | None) -> Self:
        return replace(self, y=arrays.response(y, self.X))

    def with_labels(self, axis_labels: axes.AxisLabelsLike | None) -> Self:
        """With these names along X, where they are not None."""
        if axis_labels is None:
            return self
        layout = self.schema.x
        given = axes.checked_labels(axis_labels, layout.shape)
        merged = tuple(
            new or old for new, old in zip(given, layout.labels, strict=True)
        )
        return replace(
            self, schema=replace(self.schema, x=replace(layout, labels=merged))
        )

    def counting_rows(self) -> Self:
        """For a family whose weights count observations.

        Weights that add up to no more than one can only be shares, and get the mean 1.
        """
        total = self.weights.sum()
        if total > 1 + _ROUNDING:
            return self
        scale = np.count_nonzero(self.weights) / total
        return replace(self, weights=self.weights * scale)

    def without_groups(self) -> Self:
        return replace(self, groups=None, extra_groups=[])

    def take(self, rows: Index) -> Self:
        """A copy of some rows, in that order."""
        X = self.X[rows]
        return replace(
            self,
            X=X,
            Z=X if self.Z is self.X else self.Z[rows],
            y=self.y[rows],
            weights=self.weights[rows],
            offset=self.offset[rows],
            covariates=self.covariates[rows],
            groups=None if self.groups is None else self.groups[rows],
            extra_groups=[column[rows] for column in self.extra_groups],
            time=None if self.time is None else self.time[rows],
        )

    @property
    def is_lazy(self) -> bool:
        """Whether X or Z is a Dask array."""
        return arrays.is_lazy(self.X) or arrays.is_lazy(self.Z)

    @property
    def z_shape(self) -> Shape:
        """The modes of Z, a vector being a matrix of one column."""
        return arrays.as_matrix_shape(self.Z.shape[1:])


def warn_left_out(name: str, estimator: str, default: int) -> None:
    warn_caller(
        f"{name} is None, but {estimator} was fitted with {name}=. It is taken as "
        f"{default} in every row. Pass the rows' own; or {default}s, if that is meant."
    )


def _check_tables(now: Schema, then: Schema, estimator: str) -> None:
    counts = {"covariates": (now.n_covariates, then.n_covariates)}
    if now.n_extra:
        counts["extra_groups"] = (now.n_extra, then.n_extra)
    for name, (got, expected) in counts.items():
        if got != expected:
            raise ValueError(
                f"{name} has {got} columns, but {estimator} was fitted with {expected}."
            )
    for name, new, old in [
        ("covariates", now.covariate_names, then.covariate_names),
        ("Z", now.z_names, then.z_names),
        ("extra_groups", now.extra_names, then.extra_names),
    ]:
        if new and old and new != old:
            raise ValueError(
                f"{name} has the columns {new}, but {estimator} was fitted with {old}."
            )
