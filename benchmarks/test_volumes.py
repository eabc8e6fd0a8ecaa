"""One fit to 2000 volumes of 16 x 16 x 16, which should take under a minute."""

import numpy as np

from mmtr import MMTR
from mmtr.datasets import make_mmtr


def test_fit_to_volumes(benchmark):
    B = np.zeros((16, 16, 16))
    B[4:7, 4:7, 4:7] = 2
    B[10:13, 9:12, 2:5] = -2
    data = make_mmtr(100, 20, B.shape, 2, coef=B, random_state=0)
    # lambda_b is a third of the universal sqrt(2 log(P) / N).
    model = MMTR(lambda_b=0.03, lambda_l=0.1)

    benchmark.pedantic(model.fit, (data.X, data.y, data.groups), rounds=1)

    subjects = np.split(data.X, 100)
    fitted, true = (
        np.array([source.marginal_covariance(Z) for Z in subjects])
        for source in (model, data)
    )
    benchmark.extra_info.update(
        target=60.0,
        ranks=model.ranks_,
        iterations=model.n_iter_,
        nonzeros=int(np.count_nonzero(model.coef_)),
        tau2=model.tau2_,
        error_B=float(np.linalg.norm(model.coef_ - B) / np.linalg.norm(B)),
        error_Lambda=float(np.linalg.norm(fitted - true) / np.linalg.norm(true)),
    )
    assert model.converged_
    assert min(model.ranks_) > 0
