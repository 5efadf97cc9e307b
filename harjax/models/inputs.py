"""Channels that a network derives from its input: magnitudes, and compressed changes.

Beside gravity, the small or slow movements that tell one activity from another are otherwise too
faint to learn from, and a network leans on the angle at which each training person wore a sensor.
"""

import flax.linen as nn
import jax
import jax.numpy as jnp
from jax import Array, lax

from harjax.data.sensors import Triples, with_magnitudes

# A lag in samples, and one over the change, in the signal's RMS, at which compression sets in.
CHANGES = ((1, 30.0), (12, 15.0))


def compress(change: Array) -> Array:
    """Leaves values well below 1 as they are. Large ones grow as a fourth root."""
    size = jnp.sqrt(1 + change * change)
    return change * lax.rsqrt(size * jnp.sqrt(size))


def with_derived_channels(x: Array, triples: Triples) -> Array:
    """The (batch, time, channel) signal, its magnitudes, and the changes of both over two lags."""
    x = with_magnitudes(x, triples)
    parts = [x]
    for lag, gain in CHANGES:
        earlier = jnp.concatenate([x[:, :1].repeat(lag, axis=1), x], axis=1)[:, :-lag]
        parts.append(compress(gain * (x - earlier)))
    return jnp.concatenate(parts, axis=-1)


def drop_levels(key: Array, x: Array, channels: int, share: float) -> Array:
    """Zeroes the first `channels` of (batch, time, channel), in a share of the rows."""
    dropped = jax.random.bernoulli(key, share, (len(x), 1, 1))
    return jnp.where(dropped & (jnp.arange(x.shape[2]) < channels), 0, x)


class DerivedChannels(nn.Module):
    """`with_derived_channels`. In training, `level_dropout` of the rows show only what it adds."""

    triples: Triples
    level_dropout: float = 0.0

    @nn.compact
    def __call__(self, x: Array, train: bool) -> Array:
        derived = with_derived_channels(x, self.triples)
        if not train or not self.level_dropout:
            return derived
        return drop_levels(self.make_rng("dropout"), derived, x.shape[2], self.level_dropout)
