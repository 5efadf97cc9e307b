"""Channel dropout, of the resilient layer (ConvBoost, section 3.3)."""

import jax
import jax.numpy as jnp
from jax import Array
from pydantic import Field

from harjax.boosters.batch import Batch, check_signal
from harjax.settings import Section


@jax.jit
def c_drop(key: Array, batch: Batch, max_share: float = 0.2) -> Batch:
    """Zeroes each channel of each frame with one probability, uniform on [0, max_share].

    Args:
        batch: Its `x` is (batch, time, channel), scaled so that 0 is a channel's mean.
        max_share: The largest probability of dropping a channel.

    Returns:
        The batch with a new `x`.
    """
    check_signal(batch.x)
    share_key, drop_key = jax.random.split(key)
    size, _, channels = batch.x.shape
    share = jax.random.uniform(share_key, maxval=max_share)
    dropped = jax.random.bernoulli(drop_key, share, (size, 1, channels))
    return batch._replace(x=jnp.where(dropped, 0, batch.x))


class CDropConfig(Section):
    max_share: float = Field(default=0.2, ge=0, le=1)
    """Largest share of channels dropped in a batch."""

    def __call__(self, key: Array, batch: Batch) -> Batch:
        return c_drop(key, batch, self.max_share)
