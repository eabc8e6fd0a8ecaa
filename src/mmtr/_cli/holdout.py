"""Whether the matrix random effects help, judged on rows that the fit has not seen."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from sklearn.base import clone

from mmtr._utils.typing import Array


def split(groups: np.ndarray, y: Array, share: float, seed: int) -> NDArray[np.bool_]:
    """Random test rows. Each group keeps a row, so that its effects are estimated."""
    shuffled = np.random.default_rng(seed).permutation(len(groups))
    spare = np.delete(shuffled, np.unique(groups[shuffled], return_index=True)[1])
    size = round(share * len(groups))
    if not 2 <= size <= len(spare):
        raise ValueError(
            f"--holdout {share:g} is {size} of the {len(groups)} rows. It must be at "
            f"least 2, and at most the {len(spare)} that leave a row in every group."
        )
    test = np.zeros(len(groups), dtype=bool)
    test[spare[:size]] = True
    if np.ptp(y[test]) == 0:
        raise ValueError("y is constant on the --holdout rows, so they have no R2.")
    return test


def compare(model: Any, inputs: dict[str, Any], test: NDArray[np.bool_]) -> str:
    """Test R2 of the model, and of it with a random intercept for the matrix effect."""
    simple = clone(model).set_params(max_rank=0)
    if "random_intercept" in simple.get_params():
        simple.set_params(random_intercept=True)
    training = {name: part[~test] for name, part in inputs.items()}
    testing = {name: part[test] for name, part in inputs.items()}
    full = clone(model).fit(**training)
    ranks = ", ".join(map(str, full.ranks_))
    scores = {
        f"Matrix random effects (ranks {ranks})": full.score(**testing),
        "Random intercept only": simple.fit(**training).score(**testing),
    }
    width = max(map(len, scores))
    title = f"Test R2 on {test.sum()} held-out rows, fitted to the other {sum(~test)}"
    lines = [f"{name:{width}}  {score:7.4f}" for name, score in scores.items()]
    return "\n".join([title, *lines])
