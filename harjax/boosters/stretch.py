"""Stretching time: the same movement, done faster or slower."""

import jax
import jax.numpy as jnp
from jax import Array
from pydantic import Field

from harjax.boosters.splice import Pieces
from harjax.settings import Section


@jax.jit
def stretch(key: Array, pieces: Pieces, most: float = 0.15, share: float = 0.75) -> Pieces:
    """Plays a `share` of the pieces at a speed that is log-uniform on 1 / (1 + most) to 1 + most.

    A piece covers the same part of its recording as before, so its length changes.

    Args:
        pieces: (batch, piece), as `splice` returns them.
        most: The largest relative change of speed.
        share: The probability that a piece is changed.
    """
    speed_key, share_key = jax.random.split(key)
    factor = (1 + most) ** jax.random.uniform(speed_key, pieces.speed.shape, minval=-1)
    factor = jnp.where(jax.random.uniform(share_key, factor.shape) < share, factor, 1)
    length = jnp.ceil(pieces.length / factor).astype(pieces.length.dtype)
    return pieces._replace(speed=pieces.speed * factor, length=length)


class StretchConfig(Section):
    most: float = Field(default=0.15, ge=0, le=3)
    """A piece is played up to this share faster, or as much slower."""
    share: float = Field(default=0.75, ge=0, le=1)
    """Share of the pieces that it changes."""
