"""A temporal convolutional network, which reads each sample once and labels every few samples."""

from functools import partial
from typing import Any

import flax.linen as nn
import jax
import jax.numpy as jnp
from jax import Array, lax

from harjax.data.sensors import Triples
from harjax.models.inputs import CHANGES, drop_levels, with_derived_channels
from harjax.models.kernels import convolve
from harjax.models.layers import Dropout
from harjax.models.lstm import LSTM

_TAPS = 3
_MOMENTUM, BATCH_NORM_EPSILON = 0.9, 1e-5
LSTM_TAPS = 6


class TCN(nn.Module):
    """(batch, time, channel) to (batch, time / stride, classes) logits; time is whole strides.

    Each of `filters` halves the rate, and all but the last are followed by a residual block. Then
    comes a block for each of `dilations`. With `lstm_units`, an LSTM reads six steps of the
    result, `lstm_dilation` apart, for every output, so its receptive field is bounded too.

    Attributes:
        triples: The channels of each three-axis sensor, whose magnitude is a further input.
        causal: Whether an output reads nothing after its own stride.
        level_dropout: Share of training rows that show only magnitudes and changes, so that the
            network does not lean on the angle at which a sensor sits. At 1 it never sees more.
    """

    classes: int
    filters: tuple[int, ...] = (32, 48, 64)
    dilations: tuple[int, ...] = (1, 2, 4, 8)
    lstm_units: int = 0
    lstm_dilation: int = 4
    triples: Triples = ()
    causal: bool = False
    dropout: float = 0.1
    level_dropout: float = 0.3
    kernel: str = "auto"

    @property
    def stride(self) -> int:
        return 2 ** len(self.filters)

    @property
    def context(self) -> tuple[int, int]:
        """The receptive field: the strides before and after an output's own that it depends on."""
        side = 3 * self.stride - 4 + self.stride * sum(self.dilations)
        before, after = (2 * side, 0) if self.causal else (side, side)
        before += max(lag for lag, _ in CHANGES)
        lstm = self._lstm_context if self.lstm_units else (0, 0)
        return -(-before // self.stride) + lstm[0], -(-after // self.stride) + lstm[1]

    @property
    def _lstm_context(self) -> tuple[int, int]:
        span = (LSTM_TAPS - 1) * self.lstm_dilation
        return (span, 0) if self.causal else (span - span // 2, span // 2)

    @nn.compact
    def __call__(self, x: Array, train: bool = False) -> Array:
        block = partial(Block, causal=self.causal, kernel=self.kernel)
        x = self._inputs(x, train)
        for level, filters in enumerate(self.filters, start=1):
            # Two steps side by side make a convolution of stride 2 one of stride 1.
            x = block(filters)(x.reshape(x.shape[0], x.shape[1] // 2, 2 * x.shape[2]), train)
            for dilation in self.dilations if level == len(self.filters) else (1,):
                x += block(filters, dilation)(x, train)
        if self.lstm_units:
            x = jnp.concatenate([x, self._recurrent(x).astype(x.dtype)], axis=-1)
        return nn.Dense(self.classes)(Dropout(self.dropout)(x, train))

    def _inputs(self, x: Array, train: bool) -> Array:
        channels, x = x.shape[2], with_derived_channels(x, self.triples)
        if self.level_dropout == 1:
            return x[..., channels:]
        if not train or not self.level_dropout:
            return x
        return drop_levels(self.make_rng("dropout"), x, channels, self.level_dropout)

    def _recurrent(self, x: Array) -> Array:
        batch, time, _ = x.shape
        padded = jnp.pad(nn.Dense(self.lstm_units)(x), ((0, 0), self._lstm_context, (0, 0)))
        firsts = range(0, LSTM_TAPS * self.lstm_dilation, self.lstm_dilation)
        taps = jnp.stack([padded[:, k : k + time].reshape(-1, self.lstm_units) for k in firsts])
        hidden = LSTM(self.lstm_units, time_first=True)(taps).hidden[-1]
        return hidden.reshape(batch, time, self.lstm_units)


class Block(nn.Module):
    """A convolution of three taps that keeps the length, batch normalisation, and ReLU."""

    filters: int
    dilation: int = 1
    causal: bool = False
    kernel: str = "auto"

    @nn.compact
    def __call__(self, x: Array, train: bool) -> Array:
        shape, size = (_TAPS, x.shape[-1], self.filters), (self.filters,)
        weights = self.param("kernel", _KERNEL_INIT, shape)
        scale = self.param("scale", nn.initializers.ones, size)
        bias = self.param("bias", nn.initializers.zeros, size)
        mean = self.variable("batch_stats", "mean", jnp.zeros, size)
        variance = self.variable("batch_stats", "variance", jnp.ones, size)
        padding = (2 * self.dilation, 0) if self.causal else (self.dilation, self.dilation)
        x = convolve(x.astype(weights.dtype), weights, self.kernel, self.dilation, padding)
        x, gain = x.astype(jnp.float32), scale.astype(jnp.float32)
        if not train:
            gain *= lax.rsqrt(variance.value + BATCH_NORM_EPSILON)
            return nn.relu(x * gain + (bias - mean.value * gain))
        y, moments = _normalised(x, gain, bias.astype(jnp.float32))
        for running, new in zip((mean, variance), lax.stop_gradient(moments), strict=True):
            running.value = _MOMENTUM * running.value + (1 - _MOMENTUM) * new
        return y.astype(weights.dtype)


# Normalisation undoes a kernel's size, so a small one only makes the first steps count for more.
_KERNEL_INIT = nn.initializers.variance_scaling(1 / 3, "fan_in", "uniform")


@jax.custom_vjp
def _normalised(x: Array, scale: Array, bias: Array) -> tuple[Array, tuple[Array, Array]]:
    """ReLU of batch normalisation, and the batch's mean and variance, which have no gradient."""
    return _normalised_forward(x, scale, bias)[0]


def _normalised_forward(x: Array, scale: Array, bias: Array) -> tuple[Any, Any]:
    mean = x.mean(axis=(0, 1))
    variance = jnp.maximum((x * x).mean(axis=(0, 1)) - mean * mean, 0)
    inverse = lax.rsqrt(variance + BATCH_NORM_EPSILON)
    gain = scale * inverse
    offset = bias - mean * gain
    return (nn.relu(x * gain + offset), (mean, variance)), (x, mean, inverse, gain, offset)


def _normalised_backward(saved: Any, cotangents: Any) -> tuple[Array, Array, Array]:
    # By hand, it takes two sums over the batch and keeps one activation.
    x, mean, inverse, gain, offset = saved
    dy, count = jnp.where(x * gain + offset > 0, cotangents[0], 0), x.shape[0] * x.shape[1]
    d_bias = dy.sum(axis=(0, 1))
    d_scale = ((dy * x).sum(axis=(0, 1)) - mean * d_bias) * inverse
    return gain * (dy - d_bias / count - (x - mean) * (inverse * d_scale / count)), d_scale, d_bias


_normalised.defvjp(_normalised_forward, _normalised_backward)
