"""Each method of the tables, set up as the paper describes."""

from typing import TypeAlias

import numpy as np

import mmtr
from mmtr import baselines
from mmtr._estimators.regressor import Regressor
from mmtr.baselines._base import Baseline

from ._protocol import OURS

Method: TypeAlias = Regressor | Baseline


def build(method: str, faces: bool, exact: bool, seed: int) -> Method:
    """The unfitted estimator for a simulation, or for the face images."""
    if method == "MMTR":
        return mmtr.MMTRIC(
            np.geomspace(1e-4, 0.05 if faces else 0.04, 10),
            np.geomspace(1e-4, 1, 10),
            max_rank=3 if faces else 5,
            fit_intercept=False,
            warm_path=not exact,
            accelerate=not exact,
            n_jobs=1,
            random_state=seed,
        )
    if method == OURS:
        return mmtr.MMTRCV(n_jobs=1, random_state=seed)
    if method == "Kruskal":
        return baselines.SparseKruskal(
            [1, 2, 3, 4, 6, 8] if faces else 5, random_state=seed
        )
    if method == "Quasi":
        return baselines.QuasiLikelihood(random_intercept=faces, random_state=seed)
    if method == "LME4":
        return baselines.RandomInterceptREML()
    correlation = {"GEE un.": "unstructured", "GEE eq.": "equicorrelated"}[method]
    return baselines.SparseGEE(correlation, fit_intercept=faces, random_state=seed)
