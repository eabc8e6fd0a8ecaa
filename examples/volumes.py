"""Fit 6 x 5 x 4 volumes with one factor a mode, and flattened to 6 x 20 matrices."""

import argparse

import numpy as np

from mmtr import MMTRIC
from mmtr.datasets import make_mmtr

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--quick", action="store_true", help="search a smaller grid")
quick = parser.parse_args().quick

B = np.zeros((6, 5, 4))
B[1:3, 1:3, 1:3] = 2
data = make_mmtr(60, 10, B.shape, rank=2, coef=B, random_state=0)
subjects = np.split(data.X, 60)
Lambda = np.array([data.marginal_covariance(Z) for Z in subjects])

grid = {"lambdas_b": 3, "lambdas_l": [0.01]} if quick else {"lambdas_l": 3}
# Both have room for the truth: merging two modes of rank 2 gives one of rank 4.
for shape, max_rank in [((6, 5, 4), (2, 2, 2)), ((6, 20), (2, 4))]:
    model = MMTRIC(**grid, max_rank=max_rank)
    model.fit(data.X.reshape(-1, *shape), data.y, groups=data.groups)
    fitted = [model.marginal_covariance(Z.reshape(-1, *shape)) for Z in subjects]
    error_B = np.linalg.norm(model.coef_.ravel() - B.ravel()) / np.linalg.norm(B)
    error_Lambda = np.linalg.norm(fitted - Lambda) / np.linalg.norm(Lambda)
    print(
        f"{shape!s:>9}: relative error of B {error_B:.3f}, "
        f"of the covariance {error_Lambda:.3f}, ranks {model.ranks_}"
    )
