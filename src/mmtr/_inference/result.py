"""What `infer` returns."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np
from scipy.special import stdtrit

from mmtr._inputs import arguments
from mmtr._inputs.axes import AxisLabels
from mmtr._utils.optional import require
from mmtr._utils.typing import Array, Mask

from .multiple import holm

if TYPE_CHECKING:
    import pandas


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Inference:
    """Tests and intervals for the entries of B, and for the covariates.

    What has no test has an infinite `std`, an interval without ends and p-values of 1.
    Its `coef` is 0, unless one group or level alone determines it.

    Attributes
    ----------
    coef, std, dof : ndarray in the shape of B
        The unpenalised estimates, their standard errors and degrees of freedom.
    p_values, p_adjusted : ndarray in the shape of B
        Two-sided. The second bounds the chance of any false entry.
    significant : ndarray of bool in the shape of B
        Where `p_adjusted` is at most `alpha`.
    tested : ndarray of bool in the shape of B
        False for an entry that is masked, constant or collinear, or that one group or
        level alone determines.
    p_global : float
        For the hypothesis that all entries are 0.
    covariate_coef, covariate_std, covariate_p_values : ndarray of shape (K,)
        Given X if `kind` is "conditional", and without X if it is "marginal".
    smallest_p : float
        The least that `p_adjusted`, `p_global` and `slice_p_values` could have been.
    kind, alpha, n_groups, axis_labels, covariate_names
        What was asked for, and of what.
    warnings : tuple of str
        Those that `infer` gave.
    """

    kind: str
    alpha: float
    n_groups: int
    axis_labels: AxisLabels
    covariate_names: list[str] | None
    coef: Array
    std: Array
    dof: Array
    p_values: Array
    p_adjusted: Array
    p_global: float
    covariate_coef: Array
    covariate_std: Array
    covariate_p_values: Array
    smallest_p: float
    warnings: tuple[str, ...]
    _slice_p_values: list[Array] = field(repr=False)

    def __repr__(self) -> str:
        return (
            f"<Inference, {self.kind}, from {self.n_groups} groups: "
            f"{self.significant.sum()} of {self.tested.sum()} tested entries have "
            f"p_adjusted <= {self.alpha:g}; p_global = {self.p_global:.2g}>"
        )

    @property
    def tested(self) -> Mask:
        return np.isfinite(self.std)

    @property
    def significant(self) -> Mask:
        return self.p_adjusted <= self.alpha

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
        usual = {1: ["entry"], 2: ["row", "column"]}
        names = usual.get(len(shape), [f"mode_{mode}" for mode in range(len(shape))])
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
