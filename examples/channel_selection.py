"""Select channels with penalty="rows": 3 of 20 carry signal, at all 8 time points.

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

n_times = 2 if quick else 8
B = np.zeros((20, n_times))
B[[2, 9, 15]] = np.random.default_rng(0).normal(size=(3, n_times))
data = make_mmtr(60, 6, B.shape, rank=1, coef=B, random_state=0)

print("true channels:", np.flatnonzero(B.any(axis=1)))
sklearn.set_config(enable_metadata_routing=True)  # hands `groups` on to MMTR
for penalty in ["lasso", "rows"]:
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
        channels = np.flatnonzero(B_hat.any(axis=1))
        print(f"{penalty:>5} by {tuning:<15}: error {error:.3f}, channels {channels}")
