"""Splicing: a training row made of pieces of different recordings.

It shows a dense network changes of activity even where every recording holds only one.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from pydantic import PositiveFloat

from harjax.settings import Pair, Section


class Pieces(NamedTuple):
    """Stretches of the signal before they are gathered. Every field is (batch, piece).

    A row is its pieces one after another, and the last goes on for as long as the row needs.

    Attributes:
        start: The piece's first sample.
        length: Its samples in the row.
        first, last: The ends of its recording. Beyond them, the edge's values repeat.
        speed: Samples of the recording for one of the row.
    """

    start: Array
    length: Array
    first: Array
    last: Array
    speed: Array


@jax.jit
def splice(
    key: Array, samples: Array, first: Array, last: Array, lengths: tuple[int, int], margin: int
) -> Pieces:
    """A piece around each of the (batch, piece) `samples`, of a length uniform on `lengths`.

    It is cut short where it would pass an end of its recording by more than a draw from 0 to
    `margin`, so that short recordings fill a row with signal and not with padding.

    Args:
        samples: (batch, piece) a sample that each piece must contain.
        first, last: (batch, piece) the first and last sample of that sample's recording.
        lengths: The shortest and longest piece, in samples.
        margin: In samples.
    """
    length_key, place_key, margin_key = jax.random.split(key, 3)
    shortest, longest = jnp.minimum(*lengths), jnp.maximum(*lengths)
    length = jax.random.randint(length_key, samples.shape, shortest, longest + 1)
    start = samples - jax.random.randint(place_key, samples.shape, 0, length)
    before, after = jax.random.randint(margin_key, (2, *samples.shape), 0, margin + 1)
    stop, start = jnp.minimum(start + length, last + 1 + after), jnp.maximum(start, first - before)
    return Pieces(start, stop - start, first, last, jnp.ones(samples.shape))


class Places(NamedTuple):
    """Where each sample of some rows comes from. Every field is (batch, length).

    Attributes:
        left, right, fraction: It lies this far between these two samples of the signal.
        nearest: The sample whose label it has; -1 beyond its recording's ends.
    """

    left: Array
    right: Array
    fraction: Array
    nearest: Array


def between(left: Array, right: Array, fraction: Array) -> Array:
    """Linear interpolation of (..., channel) values, by (...,) fractions."""
    return left + fraction[..., None] * (right - left)


def locate(pieces: Pieces, length: int) -> Places:
    """Where the samples of (batch, length) rows lie. Beyond a recording's ends, `nearest` is -1."""
    time = jnp.arange(length)
    begins = jnp.cumsum(pieces.length, axis=1) - pieces.length
    which = (time[:, None] >= begins[:, None, 1:]).sum(axis=-1)
    begin, start, _, first, last, speed = (
        jnp.take_along_axis(each, which, axis=1) for each in (begins, *pieces)
    )
    # Kept apart from `start`, which float32 could not hold to a fraction of a sample.
    whole, fraction = jnp.divmod((time - begin) * speed, 1)
    index = start + whole.astype(start.dtype)
    left, right = (jnp.clip(index + k, first, last) for k in (0, 1))
    nearest = index + (fraction > 0.5)
    is_within = (first <= nearest) & (nearest <= last)
    return Places(left, right, fraction, jnp.where(is_within, nearest, -1))


class SpliceConfig(Section):
    piece_s: Pair[PositiveFloat] = (2, 16)
    """Range of a piece's length."""
