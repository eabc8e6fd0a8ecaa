"""One test of all the columns that code a categorical covariate."""

import numpy as np
from scipy.special import fdtrc

from mmtr._mean.roots import inverse_root
from mmtr._utils.typing import Array, Index

from .jackknife import Estimates
from .multiple import holm

# T² is too liberal if a category has fewer degrees of freedom, as from three groups.
_LEAST_DOF = 3


def find(covariates: Array, names: list[str] | None) -> dict[str, Index]:
    """The columns of each such covariate in a table (N, K), if it has several.

    They stand side by side and hold 0 and 1. No row has two 1s, and those of the first
    category have none. Columns that are named as ``site=Oslo`` must also agree before
    the sign, which gives the name.
    """
    names = names or [f"covariates[{k}]" for k in range(covariates.shape[1])]
    stems = [name.partition("=")[0] if "=" in name else None for name in names]
    runs: list[list[int]] = []
    for k in range(len(names)):
        is_named_alike = k > 0 and stems[k] == stems[k - 1]
        if is_named_alike and _are_indicators(covariates[:, [*runs[-1], k]]):
            runs[-1].append(k)
        else:
            runs.append([k])
    found: dict[str, Index] = {}
    for run in runs:
        if len(run) > 1 and not covariates[:, run].any(axis=1).all():
            name = stems[run[0]]
            if not name or name in found:
                name = ", ".join(names[k] for k in run)
            found[name] = np.array(run)
    return found


def joint_p_value(estimates: Estimates) -> float:
    """For the hypothesis that all those with a test are 0, by Hotelling's T².

    With a crossed factor, or too few degrees of freedom, it is Bonferroni's bound.
    """
    tested = estimates.take(np.flatnonzero(estimates.is_tested))
    count = len(tested.values)
    bound = float(holm(tested.p_values).min(initial=1))
    if not count or len(tested.jackknives) > 1 or tested.dof.min() < _LEAST_DOF:
        return bound
    errors = tested.jackknives[0].errors
    whitener, _ = inverse_root(errors.T @ errors)
    if whitener.shape[1] < count or (dof := _dof(errors @ whitener)) < count:
        return bound
    left = dof - count + 1
    squares = np.square(tested.values @ whitener).sum()
    return float(fdtrc(count, left, squares * left / (dof * count)))


def _dof(errors: Array) -> float:
    """One less than the effective number of units, from their whitened errors (n, q).

    That is how many normal units, all alike, would have as uneven leverages on average.
    Unlike each column's own, it does not depend on which category comes first.
    """
    n, q = errors.shape
    leverages = np.square(errors).sum(axis=1)
    return min(q * (q + 2) / float(leverages @ leverages) - 2, n) - 1


def _are_indicators(columns: Array) -> bool:
    return bool(np.isin(columns, [0, 1]).all() and columns.sum(axis=1).max() <= 1)
