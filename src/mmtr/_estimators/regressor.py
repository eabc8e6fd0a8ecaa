"""The methods of an estimator whose y is a number."""

from typing import ClassVar

from numpy.typing import ArrayLike
from sklearn.base import RegressorMixin
from sklearn.metrics import r2_score

from mmtr._inputs import arguments, arrays
from mmtr._model.families import FAMILIES
from mmtr._results import prediction
from mmtr._utils.typing import Array

from .base import ROUTED, MixedModel, fitted


def needs_positive_y(family: object) -> bool:
    """For scikit-learn's tags, which are read before the arguments are checked."""
    known = FAMILIES.get(family) if isinstance(family, str) else None
    return known is not None and not known.is_normal


class Regressor(RegressorMixin, MixedModel):
    __metadata_request__predict: ClassVar = ROUTED | {
        "weights": True,
        "return_std": True,
    }

    def predict(
        self,
        X: ArrayLike,
        groups: ArrayLike | None = None,
        Z: ArrayLike | None = None,
        covariates: ArrayLike | None = None,
        *,
        weights: ArrayLike | None = None,
        offset: ArrayLike | None = None,
        extra_groups: ArrayLike | None = None,
        return_std: bool = False,
    ) -> Array | tuple[Array, Array]:
        """Predict the mean of y, with the random effects of known groups and levels.

        Outside the normal family, it is averaged over what is not known of them.

        Parameters
        ----------
        X, Z, covariates, offset : array-like
            As in `fit`. An xarray is aligned with the fit's by its coordinates.
        groups, extra_groups : array-like of shape (N,), and (N,) or (N, F), optional
            None, a missing label or one that the fit has not seen gives the
            population prediction.
        weights : array-like of shape (N,), optional
            Those of the new rows, which only `return_std` needs.
        return_std : bool, default=False
            Also return the standard deviation of a new response about its
            prediction. It counts the noise and the uncertainty of the random effects
            and of the coefficients, and roughly that of the factors.

        Returns
        -------
        y : ndarray of shape (N,)
        std : ndarray of shape (N,)
            Only if `return_std`.
        """
        inputs = self._check_to_predict(
            X,
            groups=groups,
            Z=Z,
            covariates=covariates,
            weights=weights,
            offset=offset,
            extra_groups=extra_groups,
        )
        if return_std:
            if not fitted(self).family.is_count:
                self._expect_weights(weights)
            return prediction.predict_with_std(fitted(self), inputs)
        return prediction.predict(fitted(self), inputs)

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
        """R² of `predict`. Each row counts by `sample_weight` times `weights`."""
        inputs = self._check_to_predict(
            X,
            groups=groups,
            Z=Z,
            covariates=covariates,
            weights=weights,
            offset=offset,
            extra_groups=extra_groups,
        ).with_y(y)
        counts = arrays.per_row(
            "sample_weight", sample_weight, len(inputs.y), default=1.0
        )
        predicted = prediction.predict(fitted(self), inputs)
        return float(
            r2_score(inputs.y, predicted, sample_weight=counts * inputs.weights)
        )

    def residuals(
        self,
        X: ArrayLike,
        y: ArrayLike,
        groups: ArrayLike | None = None,
        Z: ArrayLike | None = None,
        covariates: ArrayLike | None = None,
        *,
        offset: ArrayLike | None = None,
        extra_groups: ArrayLike | None = None,
        kind: str = "conditional",
    ) -> Array:
        """y less its prediction; kind="marginal" leaves the random effects out."""
        arguments.choice("kind", kind, ["conditional", "marginal"])
        inputs = self._check(
            X,
            groups=groups,
            Z=Z,
            covariates=covariates,
            offset=offset,
            extra_groups=extra_groups,
        ).with_y(y)
        if kind == "marginal":
            inputs = inputs.without_groups()
        return inputs.y - prediction.predict(fitted(self), inputs)
