"""Mix-up, of the data augmentation layer (ConvBoost, sections 3.2 and 4.5.1)."""

import jax
import jax.numpy as jnp
from jax import Array
from pydantic import PositiveFloat

from harjax.boosters.batch import Batch, check_targets
from harjax.errors import HarjaxError
from harjax.settings import Section


@jax.jit
def mixup(key: Array, batch: Batch, alpha: float = 0.8) -> Batch:
    """Eq. 1: x = w x_i + (1 - w) x_j, with w from Beta(alpha, alpha) for each frame.

    Targets are mixed alike, which makes cross-entropy equal Eq. 2. The larger share goes to the
    frame's own row, and padding is never a partner. `batch.y` must be probabilities, such as
    one-hot rows, and not class numbers. With a (batch, output) mask, a mixed output counts only if
    it does in both frames.

    Args:
        batch: (batch, time, channel) frames and (batch, class) targets.
        alpha: Near 0, frames are hardly mixed; at 1, w is uniform.
    """
    check_targets(batch)
    share_key, partner_key = jax.random.split(key)
    size = len(batch.x)
    share = jax.random.beta(share_key, alpha, alpha, (size,))
    partner = jax.random.permutation(partner_key, size)
    is_mixed = batch.mask[partner].reshape(size, -1).any(axis=1)
    share = jnp.where(is_mixed, jnp.maximum(share, 1 - share), 1)

    def mix(values: Array) -> Array:
        weight = share.reshape(size, *(1,) * (values.ndim - 1))
        return weight * values + (1 - weight) * values[partner]

    mask = batch.mask
    if mask.ndim > 1:
        mask = jnp.where(is_mixed[:, None], mask * mask[partner], mask)
    return Batch(mix(batch.x), mix(batch.y), mask)


@jax.jit
def r_frame_star(key: Array, batch: Batch, reframed: Batch, alpha: float = 0.8) -> Batch:
    """R-Frame*: adds the mix-up of frames from a second R-Frame draw, doubling the batch."""
    check_targets(batch)
    first, second = ([each.shape[1:] for each in draw] for draw in (batch, reframed))
    if first != second:
        cause = f"its frames have the shapes {second}, and those of the batch {first}"
        raise HarjaxError("reframed", cause, "Draw both with the same window and classes.")
    extra = mixup(key, reframed, alpha)
    return Batch(*(jnp.concatenate(pair) for pair in zip(batch, extra, strict=True)))


class MixupConfig(Section):
    alpha: PositiveFloat = 0.8
    """Parameter of the Beta distribution of shares."""

    def __call__(self, key: Array, batch: Batch) -> Batch:
        return mixup(key, batch, self.alpha)
