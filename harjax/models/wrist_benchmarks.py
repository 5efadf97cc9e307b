"""The wrist report's two benchmark networks (section 6.1).

The first is after Noori et al. (2020), and the second after Kalouris et al. (2019).
"""

from typing import ClassVar, Literal

import flax.linen as nn
import jax.numpy as jnp
from jax import Array
from pydantic import Field, PositiveInt

from harjax.data.sensors import XYZ, Sensors
from harjax.features.wrist import distance_matrix
from harjax.models.backbone import Backbone
from harjax.models.layers import Conv, Dropout, dense, max_pool

_PLANES, _TAPS = 10, 3


class Benchmark1(nn.Module):
    """A 2-D CNN on the magnitude's distance matrix, with the channels as further rows.

    Each row is folded into 10 planes, so 200 samples of 3 axes make an image of 203 x 20 x 10.
    """

    classes: int
    filters: tuple[int, int, int, int] = (16, 16, 32, 32)
    hidden: int = 512
    dropout: float = 0.5
    kernel: str = "auto"
    sensors: Sensors = XYZ

    @nn.compact
    def __call__(self, x: Array, train: bool = False) -> Array:
        x = x[:, x.shape[1] % _PLANES :]
        distances = distance_matrix(self.sensors.relative_magnitudes(x)[..., 0])
        rows = jnp.concatenate([distances, x.swapaxes(1, 2)], axis=1)
        # (batch, column, row, plane): the long axis is the one that `Conv` runs along.
        x = rows.reshape(*rows.shape[:2], -1, _PLANES).swapaxes(1, 2)
        for layer, filters in enumerate(self.filters, start=1):
            columns = x.shape[1] - _TAPS + 1
            x = jnp.concatenate([x[:, tap : tap + columns] for tap in range(_TAPS)], axis=-1)
            y = Conv(filters, _TAPS, self.kernel)(x.reshape(-1, *x.shape[2:]))
            if not layer % 2:
                y = max_pool(max_pool(y).reshape(x.shape[0], columns, -1))
                y, columns = Dropout(self.dropout / 2)(y, train), columns // 2
            x = nn.relu(y).reshape(x.shape[0], columns, -1, filters)
        x = nn.relu(dense(self.hidden)(x.reshape(x.shape[0], -1)))
        return dense(self.classes)(Dropout(self.dropout)(x, train))


class Benchmark1Config(Backbone):
    module: ClassVar = Benchmark1
    name: Literal["benchmark1"] = "benchmark1"
    hidden: PositiveInt = 512
    """Units in the dense or LSTM layers."""

    @property
    def min_length(self) -> int:
        return 16 * _PLANES

    def width(self, channels: int) -> int:
        return 20 * 16


# filters, taps, and how often the time is halved afterwards
_LAYERS = ((65, 5, 1), (100, 5, 2), (45, 3, 0))


class Benchmark2(nn.Module):
    """Three convolutions with batch normalisation: (batch, time, channel) to (batch, classes)."""

    classes: int
    hidden: int = 583
    dropout: float = 0.6
    kernel: str = "auto"

    @nn.compact
    def __call__(self, x: Array, train: bool = False) -> Array:
        for filters, taps, halvings in _LAYERS:
            y = Conv(filters, taps, self.kernel)(x)
            x = nn.BatchNorm(not train, momentum=0.9)(y.reshape(-1, filters)).reshape(y.shape)
            for _ in range(halvings):
                x = max_pool(x)
            x = nn.relu(x)
        x = nn.relu(dense(self.hidden)(x.reshape(x.shape[0], -1)))
        return dense(self.classes)(Dropout(self.dropout)(x, train))


class Benchmark2Config(Backbone):
    module: ClassVar = Benchmark2
    name: Literal["benchmark2"] = "benchmark2"
    hidden: PositiveInt = 583
    """Units in the dense or LSTM layers."""
    dropout: float = Field(default=0.6, ge=0, lt=1)
    """Share of values dropped in training."""

    @property
    def min_length(self) -> int:
        return 36

    def width(self, channels: int) -> int:
        return max(channels, 65)
