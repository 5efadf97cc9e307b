"""Layers that the backbones share. All take and return (batch, time, channel)."""

import flax.linen as nn
import jax
import jax.numpy as jnp
from jax import Array, lax

from harjax.models.kernels import convolve

orthogonal = nn.initializers.orthogonal()


class Conv(nn.Module):
    """An unpadded convolution over time. Its parameters are those of `flax.linen.Conv`."""

    filters: int
    taps: int = 5
    kernel: str = "auto"
    stride: int = 1

    @nn.compact
    def __call__(self, x: Array) -> Array:
        weights = self.param("kernel", orthogonal, (self.taps, x.shape[-1], self.filters))
        bias = self.param("bias", nn.initializers.zeros, (self.filters,))
        x = x.astype(weights.dtype)
        if self.stride > 1:
            x, weights = _without_stride(x, weights, self.stride)
        return convolve(x, weights, self.kernel) + bias


def _without_stride(x: Array, weights: Array, stride: int) -> tuple[Array, Array]:
    """Folds every `stride` steps into the channels, which leaves a convolution of stride 1."""
    (batch, time, channels), (taps, _, filters) = x.shape, weights.shape
    folded_taps = -(-taps // stride)
    needed = ((time - taps) // stride + folded_taps) * stride
    x = jnp.pad(x[:, :needed], ((0, 0), (0, max(needed - time, 0)), (0, 0)))
    weights = jnp.pad(weights, ((0, folded_taps * stride - taps), (0, 0), (0, 0)))
    return x.reshape(batch, -1, stride * channels), weights.reshape(folded_taps, -1, filters)


class GroupNorm(nn.Module):
    """Equal to `flax.linen.GroupNorm`, but it reduces over time first, which vectorises."""

    groups: int = 4
    epsilon: float = 1e-5

    @nn.compact
    def __call__(self, x: Array) -> Array:
        batch, _, channels = x.shape
        scale = self.param("scale", nn.initializers.ones, (channels,))
        bias = self.param("bias", nn.initializers.zeros, (channels,))

        def group_mean(values: Array) -> Array:
            means = values.mean(axis=1).reshape(batch, self.groups, -1).mean(axis=-1)
            return jnp.repeat(means, channels // self.groups, axis=1)

        x = x.astype(jnp.float32)
        mean = group_mean(x)
        gain = scale * lax.rsqrt(jnp.maximum(group_mean(x * x) - mean**2, 0) + self.epsilon)
        return (x * gain[:, None] + (bias - mean * gain)[:, None]).astype(scale.dtype)


def batch_norm(x: Array, train: bool) -> Array:
    """`flax.linen.BatchNorm` of (batch, time, channel), as one table, which reduces faster."""
    return nn.BatchNorm(not train, momentum=0.9)(x.reshape(-1, x.shape[-1])).reshape(x.shape)


def dense(features: int, name: str | None = None) -> nn.Dense:
    return nn.Dense(features, kernel_init=orthogonal, name=name)


def normalise_logits(logits: Array) -> Array:
    """Centres (..., class) logits, and scales each row to length 1.

    The cross-entropy then has a floor, so a network gains nothing by growing ever more certain.

    Example:
        >>> normalise_logits(jnp.array([[5.0, 3.0, 3.0, 5.0]])).tolist()
        [[0.5, -0.5, -0.5, 0.5]]
    """
    centred = logits - logits.mean(axis=-1, keepdims=True)
    return centred * lax.rsqrt((centred * centred).sum(axis=-1, keepdims=True) + 1e-12)


def max_pool(x: Array) -> Array:
    """The larger of each pair of steps; an odd last step is dropped."""
    batch, time, channels = x.shape
    pairs = x[:, : time - time % 2].reshape(batch, time // 2, 2, channels)
    return _larger(pairs)


@jax.custom_vjp
def _larger(pairs: Array) -> Array:
    return jnp.maximum(pairs[:, :, 0], pairs[:, :, 1])


def _larger_backward(second_won: Array, dy: Array) -> tuple[Array]:
    # Automatic differentiation would pad each side's share and add them, which does not vectorise.
    is_second, dy = jnp.array([[False], [True]]), lax.optimization_barrier(dy)
    return (jnp.where(second_won[:, :, None] == is_second, dy[:, :, None], 0),)


_larger.defvjp(lambda pairs: (_larger(pairs), pairs[:, :, 1] > pairs[:, :, 0]), _larger_backward)


class Dropout(nn.Module):
    """Dropout that spends 8 random bits on a value rather than 32; `rate` is rounded to 1/256.

    With `time_first`, the input has its first two axes swapped, and drops the same values.
    """

    rate: float
    time_first: bool = False

    @nn.compact
    def __call__(self, x: Array, train: bool) -> Array:
        dropped = min(round(256 * self.rate), 255)
        if not train or not dropped:
            return x
        words = jax.random.bits(self.make_rng("dropout"), (-(-x.size // 4),), jnp.uint32)
        draws = lax.bitcast_convert_type(words, jnp.uint8).reshape(-1)[: x.size]
        if self.time_first:
            draws = draws.reshape(x.swapaxes(0, 1).shape).swapaxes(0, 1)
        return jnp.where(draws.reshape(x.shape) >= dropped, x * (256 / (256 - dropped)), 0)
