"""A mixed model with a kernel beside B, whose metric follows the fitted mean."""

import copy
from typing import Self

import numpy as np

from mmtr._likelihood.linear import LinearMixedModel, Parameters
from mmtr._mean.metric import ROWS_A_LANDMARK, kernel_of, learnt_metric
from mmtr._mean.terms import Features
from mmtr._model.block import Block
from mmtr._model.errors import DensePrior
from mmtr._model.rows import Rows
from mmtr._utils.typing import Array, Index

from . import constants
from .folds import Fold, fingerprints
from .problem import Study

_FEWEST_LANDMARKS = 5


def can_bend(rows: Rows, folds: list[Fold]) -> bool:
    """Whether X varies, and each fold has rows for a few landmarks."""
    least = min((len(fold.train) for fold in folds), default=0)
    return len(rows.entries) > 0 and least >= ROWS_A_LANDMARK * _FEWEST_LANDMARKS


class KernelLearner:
    """A kernel beside a linear model's terms, which can be taught another metric.

    Parameters
    ----------
    linear : a model of the study's N rows, whose terms are covariates and B.
    train : the rows that it learns from, ascending.
    metric : by default, the distances are those between standardised rows.

    Attributes
    ----------
    metric, kernel : the latest.
    model : `linear`, with the kernel's features between its terms.
    """

    def __init__(
        self,
        study: Study,
        linear: LinearMixedModel,
        train: Index,
        *,
        metric: DensePrior | None = None,
        most_landmarks: int = constants.MAX_LANDMARKS,
    ) -> None:
        rows = study.rows
        scale = np.zeros(rows.n_entries)
        scale[rows.entries] = 1 / study.x_sd[rows.entries]
        roots = (None,) * len(rows.x_shape)
        self._plain = DensePrior(shape=rows.x_shape, scale=scale, roots=roots)
        self._linear = linear
        self._weights = study.response.weights
        self._sample = _sample(study, train, most_landmarks)
        self._use(metric or self._plain)

    def taught(self, parameters: Parameters) -> Self:
        """With the metric from the slopes of its fit at these parameters."""
        b, of_kernel = self._slopes(parameters)
        slopes = (b[:, None] + of_kernel).reshape(-1, b.shape[1])
        other = copy.copy(self)
        other._use(learnt_metric(slopes, self._plain))
        return other

    def flattened(self, parameters: Parameters) -> LinearMixedModel:
        """With the plane of that fit's kernel, held as it is, in its place."""
        _, of_kernel = self._slopes(parameters)
        plane = self._linear.rows.times(of_kernel.mean(axis=1).T)
        plane = plane.reshape(self._linear.rows.y.shape)
        return self._with(Features(columns=np.empty((len(plane), 0)), held=plane))

    def _slopes(self, parameters: Parameters) -> tuple[Array, Array]:
        """For C responses: B (C, P), and the kernel's slopes (C, m, P)."""
        _, g, b = self.model.fit_at(parameters).coefficients
        slopes = [self.kernel.slopes(self._sample, own) for own in np.atleast_2d(g.T)]
        return np.atleast_2d(b.T), np.array(slopes)

    def _use(self, metric: DensePrior) -> None:
        self.metric = metric
        kernel = kernel_of(self._sample, metric)
        self.kernel, features = kernel.centred(self._linear.rows, self._weights)
        self.model = self._with(
            Features(columns=features, precision=1.0, is_random=True)
        )

    def _with(self, term: Features) -> LinearMixedModel:
        covariates, subspace = self._linear.mean.terms
        return self._linear.with_mean(covariates, term, subspace)


def _sample(study: Study, train: Index, most_landmarks: int) -> Array:
    """Centred rows of X (m, P) for the landmarks, whatever their order and labels."""
    rows = study.rows
    affordable = min(
        constants.MAX_FEATURE_NUMBERS // rows.n_rows,
        constants.MAX_LANDMARK_NUMBERS // rows.n_entries,
    )
    count = min(max(affordable, constants.LEAST_LANDMARKS), most_landmarks)
    ordered = train[np.argsort(fingerprints(rows, study.x_sd)[train], kind="stable")]
    size = min(ROWS_A_LANDMARK * count, len(train))
    chosen = np.sort(ordered[np.arange(size) * len(train) // size])
    return rows.subset(chosen).stack(Block.centred, centre=rows.centre)
