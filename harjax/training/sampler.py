"""Which examples a model is trained on, and how much each class counts.

There is one rule for class balance, `balanced_counts`. A method applies it by weighting its loss
(`class_weights`), by drawing samples (`SampleIndex`), or by thinning windows (`subsample`).
`train.undersample` is full balance, reached by leaving examples out.
"""

from functools import partial
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from harjax.boosters.batch import Frames, key_for
from harjax.boosters.sampling import bootstrap, r_frame, shuffle, undersample
from harjax.data.concatenated import ConcatenatedSignal
from harjax.data.run_length import RunLengths
from harjax.training.compiling import bucketed
from harjax.training.config import SamplingConfig


def balanced_counts(counts: np.ndarray, balance: float) -> np.ndarray:
    """How much each class counts in training, up to a common factor: count ** (1 - balance).

    Args:
        counts: (class,) examples of each class. A class with none stays at 0.
        balance: From 0, which keeps the class frequencies, to 1, which makes them equal.

    Example:
        >>> balanced_counts(np.array([900, 100, 0]), balance=0.5).tolist()
        [30.0, 10.0, 0.0]
    """
    return np.where(counts > 0, counts ** (1.0 - balance), 0)


def sampling_balance(config: SamplingConfig) -> float:
    """The balance of a method that chooses its examples by class."""
    return 1.0 if config.undersample else config.balance


def class_weights(labels: np.ndarray, classes: int, balance: float) -> np.ndarray:
    """(class,) loss weights that give `balanced_counts`, with a mean of 1 over (n,) `labels`.

    Example:
        >>> class_weights(np.array([0, 0, 0, 0, 1]), classes=2, balance=1).tolist()
        [0.625, 2.5]
    """
    counts = np.maximum(np.bincount(labels, minlength=classes), 1)
    weights = balanced_counts(counts, balance) / counts
    return (weights / weights[labels].mean()).astype(np.float32)


def undersampled(labels: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """Increasing indices into (n,) `labels`: of each class, as many as the rarest class has."""
    by_class = [np.flatnonzero(labels == label) for label in np.unique(labels)]
    fewest = min(map(len, by_class))
    chosen = [random.choice(indices, fewest, replace=False) for indices in by_class]
    return np.sort(np.concatenate(chosen))


def subsample(
    labels: np.ndarray, max_count: int, balance: float, random: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Thins windows to about `max_count`. Rare classes keep more of theirs, as `balance` asks.

    Args:
        labels: (window,) class numbers, in order of time.

    Returns:
        Increasing indices into `labels`, and for each a weight that completes the balance.
    """
    counts = np.bincount(labels)
    wanted = balanced_counts(counts, balance)
    quotas = np.minimum(counts, np.ceil(max_count * wanted / wanted.sum())).astype(int)
    chosen = []
    for label in np.flatnonzero(quotas):
        # Evenly spaced, as neighbouring windows are strongly correlated.
        positions = (np.arange(quotas[label]) + random.random()) * (counts[label] / quotas[label])
        chosen.append(np.flatnonzero(labels == label)[positions.astype(int)])
    indices = np.sort(np.concatenate(chosen))
    weights = (wanted / np.maximum(quotas, 1))[labels[indices]]
    return indices, weights / weights.mean()


class SampleIndex(NamedTuple):
    """Draws labelled samples on a device, without the signal. Its arrays are `bucketed`.

    Attributes:
        bounds: Where each recording starts, and where the last ends.
        bout_start: (bout,) the first sample of each labelled bout, sorted by class.
        bout_rank: (bout,) how many samples the bouts before it have.
        counts: (class,) labelled samples.
        probabilities: (class,) the chance of drawing each class.
    """

    bounds: np.ndarray
    bout_start: np.ndarray
    bout_rank: np.ndarray
    counts: np.ndarray
    probabilities: np.ndarray

    @classmethod
    def of(cls, data: ConcatenatedSignal, classes: int, balance: float) -> Self:
        bouts = RunLengths.of(data.label)
        order = np.argsort(bouts.label, kind="stable")[(bouts.label < 0).sum() :]
        sizes = np.diff(bouts.first, append=len(data.label))[order]
        counts = np.bincount(bouts.label[order], sizes, classes)
        wanted = balanced_counts(counts, balance)
        return cls(
            bucketed(data.bounds),
            bucketed(bouts.first[order]),
            bucketed((sizes.cumsum() - sizes).astype(np.int32)),
            counts.astype(np.int32),
            (wanted / wanted.sum()).astype(np.float32),
        )

    def draw(self, key: Array, shape: tuple[int, ...]) -> tuple[Array, Array, Array]:
        """Labelled samples, and the first and last sample of each one's recording."""
        class_key, sample_key = jax.random.split(key)
        bounds, bout_start, bout_rank, counts, probabilities = map(jnp.asarray, self)
        label = jax.random.categorical(class_key, jnp.log(probabilities), shape=shape)
        rank = jax.random.randint(sample_key, shape, 0, counts[label])
        rank += (jnp.cumsum(counts) - counts)[label]
        bout = jnp.searchsorted(bout_rank, rank, side="right") - 1
        samples = bout_start[bout] + rank - bout_rank[bout]
        following = jnp.searchsorted(bounds, samples, side="right")
        return samples, bounds[following - 1], bounds[following] - 1


def frames_of(data: ConcatenatedSignal) -> Frames:
    """The windows of the regular grid, as the sampling boosters take them."""
    start = data.start
    recording = data.recording_of(start)
    last_start = data.stop[recording] - data.window_length
    fields: tuple = (
        start,
        last_start - data.bounds[recording],
        last_start,
        np.ones(len(start), bool),
    )
    return Frames(*fields)


class WindowIndex(NamedTuple):
    """Draws an epoch's windows on a device, without the signal. Its arrays are `bucketed`.

    Attributes:
        frames: The regular grid, with its padding masked.
        labels: The label of the window that starts at any sample.
        epoch_size: Windows in an epoch.
    """

    frames: Frames
    labels: RunLengths
    epoch_size: np.int32

    @classmethod
    def of(cls, data: ConcatenatedSignal, undersampling: bool, max_size: int | None = None) -> Self:
        counts = np.unique(data.label[data.labelled_start], return_counts=True)[1]
        epoch_size = counts.min() * len(counts) if undersampling else counts.sum()
        epoch_size = min(epoch_size, max_size or epoch_size)
        grid = frames_of(data)
        frames = jax.tree.map(bucketed, grid)._replace(mask=bucketed(grid.mask, fill=False))
        return cls(frames, jax.tree.map(bucketed, RunLengths.of(data.label)), np.int32(epoch_size))

    def steps(self, batch_size: int) -> np.int32:
        """Optimiser steps in an epoch."""
        return -(-self.epoch_size // batch_size)

    def draw(
        self,
        key: Array,
        window_length: int,
        batch_size: int,
        undersampled_classes: int,
        shift: bool,
        with_replacement: bool,
    ) -> tuple[Array, Array]:
        """One epoch's windows.

        Args:
            undersampled_classes: The number of classes, to draw as many windows of each; or 0.
            shift: Whether to move the grid by a random offset (R-Frame).
            with_replacement: Whether to draw a bootstrap sample rather than a permutation.

        Returns:
            (step, batch) starts and mask. Steps from `self.steps(batch_size)` on are padding.
        """
        shift_key, order_key = jax.random.split(key)
        grid, labels = jax.tree.map(jnp.asarray, (self.frames, self.labels))

        def labelled(frames: Frames) -> Frames:
            return frames._replace(mask=frames.mask & (labels.at(frames.start) >= 0))

        frames = labelled(grid)
        if shift:
            shifted = labelled(r_frame(shift_key, grid, window_length))
            # With very sparse labels, an offset can miss them all.
            frames = jax.tree.map(partial(jnp.where, shifted.mask.any()), shifted, frames)
        if undersampled_classes:
            label = labels.at(frames.start)
            frames = undersample(key_for(key, "even"), frames, label, undersampled_classes)
        max_steps = -(-len(grid.start) // batch_size)
        slots = max_steps * batch_size
        if with_replacement:
            frames = bootstrap(order_key, frames, slots)
            frames = frames._replace(mask=jnp.arange(slots) < self.epoch_size)
        else:
            frames = shuffle(order_key, frames, slots)
        # Round robin: a nearly empty last batch would jolt the weights just before the snapshot.
        slot = jnp.arange(max_steps)[:, None] + self.steps(batch_size) * jnp.arange(batch_size)
        return frames.start[slot], frames.mask[slot]
