"""What boosters take and return."""

import zlib
from typing import NamedTuple

import jax
from jax import Array


class Batch(NamedTuple):
    """Frames with their targets.

    Attributes:
        x: (batch, time, channel).
        y: (batch, class) target probabilities.
        mask: (batch,) false for the rows that only pad the batch to its fixed size.
            For a dense network, `y` and `mask` have an axis of its outputs after the first.
    """

    x: Array
    y: Array
    mask: Array


class Frames(NamedTuple):
    """Frames before they are gathered from the signal. Every field is (frame,).

    Attributes:
        start: The frame's first sample.
        slack: By how many samples its recording exceeds one frame.
        last_start: The last start that fits in its recording.
        mask: Whether the frame is in use.
    """

    start: Array
    slack: Array
    last_start: Array
    mask: Array


def key_for(key: Array, name: str) -> Array:
    """A booster's own key. By name, so switching one on or off leaves the others' draws alone."""
    return jax.random.fold_in(key, zlib.crc32(name.encode()))
