"""The wrist report's second benchmark (section 6.1), after Kalouris et al. (2019)."""

from typing import ClassVar, Literal

import flax.linen as nn
from jax import Array
from pydantic import Field, PositiveInt

from harjax.models.backbone import Backbone
from harjax.models.layers import Conv, Dropout, dense, max_pool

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
