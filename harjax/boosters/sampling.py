"""The sampling layer: which frames an epoch sees, and in which order (ConvBoost, section 3.1)."""

from functools import partial

import jax
import jax.numpy as jnp
from jax import Array

from harjax.boosters.batch import Frames
from harjax.errors import HarjaxError


@jax.jit
def r_frame(key: Array, frames: Frames, length: int) -> Frames:
    """Shifts all frames by one offset, uniform on 0..floor(length / 2).

    A frame pushed past the end of its recording is masked. In a recording with less room than the
    offset, the offset wraps around, so that its first frame always survives.

    Args:
        frames: The regular grid of frames.
        length: Samples in a frame.
    """
    offset = jax.random.randint(key, (), 0, length // 2 + 1)
    start = frames.start + offset % (frames.slack + 1)
    fits = start <= frames.last_start
    return frames._replace(start=jnp.where(fits, start, frames.start), mask=frames.mask & fits)


@partial(jax.jit, static_argnames="count")
def bootstrap(key: Array, frames: Frames, count: int) -> Frames:
    """Draws `count` of the unmasked frames with replacement."""
    running = jnp.cumsum(frames.mask)
    chosen = jnp.searchsorted(running, jax.random.randint(key, (count,), 0, running[-1]) + 1)
    return jax.tree.map(lambda field: field[chosen], frames)


@partial(jax.jit, static_argnames="classes")
def undersample(key: Array, frames: Frames, labels: Array, classes: int) -> Frames:
    """Masks frames at random until, by their (frame,) labels, no class has more than the rarest."""
    if labels.shape != frames.mask.shape:
        cause = f"their shape is {labels.shape}, and there are {len(frames.mask)} frames"
        remedy = "Give one class number for each frame: labels.argmax(-1), if they are one-hot."
        raise HarjaxError("labels", cause, remedy)
    order = jax.random.permutation(key, len(labels))
    is_of_class = (labels[:, None] == jnp.arange(classes)) & frames.mask[:, None]
    running = jnp.cumsum(is_of_class[order], axis=0)
    fewest = jnp.where(running[-1] > 0, running[-1], len(labels)).min()
    is_kept = (is_of_class[order] & (running <= fewest)).any(axis=1)
    return frames._replace(mask=frames.mask.at[order].set(is_kept))


@partial(jax.jit, static_argnames="count")
def shuffle(key: Array, frames: Frames, count: int) -> Frames:
    """The unmasked frames in random order, cut or padded with masked repeats to `count`."""
    order = jnp.argsort(jnp.where(frames.mask, jax.random.uniform(key, frames.mask.shape), 2))
    position, available = jnp.arange(count), frames.mask.sum()
    chosen: Frames = jax.tree.map(lambda field: field[order[position % available]], frames)
    return chosen._replace(mask=position < available)
