import jax
import librosa
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import signal
from scipy.spatial.distance import cdist

from harjax.data.sensors import XYZ
from harjax.features import wrist as table
from harjax.features.wrist import bands, distance_matrix, time_between_peaks, wrist_features
from tests.generated import recording

RATE_HZ, LENGTH = 20, 200
SIGNAL = np.random.default_rng(0).normal(size=(700, 3)).cumsum(axis=0).astype(np.float32) / 9
STARTS = np.array([0, 100, 500])


def by_the_libraries(x):
    frame = {"sr": RATE_HZ, "n_fft": LENGTH, "center": False}
    centred = (x - x.mean()).astype(float)
    peaks = signal.find_peaks(x)[0]
    return {
        "min": x.min(),
        "max": x.max(),
        "mean": x.mean(),
        "std": x.std(),
        "peak_gap_s": (peaks[1] - peaks[0]) / RATE_HZ,
        "centroid_hz": librosa.feature.spectral_centroid(y=centred, **frame).item(),
        "bandwidth_hz": librosa.feature.spectral_bandwidth(y=centred, **frame).item(),
        **numbered("mfcc", librosa.feature.mfcc(y=centred, n_mfcc=13, n_mels=26, **frame)[:, 0]),
    }


def numbered(name, values):
    return {f"{name}_{index}": value for index, value in enumerate(values)}


@pytest.mark.slow
def test_every_feature_equals_scipy_s_or_librosa_s():
    x, names = table(recording(700, signal=SIGNAL, rate_hz=RATE_HZ), STARTS, LENGTH)
    for row, start in zip(x, STARTS, strict=True):
        window = SIGNAL[start : start + LENGTH]
        series = dict(zip("xyz", window.T, strict=True)) | {
            "|x,y,z|": np.linalg.norm(window, axis=1)
        }
        found = dict(zip(names, row, strict=True))
        for name, values in series.items():
            expected = by_the_libraries(values) if len(name) == 1 else {"ara": values.mean()}
            for feature, value in expected.items():
                assert found.pop(f"{name}:{feature}") == pytest.approx(value, rel=1e-3, abs=2e-3)
            shares = [found.pop(f"{name}:bin_{k}") for k in range(20)]
            # A value within a thousandth of a bin of an edge may fall on its other side.
            assert np.abs(np.histogram(values, 20)[0] - LENGTH * np.array(shares)).sum() < 2.1
        assert not found


def test_peaks_with_flat_tops_or_none_are_found_as_scipy_finds_them():
    x = np.random.default_rng(1).integers(3, size=(500, 12)).astype(np.float32)
    peaks = [signal.find_peaks(row)[0] for row in x]
    expected = [each[1] - each[0] if len(each) > 1 else 0 for each in peaks]
    assert_allclose(time_between_peaks(x, 1), expected)
    assert 0 in expected


@pytest.mark.parametrize("cutoffs_hz", [(3, 7), (2, 5)])
def test_bands_are_scipy_s_filters(cutoffs_hz):
    x = SIGNAL[:LENGTH].T
    kinds = {"low": cutoffs_hz[0], "band": cutoffs_hz, "high": cutoffs_hz[1]}
    for found, (kind, edges) in zip(
        bands(x, cutoffs_hz, 20).swapaxes(0, 1), kinds.items(), strict=True
    ):
        expected = signal.sosfiltfilt(signal.butter(4, edges, kind, fs=20, output="sos"), x)
        assert_allclose(found, expected, atol=1e-5)


def test_the_distance_matrix_is_scipy_s():
    assert_allclose(
        distance_matrix(SIGNAL[:9, 0]), cdist(SIGNAL[:9, :1], SIGNAL[:9, :1]), atol=1e-6
    )


def test_jax_gives_what_numpy_gives_and_a_still_sensor_gives_no_nan():
    windows = np.stack(
        [SIGNAL[:LENGTH].round(2), np.zeros((LENGTH, 3)), np.ones((LENGTH, 3))], dtype="f"
    )
    expected = wrist_features(windows, RATE_HZ, XYZ)
    assert np.isfinite(expected).all()
    found = jax.jit(lambda x: wrist_features(x, RATE_HZ, XYZ))(windows)
    assert_allclose(found, expected, rtol=1e-3, atol=2e-3)
