"""Known groups' own effects, where two classes are nearly separated."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.metrics import log_loss

import mmtr
from mmtr._selection import constants

GROUPS = np.repeat(np.arange(12), 100)
IS_TRAINING = np.arange(len(GROUPS)) % 100 < 40


def clusters():
    """Each subject's two classes are tight clusters, in places of their own."""
    rng = np.random.default_rng(0)
    y = np.arange(len(GROUPS)) % 2
    centres = rng.normal(0, 0.8, (12, 2, 3, 4)) + 0.8 * np.arange(2)[:, None, None]
    return centres[GROUPS, y] + rng.normal(0, 0.6, (len(y), 3, 4)), y


def logistic():
    """As well predicted, but by the model's own law."""
    rng = np.random.default_rng(0)
    X = rng.standard_normal((len(GROUPS), 3, 4))
    slopes = rng.normal(0, 3, (3, 4)) + rng.standard_normal((12, 3, 4))
    eta = np.einsum("nij,nij->n", X, slopes[GROUPS])
    return X, eta + rng.logistic(size=len(eta)) > 0


def fit(X, y, **options):
    model = mmtr.MMTRClassifierCV(max_rank=0, isotropic=True, **options)
    return model.fit(X[IS_TRAINING], y[IS_TRAINING], GROUPS[IS_TRAINING])


@pytest.fixture(scope="module")
def widened():
    return fit(*clusters())


def test_known_groups_gain_and_nothing_else_changes(widened, monkeypatch):
    X, y = clusters()
    monkeypatch.setattr(constants, "SEPARATED", 0)
    plain = fit(X, y)
    losses = [
        log_loss(y[~IS_TRAINING], model.predict_proba(X, GROUPS)[~IS_TRAINING])
        for model in (widened, plain)
    ]
    assert losses[0] < 0.7 * losses[1]
    assert_array_equal(widened.coef_, plain.coef_)
    assert_array_equal(widened.coef_std_, plain.coef_std_)
    assert_allclose(widened.predict_proba(X), plain.predict_proba(X), rtol=1e-10)
    assert "nearly separated" not in str(plain.summary())


def test_the_summary_and_the_model_file_keep_it(widened, tmp_path):
    X, _ = clusters()
    mmtr.save(widened, tmp_path / "model.npz")
    loaded = mmtr.load(tmp_path / "model.npz")
    assert "nearly separated" in str(loaded.summary())
    assert_allclose(loaded.predict_proba(X, GROUPS), widened.predict_proba(X, GROUPS))


def test_a_model_that_is_right_is_left_alone(monkeypatch):
    monkeypatch.setattr(constants, "SEPARATED", 1)
    assert "nearly separated" not in str(fit(*logistic()).summary())


def test_it_is_not_tried_for_new_groups():
    assert "nearly separated" not in str(fit(*clusters(), tune_for="new").summary())
