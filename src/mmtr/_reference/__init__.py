"""The kernels of `mmtr._ext` in plain NumPy, to be read beside the paper.

They loop over groups and form Kronecker products: clarity comes before speed.
"""

from ._clusters import cluster_mass, tfce
from ._estep import e_step
from ._group_lasso import group_lasso
from ._lasso import lasso, scaled_lasso
from ._project import project, project_gradient
from ._whiten import factorize, gram, score, whiten, within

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
