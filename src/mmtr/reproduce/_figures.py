"""Figure 1 and the two figures of the supplement."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from mmtr._utils.files import atomic_write
from mmtr._utils.optional import require

from ._experiments import Record, Task
from ._render import label

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def draw(name: str, records: dict[Task, Record], caption: str, path: Path) -> None:
    fitted = {task: record for task, record in records.items() if "error" not in record}
    if not fitted:
        raise ValueError(f"{name} has nothing to show, as every fit failed.")
    figure = require("matplotlib.figure", "plot").Figure(layout="constrained")
    if name == "figure1":
        _mean_coefficients(figure, fitted)
    else:
        _error_against_alpha(figure, fitted, same_scale=name == "figure-s1")
    figure.suptitle(caption, fontsize="medium", parse_math=False, wrap=True)
    with atomic_write(path) as file:
        figure.savefig(file, format="png", dpi=110)


def _mean_coefficients(figure: Figure, records: dict[Task, Record]) -> None:
    methods = list(dict.fromkeys(task.method for task in records))
    figure.set_size_inches(max(2.8 * len(methods), 6), 3.4)
    for ax, method in zip(
        figure.subplots(1, len(methods), squeeze=False)[0], methods, strict=True
    ):
        B = np.mean(
            [r["coef"] for task, r in records.items() if task.method == method], axis=0
        )
        limit = np.abs(B).max() or 1
        image = ax.imshow(B, cmap="RdBu_r", vmin=-limit, vmax=limit)
        ax.set(title=label(method), xticks=[], yticks=[])
        figure.colorbar(image, shrink=0.6)


def _error_against_alpha(
    figure: Figure, records: dict[Task, Record], same_scale: bool
) -> None:
    scenarios = list(dict.fromkeys((task.study, task.n) for task in sorted(records)))
    figure.set_size_inches(12, 6)
    axes = figure.subplots(2, 4, sharex=True, sharey=same_scale)
    for ax, (study, n) in zip(axes.flat, scenarios, strict=False):
        for method in dict.fromkeys(task.method for task in records):
            runs = [
                r
                for t, r in records.items()
                if (t.study, t.n, t.method) == (study, n, method)
            ]
            ax.scatter(
                [r["alpha"] for r in runs],
                [r["Lambda"] for r in runs],
                s=10,
                label=label(method),
            )
        ax.set_title(f"{study.shape[0]} x {study.shape[1]}, n = {n}")
    for ax in axes.flat:
        ax.set_ylim(0, ax.get_ylim()[1])
    axes[0, 0].legend()
    figure.supxlabel(r"Correlation $\alpha$")
    figure.supylabel(r"Relative error of $\Lambda$")
