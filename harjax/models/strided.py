"""The 3-layer CNN of the filter activation paper (section 4.1.1)."""

from typing import ClassVar, Literal

import flax.linen as nn
import jax.numpy as jnp
from jax import Array, lax
from pydantic import Field, PositiveInt

from harjax.data.sensors import Triples
from harjax.models.backbone import Backbone, DerivedInputs
from harjax.models.inputs import DerivedChannels
from harjax.models.layers import Conv, Dropout, batch_norm, dense, normalise_logits
from harjax.settings import Many

_TAPS, _STRIDE = 6, 3


class _SharedBatchNorm(nn.Module):
    """`flax.linen.BatchNorm` of a batch in which some sequences occur many times."""

    momentum: float = 0.9
    epsilon: float = 1e-5

    @nn.compact
    def __call__(self, x: Array, repeated: Array, copies: int, train: bool) -> tuple[Array, Array]:
        """Normalises (batch, time, feature) `x`, and `repeated`, which counts `copies` times."""
        features = x.shape[-1]
        running_mean = self.variable("batch_stats", "mean", jnp.zeros, features)
        running_variance = self.variable("batch_stats", "var", jnp.ones, features)
        scale = self.param("scale", nn.initializers.ones, (features,))
        bias = self.param("bias", nn.initializers.zeros, (features,))
        x, repeated = x.astype(jnp.float32), repeated.astype(jnp.float32)

        def moment(power: int) -> Array:
            total, again = ((each**power).reshape(-1, features).sum(0) for each in (x, repeated))
            return (total + copies * again) / ((len(x) + copies * len(repeated)) * x.shape[1])

        mean, variance = running_mean.value, running_variance.value
        if train:
            mean = moment(1)
            variance = jnp.maximum(moment(2) - mean**2, 0)
            if not self.is_initializing():
                running_mean.value += (1 - self.momentum) * (mean - running_mean.value)
                running_variance.value += (1 - self.momentum) * (variance - running_variance.value)
        gain = scale * lax.rsqrt(variance + self.epsilon)
        x, repeated = (((each - mean) * gain + bias).astype(scale.dtype) for each in (x, repeated))
        return x, repeated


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
    normalised_logits: bool = False
    derived_channels: bool = False
    level_dropout: float = 0.3
    triples: Triples = ()

    @nn.compact
    def __call__(self, x: Array, train: bool = False) -> Array:
        if self.derived_channels:
            x = DerivedChannels(self.triples, self.level_dropout)(x, train)
        features = self._as_image(x, train) if self.shared else self._as_sequence(x, train)
        logits = dense(self.classes)(Dropout(self.dropout)(features.reshape(x.shape[0], -1), train))
        return normalise_logits(logits) if self.normalised_logits else logits

    def _as_sequence(self, x: Array, train: bool) -> Array:
        """(batch, time, filter) features."""
        for filters in self.filters:
            x = Conv(filters, _TAPS, self.kernel, _STRIDE)(_pad_time(x))
            x = nn.relu(batch_norm(x, train))
        return x

    def _as_image(self, x: Array, train: bool) -> Array:
        """(batch, column, time, filter) features. A column is a channel, or padding beside them.

        No filter spans two columns, so the padding is the same in every window and on both sides.
        It is computed once, which saves a third of the work for nine channels.
        """
        batch, time, channels = x.shape
        columns = x.swapaxes(1, 2).reshape(-1, time, 1)
        padding = jnp.zeros((0, time, 1), x.dtype)  # From the innermost column outwards.
        for layer, filters in enumerate(self.filters):
            padding = jnp.pad(padding, ((0, 1), (0, 0), (0, 0)))
            conv = Conv(filters, _TAPS, self.kernel, _STRIDE)
            columns, padding = conv(_pad_time(columns)), conv(_pad_time(padding))
            norm = _SharedBatchNorm(name=f"BatchNorm_{layer}")
            columns, padding = map(nn.relu, norm(columns, padding, 2 * batch, train))
        right = jnp.broadcast_to(padding, (batch, *padding.shape))
        middle = columns.reshape(batch, channels, *columns.shape[1:])
        return jnp.concatenate([right[:, ::-1], middle, right], axis=1)


def _pad_time(x: Array) -> Array:
    return jnp.pad(x, ((0, 0), (1, 1), (0, 0)))


class StridedConfig(DerivedInputs, Backbone):
    module: ClassVar = StridedCNN
    name: Literal["strided"] = "strided"
    filters: Many[PositiveInt] = Field(default=(64, 128, 256), min_length=1)
    """Filters in each convolution."""
    shared: bool = True
    """For `strided`: share filters between channels as the paper does, at ten times the work."""
    dropout: float = Field(default=0.0, ge=0, lt=1)
    """Share of values dropped in training."""
    normalised_logits: bool = False
    """For `strided`: centre a window's logits and scale them to length 1, as its author does."""

    @property
    def min_length(self) -> int:
        length = 1
        for _ in self.filters:
            length = (length - 1) * _STRIDE + _TAPS - 2
        return length

    def width(self, channels: int) -> int:
        return (channels + 2 if self.shared else 1) * max(self.filters[0] // _STRIDE, 1)
