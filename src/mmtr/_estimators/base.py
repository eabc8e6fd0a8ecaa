"""What all estimators share: arguments in, a `FittedModel` out, and its methods."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted, validate_data

from mmtr._inputs import arguments, arrays, labels
from mmtr._inputs.axes import AxisLabelsLike
from mmtr._inputs.inputs import Inputs, warn_left_out
from mmtr._inputs.training import Training
from mmtr._likelihood.laplace import NoModeError
from mmtr._model.estimate import ClassLink, Estimate
from mmtr._model.noise import Robustness
from mmtr._results import calibration, multinomial, prediction, simulation
from mmtr._results.diagnostics import diagnose
from mmtr._results.diagnostics.extrapolation import far_rows
from mmtr._results.fitted import FittedModel, Tuning
from mmtr._results.from_estimate import fitted_model
from mmtr._results.summary import summarize
from mmtr._results.variance_components import variance_components
from mmtr._utils.limits import check_memory
from mmtr._utils.threads import one_blas_thread
from mmtr._utils.typing import Array, Factors, Seed
from mmtr._utils.warnings import warn_caller

from . import attributes

if TYPE_CHECKING:
    import pandas

ROUTED = dict.fromkeys(["groups", "Z", "covariates", "offset", "extra_groups"], True)


@dataclass(frozen=True, eq=False, kw_only=True)
class Solution:
    """What an estimator's own solver found; see `FittedModel` for the next three.

    With more than two classes, `estimate` is the first's, and `others` are the rest.
    """

    training: Training
    estimate: Estimate
    penalties: Mapping[str, float] = field(default_factory=dict)
    tuning: Tuning = field(default_factory=dict)
    robustness: Robustness | None = None
    others: Sequence[Estimate] = ()
    link: ClassLink | None = None

    def model(self, estimator: str) -> tuple[FittedModel, Array]:
        """The fit, and its fitted values: (N,), or each class's probability (N, K)."""
        training = self.training
        model = fitted_model(training, self.estimate, estimator)
        if self.link is None:
            values = prediction.fitted_values(model, training)
        else:
            models = [
                model,
                *(fitted_model(training, own, estimator) for own in self.others),
            ]
            model = multinomial.joined(models, self.link, np.zeros(len(model.labels)))
            values = multinomial.probabilities(model, training.inputs)
        model = replace(
            model,
            penalties=self.penalties,
            tuning=self.tuning,
            robustness=self.robustness,
        )
        return model, values


class MixedModel(BaseEstimator, ABC):
    """A mixed model trace regression."""

    __metadata_request__fit: ClassVar = ROUTED | {"weights": True, "axis_labels": True}
    __metadata_request__score: ClassVar = ROUTED | {"weights": True}

    missing: str = "error"

    def __init_subclass__(cls, **kwargs: object) -> None:
        super().__init_subclass__(**kwargs)
        if cls.__doc__:
            cls.__doc__ = cls.__doc__.replace(
                "{fitted_attributes}", attributes.DOCUMENTATION
            )

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.three_d_array = True
        tags.input_tags.allow_nan = str(self.missing) == "impute"
        return tags

    @abstractmethod
    def _solve(self, inputs: Inputs) -> Solution:
        """Check the arguments, and fit."""

    def fit(
        self,
        X: ArrayLike,
        y: ArrayLike,
        groups: ArrayLike | None = None,
        Z: ArrayLike | None = None,
        covariates: ArrayLike | None = None,
        *,
        weights: ArrayLike | None = None,
        offset: ArrayLike | None = None,
        extra_groups: ArrayLike | None = None,
        axis_labels: AxisLabelsLike | None = None,
    ) -> Self:
        """Fit the model. If this fails, an earlier fit stays as it was.

        Parameters
        ----------
        X : array-like of shape (N, P_1, ..., P_d)
            One vector, matrix or array for each row. An entry that is NaN in every row
            is left out. A Dask array stays on its workers. MNE's Epochs, or a list of
            them, are lined up by channel and time, without bad or auxiliary channels.
        y : array-like of shape (N,)
        groups : array-like of shape (N,), optional
            Each row's subject: any hashable labels, in any order. Without it, no
            random effects are fitted. A list of Epochs may have one label for each,
            which by default is its place in the list.
        Z : array-like of shape (N, Q_1, ..., Q_e), optional
            The covariates of the random effects. Defaults to X.
        covariates : array-like of shape (N, K), optional
            Fixed effects that are not penalised. In a DataFrame, a column of text or
            categories becomes an indicator for each level but the first, as sorted.
        weights : array-like of shape (N,), optional
            Precision weights, as in lme4: a row's noise variance is tau2 / weight. For
            a binomial y, they are the numbers of trials; for counts, they multiply
            each row's log-likelihood. A row of weight 0 is dropped.
        offset : array-like of shape (N,), optional
            Added to the linear predictor.
        extra_groups : array-like of shape (N,) or (N, F), optional
            The labels of further factors, such as stimuli or visits, each with random
            intercepts. One whose labels each occur in a single group is nested, and any
            other is crossed. `MMTR` and `MMTRIC` refuse them.
        axis_labels : sequence, optional
            For each mode of X, a sequence of names or None. By default they are an
            xarray's coordinates or a table's columns.

        Returns
        -------
        self
        """
        return self._fit(
            X,
            y,
            axis_labels,
            groups=groups,
            Z=Z,
            covariates=covariates,
            weights=weights,
            offset=offset,
            extra_groups=extra_groups,
        )

    def _fit(
        self,
        X: ArrayLike,
        y: ArrayLike,
        axis_labels: AxisLabelsLike | None,
        **others: ArrayLike | None,
    ) -> Self:
        """`others` are those of `Inputs.check`."""
        classes = self._classes(y)
        y = self._numbers(y, classes)
        inputs = Inputs.check(
            X, y=y, **others, missing=self.missing, like=None, estimator="the model"
        )
        inputs = inputs.with_labels(axis_labels)
        probe = copy.copy(self)
        validate_data(probe, X, skip_check_array=True)
        features = getattr(probe, "feature_names_in_", None)
        try:
            with one_blas_thread():
                solution = self._solve(inputs)
                model, fitted_values = solution.model(type(self).__name__)
                model = replace(model, classes=classes)
                findings = diagnose(
                    solution.training,
                    model,
                    fitted_values,
                    tried_intercept=getattr(self, "random_intercept", True),
                )
        except NoModeError as error:
            raise ValueError(
                f"The fit broke down: {error}. The model probably separates y, or the "
                "counts or weights are huge. Lower max_rank, raise the penalties, "
                "scale the weights down, or fit the log of large counts."
            ) from error
        except np.linalg.LinAlgError as error:
            raise ValueError(
                f"The fit broke down: {error}. X or Z is probably far from centred or "
                "its entries differ widely in scale; standardise it. Or else the rows "
                "are too few for the model."
            ) from error
        model = replace(
            model,
            feature_names=None if features is None else list(features),
            warnings=findings,
        )
        self._hold(model)
        self.fitted_values_ = fitted_values
        self._warn(model)
        return self

    def summary(self) -> str:
        """The fit as text: what was chosen, variances, coefficients and warnings."""
        return summarize(fitted(self))

    def variance_components(self) -> "pandas.DataFrame":
        """Every variance and correlation, as lme4's ``as.data.frame(VarCorr(fit))``.

        The groups' intercept is that where Z is 0, whereas `intercept_variance_` is
        taken at `z_center_`. Pairs whose covariance is 0 are left out. It needs pandas.

        Returns
        -------
        DataFrame
            "grp" is "groups", a further factor or "Residual". A row with "var1" alone
            has that effect's variance in "vcov", and its standard deviation in "sdcor".
            A row with "var2" too has the pair's covariance and correlation.
        """
        return variance_components(fitted(self))

    def local_coef(self, X: ArrayLike) -> Array:
        """The population's slopes at each row, on the scale of the link.

        They are `coef_` in every row, unless the fit has a nonlinear part.

        Parameters
        ----------
        X : array-like of shape (N, P_1, ..., P_d)

        Returns
        -------
        ndarray of shape (N, *coef_.shape)
        """
        return prediction.local_slopes(fitted(self), x_alone(self, X))

    def calibrate(
        self,
        X: ArrayLike,
        y: ArrayLike,
        groups: ArrayLike,
        Z: ArrayLike | None = None,
        covariates: ArrayLike | None = None,
        *,
        weights: ArrayLike | None = None,
        offset: ArrayLike | None = None,
        extra_groups: ArrayLike | None = None,
    ) -> Self:
        """Estimate the random effects of new groups from a few rows, with no refit.

        The arguments are as in `fit`. No label of `groups` may be in `groups_` yet. A
        level of `extra_groups` keeps its effect if it is known, and gets one if not.

        Returns
        -------
        model
            A copy whose `groups_` end with the new ones. This model is not changed.
        """
        model = fitted(self)
        inputs = new_rows(
            self,
            X,
            y,
            groups=groups,
            Z=Z,
            covariates=covariates,
            weights=weights,
            offset=offset,
            extra_groups=extra_groups,
        )
        calibrated = copy.copy(self)
        for name, value in self.get_params(deep=False).items():
            setattr(calibrated, name, attributes.copied(value))
        with one_blas_thread():
            calibrated._hold(calibration.calibrate(model, inputs))
        if hasattr(self, "fitted_values_"):
            calibrated.fitted_values_ = self.fitted_values_.copy()
        return calibrated

    def simulate(
        self,
        X: ArrayLike,
        groups: ArrayLike | None = None,
        Z: ArrayLike | None = None,
        covariates: ArrayLike | None = None,
        *,
        weights: ArrayLike | None = None,
        offset: ArrayLike | None = None,
        extra_groups: ArrayLike | None = None,
        conditional: bool = False,
        random_state: Seed = None,
    ) -> np.ndarray:
        """Draw responses from the fitted model.

        Parameters
        ----------
        X, groups, Z, covariates, weights, offset, extra_groups : array-like
            As in `fit`. Without labels, every row is its own group or level.
        conditional : bool, default=False
            Whether known groups and levels keep their estimated random effects.
            Otherwise all get new ones.
        random_state : int or Generator, optional

        Returns
        -------
        ndarray of shape (N,)
        """
        model = fitted(self)
        inputs = self._check(
            X,
            groups=groups,
            Z=Z,
            covariates=covariates,
            weights=weights,
            offset=offset,
            extra_groups=extra_groups,
        )
        if not model.family.is_count and model.multinomial is None:
            self._expect_weights(weights)
        y = simulation.simulate(
            model,
            inputs,
            conditional=arguments.flag("conditional", conditional),
            rng=arguments.generator(random_state),
        )
        if model.classes is None:
            return y
        return model.classes[(y if model.multinomial else y > 0.5).astype(int)]

    def marginal_covariance(
        self, Z: ArrayLike, *, weights: ArrayLike | None = None
    ) -> Array:
        """The m x m covariance of one group's responses, given its m rows of Z.

        Outside the normal family it is that of their linear predictors. The intercepts
        of `extra_groups` are left out.
        """
        model = fitted(self)
        inputs = Inputs.of_z(
            Z, weights=weights, like=model.schema, estimator=model.estimator
        )
        if model.is_normal:
            self._expect_weights(weights)
        return prediction.marginal_covariance(model, inputs)

    def random_effect_covariance(self, group: Hashable) -> Array:
        """The conditional covariance of ``random_effects_[i].ravel()`` for one label.

        As in lme4, the parameters are taken as known.
        """
        model = fitted(self)
        (code,) = labels.look_up(
            labels.label_array(np.fromiter([group], dtype=object), 1), model.labels
        )
        if code < 0:
            raise ValueError(f"group {group!r} is not in groups_.")
        size = len(model.scaling.centre)
        check_memory(
            8 * size**2, f"The covariance of {size} entries of Z", "use factors_"
        )
        slopes = model.slopes_of(np.eye(model.covariance.width))
        return model.tau2 * model.effects.groups.covariance(code, slopes)

    # These two can be far larger than the rest of the model, so they wait for a use.
    @cached_property
    def covariances_(self) -> Factors:
        return self._fitted.mode_covariances()

    @cached_property
    def random_effects_(self) -> Array:
        return self._fitted.random_effects()

    def _hold(self, model: FittedModel) -> None:
        """Take this fit in place of any other."""
        kept = {name: value for name, value in vars(self).items() if name[-1] != "_"}
        self.__dict__ = kept | attributes.attributes(model)
        self._fitted = model

    def _check(self, X: ArrayLike, **others: ArrayLike | None) -> Inputs:
        """New rows, held to those of the fit. `others` are those of `Inputs.check`."""
        model = fitted(self)
        if hasattr(X, "columns") or model.feature_names is not None:
            probe = copy.copy(self)
            if model.feature_names is not None:  # the attribute may have been edited
                probe.feature_names_in_ = np.array(model.feature_names, dtype=object)
            validate_data(probe, X, skip_check_array=True, reset=False)
        return Inputs.check(X, **others, like=model.schema, estimator=model.estimator)

    def _check_to_predict(self, X: ArrayLike, **others: ArrayLike | None) -> Inputs:
        """The same, with a warning about rows that lie far outside those of the fit."""
        inputs = self._check(X, **others)
        if finding := far_rows(fitted(self), inputs):
            warn_caller(finding)
        return inputs

    def _expect_weights(self, weights: ArrayLike | None) -> None:
        """For a call whose result depends on the rows' noise."""
        model = fitted(self)
        if weights is None and model.schema.has_weights:
            warn_left_out("weights", model.estimator, default=1)

    def _classes(self, y: ArrayLike) -> np.ndarray | None:
        """The labels that y holds, if it is not a number."""
        return None

    def _numbers(self, y: ArrayLike, classes: np.ndarray | None) -> ArrayLike:
        """y as the family sees it."""
        return arrays.required(y)

    def _warn(self, model: FittedModel) -> None:
        for finding in model.warnings:
            warn_caller(finding)
        if model.criteria.exact:
            warn_caller(
                "y is fitted exactly, so tau2_, the random effects and the likelihood "
                "mean nothing. If y has noise, see whether X gives it away, or raise "
                "any penalty on B."
            )
        if not model.criteria.converged:
            message = f"{model.estimator} did not converge {self._unconverged(model)}"
            warn_caller(message, ConvergenceWarning)

    def _unconverged(self, model: FittedModel) -> str:
        """The rest of the ConvergenceWarning: how far the fit went, and what to do."""
        remedy = "raise max_iter or tol, or " if hasattr(self, "tol") else ""
        return f"in {len(model.criteria.history)} iterations; {remedy}lower max_rank."


def fitted(estimator: MixedModel) -> FittedModel:
    """The fit that an estimator holds."""
    check_is_fitted(estimator)
    return estimator._fitted


def new_rows(
    estimator: MixedModel, X: ArrayLike, y: ArrayLike, **others: ArrayLike | None
) -> Inputs:
    """Rows with their y, held to the fit's. `others` are those of `Inputs.check`."""
    inputs = estimator._check(X, **others)
    estimator._expect_weights(others.get("weights"))
    return inputs.with_y(estimator._numbers(y, fitted(estimator).classes))


def x_alone(estimator: MixedModel, X: ArrayLike) -> Inputs:
    """Rows with this X, the covariates at their means, and no offset."""
    model = fitted(estimator)
    bare = replace(
        model.schema,
        n_covariates=0,
        covariate_names=None,
        categories={},
        has_offset=False,
    )
    probe = copy.copy(estimator)
    probe._fitted = replace(model, schema=bare)
    inputs = probe._check(X)
    means = np.tile(model.fixed.covariate_centre, (len(inputs.y), 1))
    return replace(inputs, covariates=means)


def holding(estimator: MixedModel, model: FittedModel) -> MixedModel:
    """The estimator, now fitted as that model is."""
    estimator._hold(model)
    return estimator


def with_response(estimator: MixedModel, inputs: Inputs, y: ArrayLike) -> Inputs:
    """The inputs with y, as a fit of this estimator would read it."""
    return inputs.with_y(estimator._numbers(y, estimator._classes(y)))
