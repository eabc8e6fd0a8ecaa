"""What `infer` returns."""

from collections.abc import Hashable
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from scipy.special import stdtrit

from mmtr._inputs import arguments
from mmtr._inputs.axes import AxisLabels
from mmtr._utils.optional import require
from mmtr._utils.typing import Array, Index, Mask

from .multiple import holm

if TYPE_CHECKING:
    import pandas


@dataclass(frozen=True, eq=False, kw_only=True)
class Question:
    """The arguments of `infer`. `by` has its two labels, in sorted order."""

    kind: str
    correction: str
    effect: str
    by: tuple[Hashable, Hashable] | None
    alpha: float


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Inference(Question):
    """Tests and intervals for the entries of B, and for the covariates.

    What has no test has an infinite `std`, an interval without ends and p-values of 1.
    Its `coef` is 0, unless one group or level alone determines it. With more than two
    classes, B and the covariates have a first axis for them, which is mode 0.

    Attributes
    ----------
    coef, std, dof : ndarray in the shape of B
        The unpenalised estimates, their standard errors and degrees of freedom. With
        `by`, these and all other results are of differences.
    p_values, p_adjusted : ndarray in the shape of B
        Two-sided. The second bounds the chance of any false entry; or, if `correction`
        is not "max", that of any finding where there is no effect.
    significant : ndarray of bool in the shape of B
        Where `p_adjusted` is at most `alpha`.
    tested : ndarray of bool in the shape of B
        False for an entry that is masked or constant, that the covariates explain, or
        that one group or level alone determines.
    clusters : list of ndarray of bool in the shape of B
        Connected regions of one sign, the most significant first. If `correction` is
        "cluster", they are all that were tested. Otherwise they make up `significant`.
    cluster_p_values : ndarray of shape (len(clusters),)
        The least `p_adjusted` in each.
    p_global : float
        For the hypothesis that all entries are 0.
    covariate_coef, covariate_std, covariate_p_values : ndarray of shape (K,)
        Given X if `kind` is "conditional", and without X if it is "marginal".
    categorical_p_values : dict
        For each covariate that several columns of 0 and 1 code, by name, the p-value of
        the hypothesis that its categories do not differ.
    smallest_p : float
        The least that `p_adjusted`, `p_global` and `slice_p_values` could have been.
    kind, correction, effect, by, alpha, n_groups, axis_labels, covariate_names
        What was asked for, and of what. `by` is None, or its two labels in order.
    warnings : tuple of str
        Those that `infer` gave.
    """

    n_groups: int
    axis_labels: AxisLabels
    covariate_names: list[str] | None
    coef: Array
    std: Array
    dof: Array
    p_values: Array
    p_adjusted: Array
    p_global: float
    cluster_p_values: Array
    covariate_coef: Array
    covariate_std: Array
    covariate_p_values: Array
    categorical_p_values: dict[str, float]
    smallest_p: float
    warnings: tuple[str, ...]
    _slice_p_values: list[Array] = field(repr=False)
    _cluster_of_entry: Index = field(repr=False)
    _has_classes: bool = field(repr=False)

    def __repr__(self) -> str:
        asked = [self.kind]
        if self.effect != "both":
            asked.append(f"{self.effect} groups")
        if self.by is not None:
            asked.append(f"{self.by[1]!r} less {self.by[0]!r}")
        if self.correction != "max":
            asked.append(f"{self.correction} correction")
        return (
            f"<Inference, {', '.join(asked)}, from {self.n_groups} groups: "
            f"{self.significant.sum()} of {self.tested.sum()} tested entries have "
            f"p_adjusted <= {self.alpha:g}; p_global = {self.p_global:.2g}>"
        )

    @property
    def tested(self) -> Mask:
        return np.isfinite(self.std)

    @property
    def significant(self) -> Mask:
        return self.p_adjusted <= self.alpha

    @cached_property
    def clusters(self) -> list[Mask]:
        return [self._cluster_of_entry == c for c in range(len(self.cluster_p_values))]

    def interval(self, level: float = 0.95) -> tuple[Array, Array]:
        """The lower and the upper ends, in the shape of B, of each entry's interval."""
        level = arguments.probability("level", level)
        half = self.std * stdtrit(self.dof, (1 + level) / 2)
        return self.coef - half, self.coef + half

    def slice_p_values(self, mode: int, *, adjusted: bool = False) -> Array:
        """For each slice of B, the p-value of the hypothesis that all of it is 0.

        Parameters
        ----------
        mode : int
            0 for the rows of B, 1 for its columns, and so on; -1 for its last mode.
            With more than two classes, 0 is for those, and 1 for the rows.
        adjusted : bool, default=False
            Whether to adjust for testing all the slices of that mode, by Holm's method.

        Returns
        -------
        ndarray of shape (B.shape[mode],)
        """
        ndim = self.coef.ndim
        if not arguments.is_integer(mode) or not -ndim <= mode < ndim:
            raise ValueError(
                f"mode must be an integer from 0 to {ndim - 1}, as B has the shape "
                f"{self.coef.shape}, got {mode!r}."
            )
        p_values = self._slice_p_values[mode].copy()
        if arguments.flag("adjusted", adjusted):
            is_tested = np.moveaxis(self.tested, mode, 0).reshape(len(p_values), -1)
            places = is_tested.any(axis=1)
            p_values[places] = holm(p_values[places])
        return p_values

    def to_frame(self, level: float = 0.95) -> "pandas.DataFrame":
        """A table with a row for each entry of B, in the order of ``coef.ravel()``.

        Its first columns name the entry along each mode, by `axis_labels` or else by
        position: "row" and "column" for a matrix, "entry" for a vector, and otherwise
        "mode_0" and so on. Then come coef, std, the interval's lower and upper ends at
        this `level`, p_value, p_adjusted and tested.
        """
        pandas = require("pandas", extra="io")
        shape = self.coef.shape
        first = ["class"] if self._has_classes else []
        n_modes = len(shape) - len(first)
        usual = {1: ["entry"], 2: ["row", "column"]}
        names = first + usual.get(n_modes, [f"mode_{mode}" for mode in range(n_modes)])
        places = np.unravel_index(np.arange(self.coef.size), shape)
        columns = {
            name: own if labels is None else [labels[i] for i in own]
            for name, labels, own in zip(names, self.axis_labels, places, strict=True)
        }
        lower, upper = self.interval(level)
        values = {
            "coef": self.coef,
            "std": self.std,
            "lower": lower,
            "upper": upper,
            "p_value": self.p_values,
            "p_adjusted": self.p_adjusted,
            "tested": self.tested,
        }
        return pandas.DataFrame(columns | {k: v.ravel() for k, v in values.items()})
