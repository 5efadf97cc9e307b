"""Features of several windows around one moment.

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
_RANKED = 32
_PAIRS = tuple(combinations(range(3), 2))


class Scales(NamedTuple):
    """`blocks` has each window's length in steps, a multiple of 4. `lags` are in samples.

    The windows share their centre, or their end if `causal`.
    """

    step: int
    blocks: tuple[int, ...]
    lags: tuple[int, ...]
    causal: bool = False

    @classmethod
    def at(
        cls, rate_hz: float, lengths_s: tuple[float, ...], step_s: float, causal: bool = False
    ) -> Self:
        step = max(round(step_s * rate_hz), 1)
        blocks = {4 * max(round(each * rate_hz / step / 4), 1) for each in lengths_s}
        lags = {1, *(max(round(each * rate_hz), 1) for each in _LAGS_S)}
        return cls(step, tuple(sorted(blocks)), tuple(sorted(lags)), causal)

    @property
    def window(self) -> Window:
        """All that one row reads: the longest window, and the longest lag before it."""
        longest = self.blocks[-1] * self.step
        lookahead = 0 if self.causal else longest // 2 - 1
        return Window(longest + self.lags[-1], self.step, self.step, "centre", lookahead)


def scale_features(signal: np.ndarray, scales: Scales, sensors: Sensors) -> np.ndarray:
    """(row, feature) of a scaled (time, channel) signal: the shortest window's features first.

    Each channel and each sensor's magnitude is a series; docs/dense.md lists what is found of it.
    """
    step, longest, lead = scales.step, scales.blocks[-1], scales.lags[-1]
    series = sensors.with_magnitudes(signal)
    count = (len(series) - lead) // step

    def in_blocks(lag: int) -> np.ndarray:
        """(sample in the block, block, series), so that a sum over a block adds whole rows."""
        x = series[lead - lag : lead - lag + count * step]
        return np.ascontiguousarray(x.reshape(count, step, -1).swapaxes(0, 1))

    x = in_blocks(0)
    exact = x.astype(np.float64)  # Stillness is a tiny variance beside gravity's square.
    squares = exact * exact
    axes = np.array(sensors.triples, int).reshape(-1, 3).T
    blocks = _Blocks(
        np.stack([exact.mean(axis=0), squares.mean(axis=0), (squares * exact).mean(axis=0)], 1),
        np.stack([(exact[..., axes[a]] * exact[..., axes[b]]).mean(axis=0) for a, b in _PAIRS], 1),
        np.stack([np.abs(x - in_blocks(lag)).mean(axis=0) for lag in scales.lags], 1),
        np.stack([x.max(axis=0), -x.min(axis=0)], 1),
    )
    columns = []
    for width in scales.blocks:
        first = (longest - width) // (1 if scales.causal else 2)
        stop = first + count - (longest - width)
        own = _Blocks(*(each[first:stop] for each in blocks))
        samples = series[lead + first * step : lead + stop * step]
        columns += [*_of_window(own, width, axes, _quartiles(samples, width * step, step))]
    return np.hstack([each.reshape(len(each), -1) for each in columns], dtype=np.float32)


class _Blocks(NamedTuple):
    """Each is (block, kind, series); `products` has sensors in place of series."""

    moments: np.ndarray
    products: np.ndarray
    changes: np.ndarray
    extremes: np.ndarray


def _quartiles(series: np.ndarray, length: int, step: int) -> np.ndarray:
    """(row, 3, series), from at most 32 samples of each window."""
    windows = np.lib.stride_tricks.sliding_window_view(series, length, axis=0)[::step]
    # An odd stride, so that a beat of 2, 4 or 8 samples is not always met in the same phase.
    ranked = np.sort(np.ascontiguousarray(windows[..., :: -(-length // _RANKED) | 1]), axis=-1)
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
    spread = std + 1e-4
    top, bottom = pooled(blocks.extremes, width, np.maximum).swapaxes(0, 1)
    changes = pooled(blocks.changes, width) / width
    yield from (mean, std, top, bottom, top + bottom, changes[:, 0])
    yield from (quartiles[:, 1] - mean, quartiles[:, 2] - quartiles[:, 0])
    yield (cube - mean * (3 * variance + mean * mean)) / (spread * spread * spread)
    yield changes / spread[:, None]

    # The course of the window: its trend and its bow, in level and in liveliness.
    level = quarters[:, :, 0]
    liveliness = np.sqrt(np.maximum(quarters[:, :, 1] - level * level, 0)) / spread[:, None]
    for first, second, third, fourth in (level.swapaxes(0, 1), liveliness.swapaxes(0, 1)):
        yield from (third + fourth - first - second, second + third - first - fourth)

    # Of each sensor: how its axes move together, and how it moves along and across its mean.
    products, centre = pooled(blocks.products, width) / width, mean[:, axes]
    along = (centre * centre * variance[:, axes]).sum(axis=1)
    for product, (a, b) in zip(products.swapaxes(0, 1), _PAIRS, strict=True):
        covariance = product - centre[:, a] * centre[:, b]
        along += 2 * covariance * centre[:, a] * centre[:, b]
        yield covariance / (spread[:, axes[a]] * spread[:, axes[b]])
    size, total = (centre * centre).sum(axis=1), variance[:, axes].sum(axis=1)
    yield from (size, total, along / (size * total + 1e-12), changes[:, 0][:, axes].sum(axis=1))
    yield np.square(level[:, 3][:, axes] - level[:, 0][:, axes]).sum(axis=1)
