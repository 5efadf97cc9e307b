"""What boosters take and return."""

import zlib
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from harjax.errors import HarjaxError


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


def check_signal(x: Array) -> None:
    """Refuses anything but (batch, time, channel). It reads only shapes, so it works in `jit`."""
    if x.ndim != 3:
        cause = f"its shape is {x.shape}, not (batch, time, channel)"
        remedy = "Give x[None] for one window, or x[..., None] for windows of one channel."
        raise HarjaxError("batch.x", cause, remedy)


def check_targets(batch: Batch) -> None:
    """Refuses targets that cannot be blended: halfway between classes 0 and 2 is not class 1."""
    x, y, mask = batch
    if mask.shape[:1] != x.shape[:1] or y.shape[:1] != x.shape[:1]:
        cause = f"x, y and mask have the shapes {x.shape}, {y.shape} and {mask.shape}"
        raise HarjaxError("batch", cause, "Give each of them a row for every frame.")
    has_class_axis = y.ndim == mask.ndim + 1
    # Integers are taken for one-hot rows, unless they are one for each frame or for each sample.
    is_index = jnp.issubdtype(y.dtype, jnp.integer) and y.shape[1:] in ((1,), x.shape[1:2])
    if is_index or not has_class_axis:
        raise HarjaxError(
            "batch.y",
            f"it is {y.dtype} of shape {y.shape}, and mix-up needs (batch, class) probabilities",
            "Give jax.nn.one_hot(labels, classes), whose axes before the last are those of mask.",
        )


def key_for(key: Array, name: str) -> Array:
    """A booster's own key. By name, so switching one on or off leaves the others' draws alone."""
    return jax.random.fold_in(key, zlib.crc32(name.encode()))
