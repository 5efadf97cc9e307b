"""The wrist report's features (section 4.3.1), for all windows at once.

Every function takes NumPy or JAX arrays with time as the last axis, so the combined CNN computes
on its boosted batches exactly what the classifiers read from a table.
"""

from typing import Any

import numpy as np
import scipy

from harjax.data.sensors import Sensors

Array = Any
"""Of NumPy or of JAX."""

BINS, COEFFICIENTS, MEL_BANDS, FILTER_ORDER = 20, 13, 26, 4
_PER_CHANNEL = (
    *("min", "max", "mean", "std", "peak_gap_s", "centroid_hz", "bandwidth_hz"),
    *(f"mfcc_{k}" for k in range(COEFFICIENTS)),
    *(f"bin_{k}" for k in range(BINS)),
)
_PER_MAGNITUDE = ("ara", *(f"bin_{k}" for k in range(BINS)))


def wrist_features(windows: Array, rate_hz: float, sensors: Sensors) -> Array:
    """Computes the report's features: 40 for each channel, and 21 for each sensor's magnitude.

    Args:
        windows: (window, time, channel), in physical units.
        rate_hz: The sampling rate.
        sensors: Which channels form three-axis sensors.

    Returns:
        (window, feature), in the order of `wrist_names`.

    Example:
        >>> sensors = Sensors.of(("acc_x", "acc_y", "acc_z"), ("g", "g", "g"))
        >>> wrist_features(np.ones((2, 100, 3)), 50, sensors).shape
        (2, 141)
    """
    xp = windows.__array_namespace__()
    x = xp.stack([windows[..., channel] for channel in range(windows.shape[-1])], axis=1)
    magnitudes = xp.swapaxes(sensors.magnitudes(xp.swapaxes(x, 1, 2)), 1, 2)
    magnitude_spectrum = spectrum(x)
    centre_hz, width_hz = centroid_and_bandwidth(magnitude_spectrum, x.shape[-1], rate_hz)
    single = [x.min(-1), x.max(-1), x.mean(-1), x.std(-1), time_between_peaks(x, rate_hz)]
    by_channel = [
        xp.stack([*single, centre_hz, width_hz], axis=-1),
        mfcc(magnitude_spectrum, x.shape[-1], rate_hz),
        histogram(x),
    ]
    by_magnitude = [magnitudes.mean(-1, keepdims=True), histogram(magnitudes)]  # Eq. 4.6
    tables = [xp.concat(each, axis=-1) for each in (by_channel, by_magnitude)]
    return xp.concat([t.reshape(len(x), t.shape[1] * t.shape[2]) for t in tables], axis=1)


def wrist_names(channels: tuple[str, ...], sensors: Sensors) -> list[str]:
    """A name for each column of `wrist_features`."""
    vectors = ["|" + ",".join(channels[c] for c in each) + "|" for each in sensors.vectors]
    return [
        f"{series}:{feature}"
        for names, features in ((channels, _PER_CHANNEL), (vectors, _PER_MAGNITUDE))
        for series in names
        for feature in features
    ]


def histogram(x: Array) -> Array:
    """(..., bin) relative frequencies of (..., time), in 20 bins from its minimum to maximum."""
    xp = x.__array_namespace__()
    low, high = x.min(-1, keepdims=True), x.max(-1, keepdims=True)
    # Rounded signals put many values exactly on an edge, where the last bit must not decide.
    position = (x - low) * (BINS / xp.maximum(high - low, 1e-20)) + 1e-3
    bins = xp.minimum(position, BINS - 1).astype(xp.uint8)
    if xp is np:
        flat = (np.arange(low.size).reshape(low.shape) * BINS + bins).ravel()
        counts = np.bincount(flat, minlength=low.size * BINS).reshape(*x.shape[:-1], BINS)
    else:
        counts = (bins[..., None] == xp.arange(BINS)).sum(-2)
    return counts.astype(x.dtype) / x.shape[-1]


def time_between_peaks(x: Array, rate_hz: float) -> Array:
    """The time from the first local maximum to the second. A plateau counts at its middle.

    Args:
        x: (..., time) windows.
        rate_hz: The sampling rate.

    Returns:
        (...) seconds; 0 with fewer than two maxima.

    Example:
        >>> time_between_peaks(np.array([[0.0, 1, 0, 0, 2, 0]]), rate_hz=10)
        array([0.3])
    """
    xp = x.__array_namespace__()
    rises, falls = x[..., 1:] > x[..., :-1], x[..., 1:] < x[..., :-1]
    end = rises.shape[-1]
    step = xp.arange(end, dtype=xp.int16 if end < 2**15 else xp.int32)

    def first(flags: Array, after: Array) -> Array:
        found = flags & (step > after.astype(step.dtype)[..., None])
        return xp.where(found.any(-1), found.argmax(-1), end)

    peaks, fall = [], xp.full(x.shape[:-1], -1)
    for _ in range(2):
        fall = first(falls, first(rises, fall))
        last_rise = (step * (rises & (step < fall.astype(step.dtype)[..., None]))).max(-1)
        peaks.append((last_rise + 1 + fall) // 2)
    return xp.where(fall < end, peaks[1] - peaks[0], 0).astype(x.dtype) / rate_hz


def spectrum(x: Array) -> Array:
    """The (..., frequency) magnitude spectrum of (..., time), under a Hann window.

    The mean is removed first, or gravity would dominate.
    """
    xp = x.__array_namespace__()
    x = x - x[..., :1]
    hann = scipy.signal.get_window("hann", x.shape[-1]).astype(x.dtype)
    tapered = (x - x.mean(-1, keepdims=True)) * hann
    return xp.abs((scipy.fft if xp is np else xp.fft).rfft(tapered))


def centroid_and_bandwidth(
    magnitude_spectrum: Array, length: int, rate_hz: float
) -> tuple[Array, Array]:
    """Spectral centroid and bandwidth in Hz, each (...), of the `spectrum` of `length` samples."""
    xp = magnitude_spectrum.__array_namespace__()
    frequency_hz = scipy.fft.rfftfreq(length, 1 / rate_hz).astype(magnitude_spectrum.dtype)
    weights = magnitude_spectrum / xp.maximum(magnitude_spectrum.sum(-1, keepdims=True), 1e-20)
    centre_hz = (weights * frequency_hz).sum(-1)
    return centre_hz, xp.sqrt((weights * (frequency_hz - centre_hz[..., None]) ** 2).sum(-1))


def mfcc(magnitude_spectrum: Array, length: int, rate_hz: float) -> Array:
    """Mel-frequency cepstral coefficients, with the whole window as one frame.

    The bands are evenly spaced, because the mel scale is linear below 1 kHz.

    Args:
        magnitude_spectrum: (..., frequency), from `spectrum`.
        length: The window length, in samples.
        rate_hz: The sampling rate.

    Returns:
        (..., 13) coefficients.
    """
    xp = magnitude_spectrum.__array_namespace__()
    spacing_hz = rate_hz / 2 / (MEL_BANDS + 1)
    offsets = scipy.fft.rfftfreq(length, 1 / rate_hz)[:, None] / spacing_hz - np.arange(MEL_BANDS)
    triangles = np.maximum(1 - np.abs(offsets - 1), 0) / spacing_hz
    power = (magnitude_spectrum * magnitude_spectrum).reshape(
        -1, magnitude_spectrum.shape[-1]
    ) @ triangles.astype(magnitude_spectrum.dtype)
    level_db = 10 * xp.log10(xp.maximum(power, 1e-10))
    level_db = xp.maximum(level_db, level_db.max(-1, keepdims=True) - 80)
    cosines = scipy.fft.dct(np.eye(MEL_BANDS), norm="ortho")[:, :COEFFICIENTS]
    return (level_db @ cosines.astype(magnitude_spectrum.dtype)).reshape(
        *magnitude_spectrum.shape[:-1], COEFFICIENTS
    )


def bands(x: Array, cutoffs_hz: tuple[float, float], rate_hz: float) -> Array:
    """Splits windows into three frequency bands, with zero-phase Butterworth filters.

    Filtering a window is linear, so all three are one product with the filtered identity matrix.

    Args:
        x: (..., time) windows.
        cutoffs_hz: The lower and the upper cut-off.
        rate_hz: The sampling rate.

    Returns:
        (..., 3, time): the low-passed, band-passed and high-passed signal.
    """
    length, (low_hz, high_hz) = x.shape[-1], cutoffs_hz
    filters = []
    for kind, edges in (("lowpass", low_hz), ("bandpass", cutoffs_hz), ("highpass", high_hz)):
        sections = scipy.signal.butter(FILTER_ORDER, edges, kind, fs=rate_hz, output="sos")
        padding = min(3 * (2 * len(sections) + 1), length - 1)
        filters.append(scipy.signal.sosfiltfilt(sections, np.eye(length), padlen=padding))
    product = x.reshape(-1, length) @ np.hstack(filters).astype(x.dtype)
    return product.reshape(*x.shape[:-1], 3, length)


def distance_matrix(magnitude: Array) -> Array:
    """Eq. 4.5: the (..., time, time) distances |m_i - m_j| between samples of (..., time)."""
    return abs(magnitude[..., :, None] - magnitude[..., None, :])
