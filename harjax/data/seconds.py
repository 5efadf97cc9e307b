"""Seconds drawn evenly from some signals, and what can be measured of a sensor in each."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np

_CORNERS = np.array([each for each in product((-1, 0, 1), repeat=3) if any(each)])
DIRECTIONS = _CORNERS / np.linalg.norm(_CORNERS, axis=1, keepdims=True)
"""(26, 3) the faces, edges and corners of a cube. Reversing their order negates them."""


@dataclass(frozen=True, eq=False)
class Seconds:
    """Groups of (second, sample, channel), one for each rate.

    Attributes:
        lag_s: The step of `correlations`, the same at any rate.
    """

    groups: Sequence[np.ndarray]
    lag_s: float

    def __len__(self) -> int:
        return sum(map(len, self.groups))

    def of(self, columns: Sequence[int]) -> "Seconds":
        return Seconds([each[..., list(columns)] for each in self.groups], self.lag_s)

    @cached_property
    def samples(self) -> np.ndarray:
        """(sample, channel) of them all."""
        return np.concatenate([each.reshape(-1, each.shape[-1]) for each in self.groups])

    @cached_property
    def means(self) -> np.ndarray:
        """(second, channel)"""
        return np.concatenate([each.mean(axis=1) for each in self.groups])

    @cached_property
    def is_flat(self) -> np.ndarray:
        """(second, channel) whether every sample is the same."""
        return np.concatenate([np.ptp(each, axis=1) == 0 for each in self.groups])

    @cached_property
    def gravity(self) -> np.ndarray:
        """(second,) the length of the mean."""
        return np.linalg.norm(self.means, axis=1)

    @cached_property
    def motion(self) -> np.ndarray:
        """(second,) the RMS about the mean."""
        return np.sqrt(np.concatenate([each.var(axis=1).sum(axis=1) for each in self.groups]))

    @cached_property
    def size(self) -> np.ndarray:
        """(second,) the RMS about zero."""
        return np.hypot(self.gravity, self.motion)

    @cached_property
    def steadiness(self) -> float:
        """Near 1 if gravity outweighs motion, and near 0 without gravity."""
        return float(np.median(self.gravity / np.maximum(self.size, 1e-30)))

    @cached_property
    def at_rest(self) -> float:
        """The length of the mean in the stillest fifth."""
        return float(np.median(self.gravity[self.motion <= np.quantile(self.motion, 0.2)]))

    @cached_property
    def correlations(self) -> np.ndarray:
        """(second, 3) of a sample with those one, two and three lags later."""
        energies = []
        for each in self.groups:
            lags = np.arange(1, 4) * max(round(each.shape[1] * self.lag_s), 1)
            steps = (each[:, n:] - each[:, :-n] for n in lags.clip(max=each.shape[1] - 1))
            energies.append(
                np.stack([np.square(s).mean(axis=1).sum(axis=1) for s in steps], axis=1)
            )
        return 1 - np.concatenate(energies) / np.maximum(2 * self.motion[:, None] ** 2, 1e-60)

    @cached_property
    def fresh_share(self) -> np.ndarray:
        """(second,) the share of samples that differ from the one before."""
        return np.concatenate([np.diff(e, axis=1).any(axis=2).mean(axis=1) for e in self.groups])

    @cached_property
    def directions(self) -> np.ndarray:
        """(second,) of three axes, the nearest of `DIRECTIONS` to the mean."""
        return (self.means @ DIRECTIONS.T).argmax(axis=1)


def seconds_of(
    signals: Iterable[tuple[np.ndarray, float, Sequence[int], np.ndarray]], most: int, lag_s: float
) -> Seconds:
    """At most about `most`, from (time, channel) signals.

    Each signal comes with its rate, the columns to take, and a factor for each of them. If none
    lasts a second, shorter stretches stand in.
    """
    signals = list(signals)
    length_s = min(max(len(signal) / rate_hz for signal, rate_hz, _, _ in signals), 1)
    total = sum(len(signal) / rate_hz for signal, rate_hz, _, _ in signals) / length_s
    stride, passed = int(total // most) + 1, 0
    groups: dict[int, list[np.ndarray]] = {}
    for signal, rate_hz, columns, factors in signals:
        samples = max(round(rate_hz * length_s), 2)
        count = len(signal) // samples
        own = signal[: count * samples].reshape(count, samples, signal.shape[1])
        own, passed = own[-passed % stride :: stride], passed + count
        if len(own):
            groups.setdefault(samples, []).append(own[..., list(columns)] * factors.astype(float))
    return Seconds([np.concatenate(each) for each in groups.values()], lag_s)
