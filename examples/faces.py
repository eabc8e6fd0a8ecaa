"""The paper's model on face images, tuned by EBIC on a part of the paper's grid.

    python examples/faces.py DATA.npz

The file holds X (N x height x width, 0 to 255), y, groups and a boolean `test`.
"""

import argparse
import time

import numpy as np

from mmtr import MMTRIC

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("data")
with np.load(parser.parse_args().data) as data:
    X = data["X"] / 255
    y = data["y"]
    groups = data["groups"]
    test = data["test"]

model = MMTRIC(
    lambdas_b=[0.002, 0.004, 0.008, 0.016],
    lambdas_l=[0.05, 1.0],
    max_rank=3,
    fit_intercept=False,
    verbose=True,
)
start = time.perf_counter()
model.fit(X[~test], y[~test], groups=groups[~test])
print(f"Tuned on {model.n_samples_} images in {time.perf_counter() - start:.0f} s")
print(
    f"lambda_b {model.lambda_b_:g}, lambda_l {model.lambda_l_:g}, "
    f"ranks {model.ranks_}, {np.count_nonzero(model.coef_)} nonzero pixels"
)
mspe = np.mean(model.residuals(X[test], y[test], groups=groups[test]) ** 2)
print(f"Test MSPE {mspe:.3f}, R2 {model.score(X[test], y[test], groups[test]):.3f}")
print(
    f"y has variance {y.var():.1f}, and the paper's about 13.6: compare R2, not MSPE."
)
