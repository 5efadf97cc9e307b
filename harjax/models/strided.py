"""The 3-layer CNN of the filter activation paper (section 4.1.1)."""

from typing import ClassVar, Literal

import flax.linen as nn
import jax.numpy as jnp
from jax import Array
from pydantic import Field, PositiveInt

from harjax.models.backbone import Backbone
from harjax.models.layers import Conv, Dropout, dense
from harjax.settings import Many

_TAPS, _STRIDE = 6, 3


class StridedCNN(nn.Module):
    """Strided convolution, batch normalisation and ReLU for each width, then one dense layer.

    (batch, time, channel) becomes (batch, classes) logits. With `shared`, the window is an image of
    one plane, so filters are shared by the channels, and each layer pads that axis too.
    """

    classes: int
    filters: tuple[int, ...] = (64, 128, 256)
    shared: bool = True
    dropout: float = 0.0
    kernel: str = "auto"

    @nn.compact
    def __call__(self, x: Array, train: bool = False) -> Array:
        # (batch, column, time, feature)
        x = x.swapaxes(1, 2)[..., None] if self.shared else x[:, None]
        for filters in self.filters:
            x = jnp.pad(x, ((0, 0), (int(self.shared),) * 2, (1, 1), (0, 0)))
            y = Conv(filters, _TAPS, self.kernel, _STRIDE)(x.reshape(-1, *x.shape[2:]))
            flat = nn.BatchNorm(not train, momentum=0.9)(y.reshape(-1, filters))
            x = nn.relu(flat).reshape(*x.shape[:2], -1, filters)
        return dense(self.classes)(Dropout(self.dropout)(x.reshape(x.shape[0], -1), train))


class StridedConfig(Backbone):
    module: ClassVar = StridedCNN
    name: Literal["strided"] = "strided"
    filters: Many[PositiveInt] = Field(default=(64, 128, 256), min_length=1)
    """Filters in each convolution."""
    shared: bool = True
    """For `strided`: share filters between channels as the paper does, at ten times the work."""
    dropout: float = Field(default=0.0, ge=0, lt=1)
    """Share of values dropped in training."""

    @property
    def min_length(self) -> int:
        length = 1
        for _ in self.filters:
            length = (length - 1) * _STRIDE + _TAPS - 2
        return length

    def width(self, channels: int) -> int:
        return (channels + 2 if self.shared else 1) * max(self.filters[0] // _STRIDE, 1)
