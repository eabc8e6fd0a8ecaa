"""Other methods, each tuned on the training rows. They get the same columns as mmtr.

Each takes training and test rows. It gives predictions (N,), or probabilities (K, N).
"""

from collections.abc import Callable
from itertools import product

import numpy as np
from scipy.special import softmax
from sklearn.calibration import CalibratedClassifierCV
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.ensemble import (
    HistGradientBoostingClassifier,
    HistGradientBoostingRegressor,
)
from sklearn.kernel_approximation import Nystroem
from sklearn.linear_model import LogisticRegression, RidgeCV
from sklearn.metrics import log_loss
from sklearn.preprocessing import OneHotEncoder, StandardScaler
from sklearn.svm import SVC
from studies import Rows

ALPHAS = np.logspace(-2, 6, 17)
LEAVES = (8, 31)
MAX_TREES = 500
PATIENCE = 25
# A tree chooses each split among about so many columns, or a third of them.
SPLIT_COLUMNS = 100
# scikit-learn's trees take at most this many categories.
MAX_CATEGORIES = 255
WIDTHS = (0.1, 0.3, 1.0, 3.0)
LANDMARKS = 1500


def validation_split(train: Rows, test: Rows) -> tuple[Rows, Rows]:
    """A fifth of the training rows is held out, in the way that the test rows were."""
    if not _is_known(train, test):
        held = np.unique(train.groups, return_inverse=True)[1] % 5 == 2
    elif train.time is not None:
        low, high = np.quantile(train.time, [0.4, 0.6])
        held = (low < train.time) & (train.time <= high)
    else:
        held = np.random.default_rng(0).random(len(train.y)) < 0.2
    return train(~held), train(held)


def pooled_ridge(train: Rows, test: Rows) -> np.ndarray:
    own, other = _standardized(train, test)
    return RidgeCV(ALPHAS).fit(own, train.y).predict(other)


def ridge_by_group(train: Rows, test: Rows) -> np.ndarray:
    own, other = _standardized(train, test)
    predictions = np.empty(len(test.y))
    for group in np.unique(test.groups):
        rows = train.groups == group
        ridge = RidgeCV(ALPHAS).fit(own[rows], train.y[rows])
        predictions[test.groups == group] = ridge.predict(other[test.groups == group])
    return predictions


def kernel_ridge(train: Rows, test: Rows) -> np.ndarray:
    """With a Gaussian kernel, and an intercept for each known group and item."""

    def predict(own: Rows, other: Rows, width: float) -> np.ndarray:
        tables = _standardized(own, other)
        kernel = Nystroem(
            gamma=width / tables[0].shape[1],
            n_components=min(LANDMARKS, len(own.y)),
            random_state=0,
        ).fit(tables[0])
        pairs = zip(tables, _indicators(own, other), strict=True)
        tables = [np.c_[kernel.transform(table), more] for table, more in pairs]
        return RidgeCV(ALPHAS / 100).fit(tables[0], own.y).predict(tables[1])

    return _tuned(predict, WIDTHS, train, test)


def boosted_trees(train: Rows, test: Rows, of_classes: bool = False) -> np.ndarray:
    """The size and number of trees are tuned. Known groups and items are categories."""
    factors = [
        k for k, codes in enumerate(train.factors.T) if codes.max() < MAX_CATEGORIES
    ]
    factors = factors if _is_known(train, test) else []
    kind = (
        HistGradientBoostingClassifier if of_classes else HistGradientBoostingRegressor
    )
    trees = kind(
        categorical_features=list(range(len(factors))) or None,
        max_features=_column_share(train),
        n_iter_no_change=PATIENCE,
        random_state=0,
    )

    def table(rows: Rows) -> np.ndarray:
        return np.c_[rows.factors[:, factors], rows.flat]

    own, held = validation_split(train, test)
    trials = []
    for leaves in LEAVES:
        trees.set_params(max_leaf_nodes=leaves, max_iter=MAX_TREES, early_stopping=True)
        trees.fit(table(own), own.y, X_val=table(held), y_val=held.y)
        scores = trees.validation_score_
        trials.append((scores.max(), leaves, max(int(scores.argmax()), 1)))
    _, leaves, count = max(trials)
    trees.set_params(max_leaf_nodes=leaves, max_iter=count, early_stopping=False)
    trees.fit(table(train), train.y)
    return (
        trees.predict_proba(table(test)).T if of_classes else trees.predict(table(test))
    )


def gpboost(train: Rows, test: Rows) -> np.ndarray:
    """Boosted trees with random intercepts, tuned in the same way.

    Its steps scale with the precision of y, so y is standardised and their length is
    searched for.
    """
    import gpboost as gpb

    centre = train.y.mean()
    scale = train.y.std()

    def fit(own: Rows, leaves: int, count: int, held: Rows | None) -> gpb.Booster:
        effects = gpb.GPModel(group_data=own.factors, num_parallel_threads=1)
        data = gpb.Dataset(own.flat, (own.y - centre) / scale)
        settings = {
            "learning_rate": 0.1,
            "line_search_step_length": True,
            "num_leaves": leaves,
            "feature_fraction_bynode": _column_share(train),
            "metric": "mse",
            "verbose": -1,
            "num_threads": 1,
        }
        stopping = {}
        if held is not None:
            effects.set_prediction_data(group_data_pred=held.factors)
            checked = gpb.Dataset(held.flat, (held.y - centre) / scale, reference=data)
            stopping = {"valid_sets": checked, "early_stopping_rounds": PATIENCE}
        return gpb.train(
            settings, data, count, gp_model=effects, verbose_eval=False, **stopping
        )

    own, held = validation_split(train, test)
    trials = []
    for leaves in LEAVES:
        trees = fit(own, leaves, MAX_TREES, held)
        (error,) = trees.best_score["valid_0"].values()
        trials.append((error, leaves, trees.best_iteration or MAX_TREES))
    trees = fit(train, *min(trials)[1:], held=None)
    predicted = trees.predict(test.flat, group_data_pred=test.factors)
    return centre + scale * predicted["response_mean"]


def shrinkage_lda(train: Rows, test: Rows) -> np.ndarray:
    own, other = _standardized(train, test)
    lda = LinearDiscriminantAnalysis(solver="lsqr", shrinkage="auto").fit(own, train.y)
    return softmax(lda.decision_function(other), axis=1).T


def logistic_regression(train: Rows, test: Rows) -> np.ndarray:
    def predict(own: Rows, other: Rows, C: float) -> np.ndarray:
        first, second = _with_indicators(own, other)
        return (
            LogisticRegression(C=C, max_iter=1000)
            .fit(first, own.y)
            .predict_proba(second)
            .T
        )

    return _tuned(predict, np.logspace(-3, 2, 11), train, test)


def support_vectors(train: Rows, test: Rows) -> np.ndarray:
    """With a Gaussian kernel, and a softmax that is fitted to held-out scores."""

    def predict(own: Rows, other: Rows, setting: tuple[float, float]) -> np.ndarray:
        first, second = _with_indicators(own, other)
        machine = SVC(C=setting[0], gamma=setting[1] / first.shape[1])
        calibrated = CalibratedClassifierCV(
            machine, method="temperature", ensemble=False
        )
        return calibrated.fit(first, own.y).predict_proba(second).T

    return _tuned(predict, list(product([1, 10], WIDTHS[:3])), train, test)


def _tuned(
    predict: Callable[..., np.ndarray], settings: object, train: Rows, test: Rows
) -> np.ndarray:
    own, held = validation_split(train, test)

    def loss(setting: object) -> float:
        predicted = predict(own, held, setting)
        if predicted.ndim == 2:
            return log_loss(held.y, predicted.T, labels=np.unique(train.y))
        return np.square(held.y - predicted).mean()

    return predict(train, test, min(settings, key=loss))


def _is_known(train: Rows, test: Rows) -> bool:
    return bool(np.isin(test.groups, train.groups).any())


def _column_share(rows: Rows) -> float:
    return min(max(SPLIT_COLUMNS / rows.flat.shape[1], 1 / 3), 1.0)


def _standardized(train: Rows, test: Rows) -> list[np.ndarray]:
    scaler = StandardScaler().fit(train.flat)
    return [scaler.transform(rows.flat) for rows in (train, test)]


def _indicators(train: Rows, test: Rows) -> list[np.ndarray]:
    """Of the groups and items; none if the test rows' groups are new."""
    coder = OneHotEncoder(sparse_output=False, handle_unknown="ignore")
    tables = [coder.fit(train.factors).transform(r.factors) for r in (train, test)]
    return tables if _is_known(train, test) else [table[:, :0] for table in tables]


def _with_indicators(train: Rows, test: Rows) -> list[np.ndarray]:
    pairs = zip(_standardized(train, test), _indicators(train, test), strict=True)
    return [np.c_[pair] for pair in pairs]
