"""Fit a dense 10 x 10 B of rank 2 with penalty="nuclear".

EBIC finds the structure, at a penalty that also shrinks B. Held-out groups choose
a smaller penalty, which gives the smaller error.
"""

import argparse

import numpy as np
import sklearn
from sklearn.model_selection import GridSearchCV, GroupShuffleSplit

from mmtr import MMTR, MMTRIC
from mmtr.datasets import make_mmtr

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--quick", action="store_true", help="a smaller B")
quick = parser.parse_args().quick

rng = np.random.default_rng(0)
side = 5 if quick else 10
B = rng.normal(size=(side, 2)) @ rng.normal(size=(2, side))
data = make_mmtr(40, 6, B.shape, rank=1, coef=B, random_state=0)

sklearn.set_config(enable_metadata_routing=True)  # hands `groups` on to MMTR
for penalty in ["lasso", "nuclear"]:
    by_ebic = MMTRIC(lambdas_l=[0.1], penalty=penalty, max_rank=2)
    held_out = GridSearchCV(
        MMTR(lambda_l=0.1, penalty=penalty, max_rank=2),
        {"lambda_b": [0.003, 0.01, 0.03, 0.1]},
        cv=GroupShuffleSplit(1, random_state=0),
    )
    for model in (by_ebic, held_out):
        model.fit(data.X, data.y, groups=data.groups)
    for tuning, B_hat in [
        ("EBIC", by_ebic.coef_),
        ("held-out groups", held_out.best_estimator_.coef_),
    ]:
        error = np.linalg.norm(B_hat - B) / np.linalg.norm(B)
        rank = np.linalg.matrix_rank(B_hat)
        print(f"{penalty:>7} by {tuning:<15}: error {error:.3f}, rank {rank}")
