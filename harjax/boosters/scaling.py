"""Scaling, of the resilient layer (ConvBoost, section 4.5.1, after Um et al. 2017)."""

import jax
from jax import Array
from pydantic import NonNegativeFloat

from harjax.boosters.batch import Batch, check_signal
from harjax.settings import Section


@jax.jit
def scaling(key: Array, batch: Batch, std: float = 0.1) -> Batch:
    """Multiplies each channel of each frame by its own draw from N(1, std^2).

    Args:
        batch: Its `x` is (batch, time, channel).
        std: The standard deviation of the factors.

    Returns:
        The batch with a new `x`.
    """
    check_signal(batch.x)
    size, _, channels = batch.x.shape
    return batch._replace(x=batch.x * (1 + std * jax.random.normal(key, (size, 1, channels))))


class ScalingConfig(Section):
    std: NonNegativeFloat = 0.1
    """Standard deviation of the factors."""

    def __call__(self, key: Array, batch: Batch) -> Batch:
        return scaling(key, batch, self.std)
