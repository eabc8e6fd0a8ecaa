"""The recommended estimator for classes."""

from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import expit, softmax
from sklearn.base import ClassifierMixin
from sklearn.utils import column_or_1d

from mmtr._inputs import arguments, arrays, labels
from mmtr._inputs.inputs import Inputs
from mmtr._inputs.splits import CrossValidation
from mmtr._model.families import Binomial, Gaussian
from mmtr._results import multinomial, prediction
from mmtr._utils.typing import Array, Index, Seed

from . import tuned
from .base import ROUTED, Solution, fitted

MAX_CLASSES = 30
_LISTED_CLASSES = 5


@tuned.documents_options
class MMTRClassifierCV(ClassifierMixin, tuned.TunedModel):
    """Logistic mixed model trace regression with nothing to set.

    It chooses among the means and random effects of `MMTRCV`. Two classes are fitted by
    the Laplace approximation, and B describes the log odds of the label that sorts
    last.

    With K = 3 to 30 classes, each has a logit with a B and random effects of its own,
    and all share one covariance. The logits add up to 0. Coefficients, their errors and
    the random effects then have a first axis of length K, and `fitted_values_` a last.
    Variances are means over the classes, and `offset` is refused.

    Parameters
    ----------
    {options}

    Attributes
    ----------
    classes_ : ndarray of shape (K,)
    {tuned_attributes}
    {fitted_attributes}

    See Also
    --------
    MMTRCV : With ``family="binomial"``, for proportions out of several trials.
    GeneralizedMMTR : One fit of two classes at given penalties.

    Examples
    --------
    >>> from mmtr import MMTRClassifierCV, datasets
    >>> data = datasets.make_mmtr(30, 20, (3, 2), family="binomial", random_state=0)
    >>> model = MMTRClassifierCV().fit(data.X, data.y, groups=data.groups)
    >>> model.predict_proba(data.X, groups=data.groups).shape
    (600, 2)
    """

    __metadata_request__predict: ClassVar = ROUTED
    __metadata_request__predict_proba: ClassVar = ROUTED
    __metadata_request__decision_function: ClassVar = ROUTED

    def __init__(
        self,
        *,
        mean: str = "auto",
        isotropic: bool | str = "auto",
        tune_for: str = "known",
        robust: bool = False,
        nonlinear: bool = False,
        cv: CrossValidation = 5,
        max_rank: arguments.MaxRank = None,
        missing: str = "error",
        n_jobs: int | None = None,
        random_state: Seed = 0,
        verbose: bool = False,
    ) -> None:
        self.mean = mean
        self.isotropic = isotropic
        self.tune_for = tune_for
        self.robust = robust
        self.nonlinear = nonlinear
        self.cv = cv
        self.max_rank = max_rank
        self.missing = missing
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    def decision_function(
        self,
        X: ArrayLike,
        groups: ArrayLike | None = None,
        Z: ArrayLike | None = None,
        covariates: ArrayLike | None = None,
        *,
        offset: ArrayLike | None = None,
        extra_groups: ArrayLike | None = None,
    ) -> Array:
        """The log odds (N,) of ``classes_[1]`` under `predict_proba`.

        With more than two classes, their logits (N, K), which add up to 0.
        """
        inputs = self._check_to_predict(
            X,
            groups=groups,
            Z=Z,
            covariates=covariates,
            offset=offset,
            extra_groups=extra_groups,
        )
        model = fitted(self)
        if model.multinomial is not None:
            return multinomial.logits(model, inputs)
        return Binomial().averaged_logit(*prediction.predictor_law(model, inputs))

    def predict_proba(
        self,
        X: ArrayLike,
        groups: ArrayLike | None = None,
        Z: ArrayLike | None = None,
        covariates: ArrayLike | None = None,
        *,
        offset: ArrayLike | None = None,
        extra_groups: ArrayLike | None = None,
    ) -> Array:
        """The probability of each class, averaged over the random effects.

        Parameters
        ----------
        X, Z, covariates, offset : array-like
            As in `fit`.
        groups, extra_groups : array-like of shape (N,), and (N,) or (N, F), optional
            A known label's effects are averaged over what its rows left uncertain.
            Those of an unseen one, or of None, are averaged over the population.

        Returns
        -------
        ndarray of shape (N, K)
        """
        odds = self.decision_function(
            X, groups, Z, covariates, offset=offset, extra_groups=extra_groups
        )
        if odds.ndim == 2:
            return softmax(odds, axis=1)
        return expit(np.column_stack([-odds, odds]))

    def predict(
        self,
        X: ArrayLike,
        groups: ArrayLike | None = None,
        Z: ArrayLike | None = None,
        covariates: ArrayLike | None = None,
        *,
        offset: ArrayLike | None = None,
        extra_groups: ArrayLike | None = None,
    ) -> np.ndarray:
        """The most probable class (N,) under `predict_proba`."""
        odds = self.decision_function(
            X, groups, Z, covariates, offset=offset, extra_groups=extra_groups
        )
        classes = fitted(self).classes
        assert classes is not None
        return classes[_most_probable(odds)]

    def score(
        self,
        X: ArrayLike,
        y: ArrayLike,
        groups: ArrayLike | None = None,
        Z: ArrayLike | None = None,
        covariates: ArrayLike | None = None,
        sample_weight: ArrayLike | None = None,
        *,
        weights: ArrayLike | None = None,
        offset: ArrayLike | None = None,
        extra_groups: ArrayLike | None = None,
    ) -> float:
        """The accuracy of `predict`. A row counts by `sample_weight` * `weights`."""
        odds = self.decision_function(
            X, groups, Z, covariates, offset=offset, extra_groups=extra_groups
        )
        codes = arrays.response(self._numbers(y, fitted(self).classes), odds)
        counts = arrays.per_row("sample_weight", sample_weight, len(odds), default=1.0)
        counts *= arrays.weights(weights, len(odds))
        return float(np.average(codes == _most_probable(odds), weights=counts))

    def _solve(self, inputs: Inputs) -> Solution:
        if inputs.y.max() < 2:
            return tuned.solve(self, inputs, Binomial())
        multinomial.refuse_offset(inputs)
        totals = np.bincount(inputs.y.astype(int), inputs.weights)
        if not totals.all():
            row = np.flatnonzero(inputs.y == totals.argmin())[0]
            raise ValueError(
                f"weights is 0 in every row of one class, such as row {row}; leave "
                "those rows out."
            )
        return tuned.solve(self, inputs, Gaussian(), of_classes=True)

    def _classes(self, y: ArrayLike) -> np.ndarray:
        classes, _ = labels.encode(_label_column(y, warn=True), "y")
        if classes.dtype.kind == "f":
            arrays.numeric("y", classes)
            if len(classes) > 2 and (classes != classes.round()).any():
                raise ValueError(
                    "Unknown label type: y is continuous. For a number use MMTRCV, and "
                    "for proportions MMTRCV(family='binomial') with weights."
                )
        listed = ", ".join(map(repr, classes[:_LISTED_CLASSES].tolist()))
        if len(classes) == 1:
            raise ValueError(f"y holds one class only ({listed}), and a fit needs two.")
        if len(classes) > MAX_CLASSES:
            raise ValueError(
                f"y holds {len(classes)} classes ({listed}, ...), and at most "
                f"{MAX_CLASSES} can be fitted. Is y a number? Then use MMTRCV."
            )
        return classes

    def _numbers(self, y: ArrayLike, classes: np.ndarray | None) -> ArrayLike:
        assert classes is not None
        column = _label_column(y)
        codes = labels.look_up(column, classes, "y")
        if codes.min() < 0:
            row = int(codes.argmin())
            raise ValueError(
                f"y holds {column[row : row + 1].tolist()[0]!r} in row {row}, but the "
                f"classes are {classes.tolist()}."
            )
        return codes


def _most_probable(odds: Array) -> Index:
    """From `decision_function`."""
    return odds.argmax(axis=1) if odds.ndim == 2 else (odds > 0).astype(int)


def _label_column(y: ArrayLike | None, warn: bool = False) -> np.ndarray:
    y = arrays.required(y)
    if isinstance(y, list | tuple) and not any(map(np.ndim, y[:1])):
        return labels.label_array(y, len(y), "y")
    column = column_or_1d(y, warn=warn)
    return labels.label_array(column, len(column), "y")
