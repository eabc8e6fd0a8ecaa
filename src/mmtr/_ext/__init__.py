"""The compiled kernels. `mmtr._reference` has the same functions in NumPy."""

from ._kernels import (
    e_step,
    factorize,
    gram,
    group_lasso,
    lasso,
    project,
    project_gradient,
    scaled_lasso,
    score,
    whiten,
    within,
)

__all__ = [
    "e_step",
    "factorize",
    "gram",
    "group_lasso",
    "lasso",
    "project",
    "project_gradient",
    "scaled_lasso",
    "score",
    "whiten",
    "within",
]
