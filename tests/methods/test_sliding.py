"""Sliding along a signal, and the features, forest and random kernels that do so."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.lib.stride_tricks import sliding_window_view
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage, stats
from sklearn import linear_model
from sklearn.ensemble import ExtraTreesClassifier

from harjax.data import sliding
from harjax.data.concatenated import lay_out
from harjax.data.sensors import XYZ, Sensors
from harjax.data.sliding import augmented, pooled, slide
from harjax.data.windows import Window, padded
from harjax.ensemble.ridge import fit_ridge
from harjax.ensemble.voting import FeatureTable
from harjax.features.scales import Scales, scale_features
from harjax.models.rocket import KERNELS, Bank, block_counts, draw_biases, draw_weights
from harjax.trees.converted import Forest
from tests.generated import recording

RANDOM = np.random.default_rng(0)


@given(st.integers(1, 20), st.integers(0, 9))
def test_pooling_is_that_of_every_window(count, more):
    blocks = RANDOM.integers(99, size=(count + more, 2))
    windows = sliding_window_view(blocks, count, axis=0)
    assert_array_equal(pooled(blocks, count), windows.sum(axis=-1))
    assert_array_equal(pooled(blocks, count, np.maximum), windows.max(axis=-1))


@given(st.lists(st.integers(1, 90), min_size=1, max_size=4), st.integers(1, 5), st.integers(0, 6))
def test_every_step_of_every_recording_gets_its_own_padded_window(lengths, step, lookahead):
    window = Window(7, step, step, "centre", lookahead)
    recordings = [recording(length, seed=n) for n, length in enumerate(lengths)]
    expected = np.concatenate(
        [
            each.signal.take(
                np.arange(len(each))[::step, None] + np.arange(7) - window.anchor, 0, mode="clip"
            )
            for each in recordings
        ]
    )

    def windows(x):
        return sliding_window_view(x, 7, axis=0)[::step].swapaxes(1, 2)

    data = lay_out([padded(each, window) for each in recordings], window, "uv", aligned=True)
    assert_array_equal(data.label[data.start], np.hstack([r.labels[::step] for r in recordings]))
    negated, moved = augmented(lambda _, x: -x, data.signal, window, data.start, 3)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(sliding, "_LARGE_CHUNK", 20)
        assert_array_equal(slide(windows, data.signal, window, data.start), expected)
        assert_array_equal(slide(windows, negated, window, moved), -expected)
        assert_array_equal(slide(windows, data.signal, window, data.start[::19]), expected[::19])


def features_of_a_window(series, stop, length, lags):
    x = series[stop - length : stop].astype(float)
    mean, std, ranked = x.mean(axis=0), x.std(axis=0), np.sort(x, axis=0)
    changes = [np.abs(x - series[stop - length - k : stop - k]).mean(axis=0) for k in lags]
    found = [mean, std, x.max(axis=0), -x.min(axis=0), np.ptp(x, axis=0), changes[0]]
    found += [ranked[length // 2] - mean, ranked[3 * length // 4] - ranked[length // 4]]
    found += [stats.skew(x), *(changes / std)]
    quarters = x.reshape(4, -1, 4)
    for values in (quarters.mean(axis=1), quarters.std(axis=1) / std):
        found += [[-1, -1, 1, 1] @ values, [-1, 1, 1, -1] @ values]
    xyz, centre, drift = x[:, :3], mean[:3], (quarters[3] - quarters[0]).mean(axis=0)[:3]
    found += [np.corrcoef(xyz.T)[np.triu_indices(3, 1)], centre @ centre, xyz.var(axis=0).sum()]
    found += [(xyz @ centre / np.linalg.norm(centre)).var() / found[-1]]
    return np.hstack([*found, changes[0][:3].sum(), drift @ drift])


@pytest.mark.parametrize(("causal", "short_end"), [(False, 24), (True, 32)])
def test_features_are_those_of_each_window_on_its_own(causal, short_end):
    signal = (RANDOM.normal(size=(45, 3)) + np.array([0, 1, 2])).astype("f")
    series = np.c_[signal, np.linalg.norm(signal, axis=1)]
    found = scale_features(signal, Scales(4, (4, 8), (1, 5), causal), XYZ)
    assert len(found) == 3
    for row, values in enumerate(found):
        ends = [(5 + 4 * row + short_end, 16), (5 + 4 * row + 32, 32)]
        expected = np.hstack([features_of_a_window(series, *each, (1, 5)) for each in ends])
        assert_allclose(values, expected, rtol=2e-3, atol=2e-3)


@pytest.mark.parametrize("channels", [("x", "y", "z"), ("pressure",)])
def test_a_flat_signal_has_finite_features(channels):
    signal = np.zeros((99, len(channels)), "f")
    assert np.isfinite(scale_features(signal, Scales(2, (4,), (1,)), Sensors.of(channels))).all()


def test_a_forest_says_what_scikit_learn_does():
    x = RANDOM.normal(size=(900, 5)).astype("f")
    y = RANDOM.choice([0, 1, 3], 900)
    fitted = ExtraTreesClassifier(7, min_samples_leaf=2, random_state=0).fit(x, y)
    # Values at the very thresholds show whether rounding those to float32 has moved them.
    x = np.vstack([x, fitted.estimators_[0].tree_.threshold.astype("f")[:, None].repeat(5, axis=1)])
    assert_allclose(Forest.of(fitted, 4)(x), np.insert(fitted.predict_proba(x), 2, 0, 1), atol=1e-6)


def test_random_kernels_count_what_scipy_convolves():
    assert KERNELS.shape == (len(np.unique(KERNELS, axis=0)), 9) == (84, 9)
    assert not KERNELS.sum(axis=1).any()
    bank, signal = Bank.at(10, 2.5, 0.5, 2), RANDOM.normal(size=(64, 3)).astype("f")
    assert bank == Bank(5, 5, (1, 3))
    weights = draw_weights(RANDOM, 2, 3)
    biases = draw_biases(RANDOM, bank, weights, signal[None, : bank.window.length], 2)
    found = np.asarray(block_counts(bank, weights, biases, signal)).reshape(2, 8, 2, 84)
    for group, kernel in np.ndindex(2, 84):
        spread = np.zeros(8 * bank.dilations[group] + 1)
        spread[:: bank.dilations[group]] = KERNELS[kernel]
        used = signal[:, weights[group, :3, kernel] != 0].sum(axis=1)
        output = ndimage.correlate1d(used, spread)[12:-12].reshape(8, 5, 1)
        assert_array_equal(found[group, ..., kernel], (output > biases[group, :, kernel]).sum(1))
    quantiles = np.arange(1, 337) * (1 + 5**0.5) / 2 % 1
    assert_allclose(found[:, :5].sum(axis=1).swapaxes(1, 2).ravel() / 25, 1 - quantiles, atol=0.05)


@pytest.mark.parametrize("people", [1, 8])
def test_ridge_is_that_of_scikit_learn_up_to_its_temperature(people):
    y, weight = RANDOM.integers(3, size=400), RANDOM.uniform(0.5, 2, 400)
    x = (RANDOM.normal(size=(400, 6)) + np.eye(3, 6)[y] * 2 + 5).astype("f") * np.arange(
        1, 7, dtype="f"
    )
    found = fit_ridge(FeatureTable(x, y, np.arange(400) % people, weight), 3, (0.05, 1e3))
    assert found.penalty == 0.05
    z = x / x.std(axis=0)
    expected = linear_model.Ridge(0.05).fit(z, np.eye(3)[y], weight / weight.sum()).predict(z)
    logits = x @ found.slope + found.offset
    assert_allclose(logits / logits.sum(axis=1, keepdims=True), expected, atol=1e-3)
