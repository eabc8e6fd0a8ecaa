"""One fit of any family at given penalties."""

from dataclasses import replace

from sklearn.utils import Tags

from mmtr._inputs import arguments
from mmtr._inputs.inputs import Inputs
from mmtr._inputs.training import check_intercept, for_random_effects, prepare
from mmtr._likelihood.generalized import Settings, fit_generalized
from mmtr._mean.penalties import PENALTIES
from mmtr._model.executor import BACKENDS, Executor
from mmtr._model.families import FAMILIES

from .base import Solution
from .regressor import Regressor, needs_positive_y


class GeneralizedMMTR(Regressor):
    """A generalised linear mixed model with a matrix of covariates, at given penalties.

    It minimises the Laplace approximation of the negative log-likelihood, plus
    ``N * lambda_b * norm(B) / tau + rho * sum |L_k|^2 / 2``. For a normal response
    that is exact. Without penalties it is lme4's `lmer` or `glmer`, or glmmTMB with
    `rr()`.

    Parameters
    ----------
    family : str, default="gaussian"
        Or "binomial", with the logit link; or "poisson" or "negative_binomial", with
        the log link. A binomial y is 0 or 1, or a proportion whose number of trials is
        given as `weights`.
    lambda_b : float, default=0
        The penalty on B, which depends on the units of X.
    rho : float, default=0
        The ridge penalty on the factors, which depends on the units of Z.
    max_rank : int, tuple of int or None, default=None
        The number of columns of each factor, or one for each mode of Z; at most that
        mode's size Q. None means min(Q, ceil(log Q) + 1), and 0 no matrix effect.
    penalty : {"lasso", "rows", "columns", "nuclear"}, default="lasso"
        The norm of B, as in `MMTR`. "rows" selects whole channels, for any family.
    fit_intercept : bool, default=True
    random_intercept : bool, default=False
        Add an independent random intercept, which is not penalised.
    reml : bool, default=False
        Integrate out the intercept, the covariates and what the penalty selects of B.
    tol : float, default=1e-7
        Stop when a step gains less log-likelihood.
    max_iter : int, default=1000
    missing : {"error", "impute"}, default="error"
        "impute" fills each NaN in X or Z with its conditional mean, given the rest of
        its row, under a covariance of the entries that `fit` learns without y.
    backend : {"compiled", "reference"}, default="compiled"
        "reference" runs the same algorithm on plain NumPy kernels.

    Attributes
    ----------
    {fitted_attributes}

    See Also
    --------
    MMTRCV, MMTRClassifierCV : Choose the penalties, and more kinds of B.
    """

    def __init__(
        self,
        family: str = "gaussian",
        lambda_b: float = 0,
        rho: float = 0,
        *,
        max_rank: arguments.MaxRank = None,
        penalty: str = "lasso",
        fit_intercept: bool = True,
        random_intercept: bool = False,
        reml: bool = False,
        tol: float = 1e-7,
        max_iter: int = 1000,
        missing: str = "error",
        backend: str = "compiled",
    ) -> None:
        self.family = family
        self.lambda_b = lambda_b
        self.rho = rho
        self.max_rank = max_rank
        self.penalty = penalty
        self.fit_intercept = fit_intercept
        self.random_intercept = random_intercept
        self.reml = reml
        self.tol = tol
        self.max_iter = max_iter
        self.missing = missing
        self.backend = backend

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.positive_only = needs_positive_y(self.family)
        return tags

    def _solve(self, inputs: Inputs) -> Solution:
        family = FAMILIES[arguments.choice("family", self.family, FAMILIES)]
        penalty = PENALTIES[arguments.choice("penalty", self.penalty, PENALTIES)]
        settings = Settings(
            family=family,
            penalty=penalty(inputs.X.shape[1:]),
            lambda_b=arguments.non_negative("lambda_b", self.lambda_b),
            rho=arguments.non_negative("rho", self.rho),
            ranks=arguments.ranks(self.max_rank, inputs.z_shape),
            random_intercept=arguments.flag("random_intercept", self.random_intercept),
            reml=arguments.flag("reml", self.reml),
            tol=arguments.non_negative("tol", self.tol),
            max_iter=arguments.count("max_iter", self.max_iter),
        )
        executor = Executor(arguments.choice("backend", self.backend, BACKENDS))
        fit_intercept = arguments.flag("fit_intercept", self.fit_intercept)
        training = prepare(inputs, fit_intercept=fit_intercept, family=family)
        training = for_random_effects(
            training, settings.ranks, settings.random_intercept
        )
        check_intercept(training, settings.random_intercept)
        if not training.has_groups:
            zero = (0,) * len(settings.ranks)
            settings = replace(settings, ranks=zero, random_intercept=False)
        rows = replace(training.rows, executor=executor)
        return Solution(
            training=training,
            estimate=fit_generalized(rows, training.response, settings),
            penalties={"lambda_b": settings.lambda_b, "rho": settings.rho},
        )
