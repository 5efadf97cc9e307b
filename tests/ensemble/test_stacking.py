import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import softmax
from sklearn.linear_model import LogisticRegression

from harjax.ensemble import stacking
from harjax.ensemble.stacking import best_temperature
from harjax.metrics.scores import calibration_gaps

RANDOM = np.random.default_rng(0)


def test_balanced_weights_are_those_of_weighted_logistic_regression_and_drop_noise(monkeypatch):
    monkeypatch.setattr(stacking, "_LIGHT_SHRINKAGE", 0)
    random = np.random.default_rng(0)
    margins = random.normal(size=(6000, 3))
    truth = (random.logistic(size=6000) < margins @ [2, 0.5, 0] - 2).astype(int)
    weights, offset = stacking.balanced_weights(np.stack([0 * margins, margins], axis=1), truth)
    rows = np.bincount(truth)[truth] ** -0.5
    expected = LogisticRegression(C=np.inf).fit(margins, truth, rows / rows.mean())
    assert_allclose(weights, [*expected.coef_[0, :2], 0], rtol=0.02)
    assert offset[1] - offset[0] == pytest.approx(expected.intercept_[0], rel=0.02)


def test_fusion_weights_are_those_of_logistic_regression(monkeypatch):
    monkeypatch.setattr(stacking, "_SHRINKAGE", 0)
    margins = RANDOM.normal(size=(4000, 2))
    truth = (RANDOM.logistic(size=4000) < margins @ [2, 0.5]).astype(int)
    found = stacking.fusion_weights(np.stack([0 * margins, margins], axis=1), truth)
    expected = LogisticRegression(C=np.inf, fit_intercept=False).fit(margins, truth).coef_[0]
    assert_allclose(found, expected, rtol=0.01)


def calibration_error(probabilities, truth):
    return np.abs(calibration_gaps(probabilities, truth)).sum() / len(truth)


def test_temperature_undoes_overconfidence():
    logits = RANDOM.normal(size=(5000, 4)) * 2
    truth = (logits + RANDOM.gumbel(size=logits.shape)).argmax(axis=1)
    assert best_temperature(3 * logits, truth) == pytest.approx(3, rel=0.05)
    assert (
        calibration_error(softmax(logits, 1), truth)
        < 0.03
        < calibration_error(softmax(3 * logits, 1), truth)
    )
    assert calibration_error(
        np.array([[0.9, 0.1]] * 2 + [[0.4, 0.6]]), np.array([0, 1, 1])
    ) == pytest.approx(1.2 / 3)
