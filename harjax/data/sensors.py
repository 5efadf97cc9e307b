"""What a booster or network must know of its channels, to get back to physical vectors."""

from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from harjax.data.channels import sensor_of, triples_of

Triples = tuple[tuple[int, ...], ...]
"""The channels of each three-axis sensor."""


class Sensors(NamedTuple):
    """Which channels form three-axis sensors, and how they were scaled.

    Hashable, so it can be a static argument. Its methods take NumPy and JAX arrays alike.

    Attributes:
        triples: Positions of x, y and z of each three-axis sensor.
        axial: For each triple, whether it is an axial vector (a gyroscope), which a mirror negates.
        mean, std: For each channel, the scaling that the signal has been through.
        limit: For each channel, the physical value at which it is clipped.
    """

    triples: Triples
    axial: tuple[bool, ...]
    mean: tuple[float, ...]
    std: tuple[float, ...]
    limit: tuple[float, ...]

    @classmethod
    def of(cls, channels: Sequence[str], units: Sequence[str] = ()) -> Self:
        """For a signal that is in physical units, and not clipped."""
        width, units = len(channels), units or [""] * len(channels)
        triples = tuple(map(tuple, triples_of(channels).values()))
        axial = tuple(sensor_of(channels[x], units[x]) == "gyro" for x, _, _ in triples)
        return cls(triples, axial, (0.0,) * width, (1.0,) * width, (np.inf,) * width)

    @property
    def unscaled(self) -> Self:
        return self._replace(mean=(0.0,) * len(self.mean), std=(1.0,) * len(self.std))

    @property
    def statistics(self) -> np.ndarray:
        """(3, channel) `mean`, `std` and `limit`, which differ from fold to fold."""
        return np.array([self.mean, self.std, self.limit], np.float32)

    @property
    def without_statistics(self) -> Self:
        """The same for every fold, so as a static argument it lets folds share compiled code."""
        return self.unscaled._replace(limit=(np.inf,) * len(self.limit))

    def with_statistics(self, statistics: Any) -> Self:
        """With (3, channel) `statistics`, which may be traced. The result is not hashable."""
        mean, std, limit = statistics
        return self._replace(mean=mean, std=std, limit=limit)

    @property
    def vectors(self) -> Triples:
        """The channels of each magnitude: the triples, or all channels if there is none."""
        return self.triples or (tuple(range(len(self.mean))),)

    def physical(self, x: Any) -> Any:
        """Undoes the scaling of (..., channel)."""
        return x * _as_array(self.std) + _as_array(self.mean)

    def scaled(self, x: Any) -> Any:
        """Standardises (..., channel) physical values."""
        return (x - _as_array(self.mean)) / _as_array(self.std)

    def magnitudes(self, physical: Any) -> Any:
        """(..., vector) Euclidean norms of (..., channel)."""
        return _norms(physical, self.vectors)

    def with_magnitudes(self, x: np.ndarray) -> np.ndarray:
        return with_magnitudes(x, self.triples)

    def relative_magnitudes(self, x: Any) -> Any:
        """(..., vector) magnitudes of a scaled signal, over the training data's RMS, minus 1."""
        rms = self.magnitudes(np.hypot(self.mean, self.std).astype(np.float32))
        return self.magnitudes(self.physical(x)) / rms - 1


def with_magnitudes(x: Any, triples: Triples) -> Any:
    """(..., channel) in NumPy or JAX, and after them the magnitude of each three-axis sensor."""
    return x.__array_namespace__().concat([x, _norms(x, triples)], axis=-1) if triples else x


def _norms(x: Any, vectors: Triples) -> Any:
    xp = x.__array_namespace__()
    squares = [sum(x[..., c] * x[..., c] for c in vector) for vector in vectors]
    return xp.sqrt(xp.stack(squares, axis=-1))


def _as_array(values: Any) -> Any:
    return np.array(values, np.float32) if isinstance(values, Sequence | np.ndarray) else values


XYZ = Sensors.of(("x", "y", "z"))
