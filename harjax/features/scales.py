"""Multi-scale features: statistics of windows of several lengths around each step.

Nearly all are made of sums over blocks of `step` samples, which all windows share. So the cost
grows with the signal's length, and hardly with the windows' lengths or overlap.
"""

from collections.abc import Iterator
from itertools import combinations
from typing import NamedTuple, Self

import numpy as np

from harjax.data.sensors import Sensors
from harjax.data.sliding import pooled
from harjax.data.windows import Window

_LAGS_S = (0.04, 0.08, 0.16, 0.32, 0.64)
QUARTILE_SAMPLES = 32
_PAIRS = tuple(combinations(range(3), 2))


class Scales(NamedTuple):
    """The windows of `scale_features`.

    Attributes:
        step: The stride between rows, in samples.
        blocks: Each window's length in steps, a multiple of 4, ascending.
        lags: The lags of the mean absolute differences, in samples, ascending.
        causal: Whether the windows share their end, and not their centre.
    """

    step: int
    blocks: tuple[int, ...]
    lags: tuple[int, ...]
    causal: bool = False

    @classmethod
    def at(
        cls, rate_hz: float, lengths_s: tuple[float, ...], step_s: float, causal: bool = False
    ) -> Self:
        """The nearest scales to these window lengths and step, at a sampling rate.

        Example:
            >>> Scales.at(rate_hz=25, lengths_s=(4, 8), step_s=1)
            Scales(step=25, blocks=(4, 8), lags=(1, 2, 4, 8, 16), causal=False)
        """
        step = max(round(step_s * rate_hz), 1)
        blocks = {4 * max(round(each * rate_hz / step / 4), 1) for each in lengths_s}
        lags = {1, *(max(round(each * rate_hz), 1) for each in _LAGS_S)}
        return cls(step, tuple(sorted(blocks)), tuple(sorted(lags)), causal)

    @property
    def window(self) -> Window:
        """The receptive field of one row: the longest window, and the longest lag before it."""
        longest = self.blocks[-1] * self.step
        lookahead = 0 if self.causal else longest // 2 - 1
        return Window(longest + self.lags[-1], self.step, self.step, "centre", lookahead)


def scale_features(signal: np.ndarray, scales: Scales, sensors: Sensors) -> np.ndarray:
    """Computes features of each channel and each sensor's magnitude, as docs/dense.md lists them.

    Args:
        signal: (time, channel), standardised.
        scales: The windows.
        sensors: Which channels form three-axis sensors, and their scaling.

    Returns:
        (row, feature) float32, with a row for each position of `scales.window`. The shortest
        window's features come first.
    """
    step, longest, lead = scales.step, scales.blocks[-1], scales.lags[-1]
    series = sensors.with_magnitudes(signal)
    count = (len(series) - lead) // step

    def in_blocks(lag: int) -> np.ndarray:
        """(sample in the block, block, series), so that a sum over a block adds whole rows."""
        x = series[lead - lag : lead - lag + count * step]
        return np.ascontiguousarray(x.reshape(count, step, -1).swapaxes(0, 1))

    x = in_blocks(0)
    x64 = x.astype(np.float64)  # At rest, the variance is tiny beside the square of gravity.
    squares = x64 * x64
    axes = np.array(sensors.triples, int).reshape(-1, 3).T
    blocks = _Blocks(
        np.stack([x64.mean(axis=0), squares.mean(axis=0), (squares * x64).mean(axis=0)], 1),
        np.stack([(x64[..., axes[a]] * x64[..., axes[b]]).mean(axis=0) for a, b in _PAIRS], 1),
        np.stack([np.abs(x - in_blocks(lag)).mean(axis=0) for lag in scales.lags], 1),
        np.stack([x.max(axis=0), -x.min(axis=0)], 1),
    )
    columns: list[np.ndarray] = []
    for width in scales.blocks:
        first = (longest - width) // (1 if scales.causal else 2)
        stop = first + count - (longest - width)
        window_blocks = _Blocks(*(each[first:stop] for each in blocks))
        samples = series[lead + first * step : lead + stop * step]
        quartiles = _quartiles(samples, width * step, step)
        columns.extend(_of_window(window_blocks, width, axes, quartiles))
    return np.hstack([each.reshape(len(each), -1) for each in columns], dtype=np.float32)


class _Blocks(NamedTuple):
    """Each is (block, kind, series); `products` has sensors in place of series."""

    moments: np.ndarray
    products: np.ndarray
    changes: np.ndarray
    extremes: np.ndarray


def quartile_stride(length: int) -> int:
    """The samples between two of those from which a window's quartiles are taken."""
    stride = -(-length // QUARTILE_SAMPLES)
    # An odd stride, so that a period of 2, 4 or 8 samples is not always sampled in the same phase.
    return stride + 1 if stride % 2 == 0 else stride


def _quartiles(series: np.ndarray, length: int, step: int) -> np.ndarray:
    """(row, 3, series), from at most 32 samples of each window."""
    windows = np.lib.stride_tricks.sliding_window_view(series, length, axis=0)[::step]
    ranked = np.sort(np.ascontiguousarray(windows[..., :: quartile_stride(length)]), axis=-1)
    return ranked[..., np.arange(1, 4) * ranked.shape[-1] // 4].swapaxes(1, 2)


def _of_window(
    blocks: _Blocks, width: int, axes: np.ndarray, quartiles: np.ndarray
) -> Iterator[np.ndarray]:
    rows, quarter = len(quartiles), width // 4
    of_quarter = pooled(blocks.moments, quarter) / quarter
    quarters = np.stack([of_quarter[k * quarter : k * quarter + rows] for k in range(4)], axis=1)
    mean, square, cube = quarters.mean(axis=1).swapaxes(0, 1)
    variance = np.maximum(square - mean * mean, 0)
    std = np.sqrt(variance)
    safe_std = std + 1e-4
    maximum, negated_minimum = pooled(blocks.extremes, width, np.maximum).swapaxes(0, 1)
    changes = pooled(blocks.changes, width) / width
    yield from (mean, std, maximum, negated_minimum, maximum + negated_minimum, changes[:, 0])
    yield from (quartiles[:, 1] - mean, quartiles[:, 2] - quartiles[:, 0])
    yield (cube - mean * (3 * variance + mean * mean)) / (safe_std * safe_std * safe_std)
    yield changes / safe_std[:, None]

    # Trend and curvature over the window's quarters, of the mean and of the standard deviation.
    level = quarters[:, :, 0]
    relative_std = np.sqrt(np.maximum(quarters[:, :, 1] - level * level, 0)) / safe_std[:, None]
    for first, second, third, fourth in (level.swapaxes(0, 1), relative_std.swapaxes(0, 1)):
        yield from (third + fourth - first - second, second + third - first - fourth)

    # For each sensor: correlations of its axes, and the variance along its mean direction.
    products, centre = pooled(blocks.products, width) / width, mean[:, axes]
    along = (centre * centre * variance[:, axes]).sum(axis=1)
    for product, (a, b) in zip(products.swapaxes(0, 1), _PAIRS, strict=True):
        covariance = product - centre[:, a] * centre[:, b]
        along += 2 * covariance * centre[:, a] * centre[:, b]
        yield covariance / (safe_std[:, axes[a]] * safe_std[:, axes[b]])
    mean_norm_squared, total_variance = (centre * centre).sum(axis=1), variance[:, axes].sum(axis=1)
    yield from (
        mean_norm_squared,
        total_variance,
        along / (mean_norm_squared * total_variance + 1e-12),
        changes[:, 0][:, axes].sum(axis=1),
    )
    yield np.square(level[:, 3][:, axes] - level[:, 0][:, axes]).sum(axis=1)
