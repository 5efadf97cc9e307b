"""The signal that a dense network's rows are cut from, and the drawing of its labelled samples."""

from collections.abc import Callable, Sequence
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from harjax.data.memmap import growing_like
from harjax.data.recording import Recording
from harjax.data.run_length import Spells, check_countable
from harjax.data.soft_labels import Taught, targets_of

_BUCKET = 1 << 13


class Index(NamedTuple):
    """All that a device needs to draw samples. It is padded, so that all data shares compiled code.

    Attributes:
        bounds: Where each recording starts, and where the last ends.
        first, passed: (spell,) in the order of their classes, where each labelled spell starts, and
            how many samples those before it have.
        counts, shares: (class,) labelled samples, and the chance of drawing the class.
    """

    bounds: np.ndarray
    first: np.ndarray
    passed: np.ndarray
    counts: np.ndarray
    shares: np.ndarray

    @classmethod
    def of(cls, label: np.ndarray, lengths: Sequence[int], classes: int, balance: float) -> Self:
        spells = Spells.of(label)
        order = np.argsort(spells.label, kind="stable")[(spells.label < 0).sum() :]
        sizes = np.diff(spells.first, append=len(label))[order]
        counts = np.bincount(spells.label[order], sizes, classes)
        shares = np.where(counts, counts ** (1.0 - balance), 0)
        return cls(
            _bucketed(np.cumsum([0, *lengths])),
            _bucketed(spells.first[order]),
            _bucketed(sizes.cumsum() - sizes),
            counts.astype(np.int32),
            (shares / shares.sum()).astype(np.float32),
        )

    def draw(self, key: Array, shape: tuple[int, ...]) -> tuple[Array, Array, Array]:
        """Labelled samples, and the first and last sample of each one's recording."""
        class_key, sample_key = jax.random.split(key)
        bounds, first, passed, counts, shares = map(jnp.asarray, self)
        drawn = jax.random.categorical(class_key, jnp.log(shares), shape=shape)
        rank = jax.random.randint(sample_key, shape, 0, counts[drawn])
        rank += (jnp.cumsum(counts) - counts)[drawn]
        spell = jnp.searchsorted(passed, rank, side="right") - 1
        samples = first[spell] + rank - passed[spell]
        following = jnp.searchsorted(bounds, samples, side="right")
        return samples, bounds[following - 1], bounds[following] - 1


def _bucketed(values: np.ndarray) -> np.ndarray:
    return np.pad(values, (0, -len(values) % _BUCKET), mode="edge").astype(np.int32)


class Pool(NamedTuple):
    """Recordings end to end, on disk if they are.

    Attributes:
        signal, label: (time, channel) and (time,).
        target: (time, class) if a teacher has a say. A label is then the likeliest class.
    """

    signal: np.ndarray
    label: np.ndarray
    target: np.ndarray | None
    draws: Index

    @classmethod
    def of(
        cls,
        recordings: Sequence[Recording],
        classes: Sequence[str],
        balance: float,
        prepare: Callable[[Recording], Recording] = lambda each: each,
    ) -> Self:
        check_countable(sum(lengths := [*map(len, recordings)]))
        is_taught = any(isinstance(each, Taught) for each in recordings)
        signal, labels, targets = (growing_like(recordings) for _ in range(3))
        for each in map(prepare, recordings):
            label = each.labels_in(classes)
            if is_taught:
                targets.add(target := targets_of(each, classes))
                label = np.where((label < 0) & target.any(axis=1), target.argmax(axis=1), label)
            signal.add(each.signal)
            labels.add(label.astype(np.int16))
        label = labels.array
        index = Index.of(label, lengths, len(classes), balance)
        return cls(signal.array, label, targets.array if is_taught else None, index)

    def targets_at(self, samples: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """(..., class) targets, and whether each counts. Sample -1 stands for none."""
        label = np.where(samples >= 0, self.label[samples], -1)
        if self.target is not None:
            return self.target[samples].astype(np.float32), label >= 0
        return (label[..., None] == np.arange(len(self.draws.counts))).astype(
            np.float32
        ), label >= 0
