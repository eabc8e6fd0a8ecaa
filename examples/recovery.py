"""Draw the README's picture: python examples/recovery.py docs/images/recovery.png.

A simulated B stands beside its estimates by mmtr and by a ridge that ignores subjects.
"""

import argparse

import matplotlib.pyplot as plt
import numpy as np
from sklearn.linear_model import RidgeCV

import mmtr

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("output", nargs="?", default="recovery.png")
parser.add_argument("--quick", action="store_true", help="fewer folds, a lower rank")
options = parser.parse_args()

B = np.zeros((10, 10))
B[1:4, 1:5] = 1
B[6:9, 5:9] = -0.75
data = mmtr.datasets.make_mmtr(30, 20, B.shape, rank=2, coef=B, random_state=0)
model = mmtr.MMTRCV(cv=2, max_rank=2) if options.quick else mmtr.MMTRCV()
model.fit(data.X, data.y, data.groups)
ridge = RidgeCV(alphas=np.geomspace(0.1, 1e4, 30))
ridge.fit(data.X.reshape(len(data.X), -1), data.y)

panels = {"True B": B}
for name, estimate in [("mmtr", model.coef_), ("Ridge", ridge.coef_.reshape(B.shape))]:
    error = np.linalg.norm(estimate - B) / np.linalg.norm(B)
    panels[f"{name}: relative error {error:.2f}"] = estimate
print(*panels, sep="\n")

figure, axes = plt.subplots(ncols=len(panels), figsize=(9, 2.9), layout="constrained")
limit = max(np.abs(values).max() for values in panels.values())
for ax, (title, values) in zip(axes, panels.items(), strict=True):
    picture = ax.imshow(values, cmap="RdBu_r", vmin=-limit, vmax=limit)
    ax.set(title=title, xticks=[], yticks=[])
figure.colorbar(picture, ax=axes, label="Effect on y")
figure.savefig(options.output, dpi=90)
