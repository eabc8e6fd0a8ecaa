"""MMTRCV's test R², for a file with X, y, groups and a boolean `test`.

python examples/held_out.py DATA.npz
"""

import argparse

import numpy as np

from mmtr import MMTRCV

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("data")
with np.load(parser.parse_args().data) as data:
    X = data["X"]
    y = data["y"]
    groups = data["groups"]
    test = data["test"]

model = MMTRCV().fit(X[~test], y[~test], groups[~test])
print(
    f"Test R2 {model.score(X[test], y[test], groups[test]):.3f}, ranks {model.ranks_}"
)
if len(model.cv_errors_l_):
    gain = 1 - model.cv_errors_l_.min() / model.cv_errors_l_[-1]
    print(f"The matrix effect lowers the cross-validated error by {gain:.1%}")
