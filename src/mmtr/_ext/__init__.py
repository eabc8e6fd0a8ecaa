"""The compiled kernels. `mmtr._reference` has the same functions in NumPy."""

from ._kernels import (
    cluster_mass,
    e_step,
    factorize,
    gram,
    group_lasso,
    lasso,
    project,
    project_gradient,
    scaled_lasso,
    score,
    tfce,
    whiten,
    within,
)

__all__ = [
    "cluster_mass",
    "e_step",
    "factorize",
    "gram",
    "group_lasso",
    "lasso",
    "project",
    "project_gradient",
    "scaled_lasso",
    "score",
    "tfce",
    "whiten",
    "within",
]
