"""The extended BIC by which the paper's experiments choose the penalties."""

import math

from mmtr._mean.penalties.base import Complexity
from mmtr._mean.refit import Selected, least_squares
from mmtr._mean.solver import MeanSolver
from mmtr._mean.subset import log_choose
from mmtr._model.covariance import Covariance
from mmtr._model.rows import GroupedData
from mmtr._model.whitener import Whitener

from .cycles import update_factors


def ebic(solver: MeanSolver, white: Whitener, model: Selected) -> float:
    """2 nll + k log(groups) + 2 log choose(P + c, k), with k = nonzeros + c.

    c counts the parameters outside B. The nll is taken after an unpenalised refit
    of the selected model and one unpenalised cycle for each factor. If that refit
    leaves no noise, the criterion is infinite.
    """
    engine, data, covariance = white.engine, white.data, white.covariance
    mean = least_squares(white, solver.mean, model)
    tau2 = mean.rss / data.n_rows
    if tau2 < 1e-8 * min(1.0, float(data.y.var())) or data.is_exact(mean.rss):
        return math.inf
    E = mean.residual[:, None]
    relaxed = Whitener(
        engine, data, update_factors(engine, data, covariance, E, tau2, 0.0)
    )
    nll = relaxed.nll(relaxed.squared_norm(E), tau2)
    return criterion(nll, data, covariance, solver.penalty.complexity(solver.mean.b))


def criterion(
    nll: float, data: GroupedData, covariance: Covariance, size: Complexity
) -> float:
    """The EBIC of a model with this nll."""
    # A zero factor counts as one column, as in the published experiments.
    c = sum(len(L) * max(L.shape[1], 1) for L in covariance.factors)
    c += 1 + data.U.shape[1] + (covariance.theta is not None)
    c += 0 if covariance.offset is None else covariance.rank
    choice = float(log_choose(size.candidates + c, size.chosen + c))
    return 2 * nll + (size.parameters + c) * math.log(data.n_groups) + 2 * choice
