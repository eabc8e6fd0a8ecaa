"""The paper's competitors, as scikit-learn estimators."""

from ._gee import SparseGEE
from ._kruskal import SparseKruskal
from ._mixed import RandomInterceptREML, TwoStepKronecker
from ._quasi import QuasiLikelihood

__all__ = [
    "QuasiLikelihood",
    "RandomInterceptREML",
    "SparseGEE",
    "SparseKruskal",
    "TwoStepKronecker",
]
