"""Training networks that label every few samples of long rows.

An epoch is two compiled calls. One draws and boosts its batches, and the other takes the steps. The
second is by far the slower to compile, and it knows nothing of the data's length or the boosters,
so every fold and trial shares it.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from harjax.boosters.batch import Batch, key_for
from harjax.boosters.config import DenseBoostersConfig
from harjax.boosters.splice import gather
from harjax.data.recording import UNLABELLED, Recording
from harjax.data.sensors import Sensors
from harjax.data.teaching import Taught, targets_of
from harjax.training.compiling import LIGHT, UNOPTIMISED, WIDE, tuned_jit
from harjax.training.config import TrainConfig
from harjax.training.layout import Layout
from harjax.training.loop import Learner
from harjax.training.members import Tree
from harjax.training.step import Restraint, State
from harjax.training.windowed import Network, initial_states, train_step

_WARM_SHARE = 0.15
_BUCKET_VALUES, _BUCKET_RECORDINGS = 1 << 23, 1 << 13


class Pool(NamedTuple):
    """Recordings end to end, with their labelled samples sorted by class.

    Long arrays are padded to a multiple of 32 MB in all, so that similar data shares compiled code.

    Attributes:
        signal, label: (time, channel) and (time,).
        bounds: Where each recording starts, and where the last ends.
        by_class: The labelled samples: `counts[0]` of the first class, then the second's.
        counts, shares: (class,) labelled samples, and the chance of drawing the class.
        target: (time, class) if a teacher has a say. A label is then the likeliest class.
    """

    signal: np.ndarray
    label: np.ndarray
    bounds: np.ndarray
    by_class: np.ndarray
    counts: np.ndarray
    shares: np.ndarray
    target: np.ndarray | None = None

    @classmethod
    def of(cls, recordings: Sequence[Recording], classes: Sequence[str], balance: float) -> Self:
        label = np.concatenate([each.labels_in(classes) for each in recordings]).astype(np.int32)
        target = None
        if any(isinstance(each, Taught) for each in recordings):
            target = np.concatenate([targets_of(each, classes) for each in recordings])
            label = np.where((label < 0) & target.any(axis=1), target.argmax(axis=1), label)
            label = label.astype(np.int32)
        counts = np.bincount(label + 1, minlength=len(classes) + 1)
        by_class = np.roll(np.argsort(label, kind="stable"), -counts[0]).astype(np.int32)
        shares = np.where(counts[1:], counts[1:] ** (1.0 - balance), 0)
        signal = np.concatenate([each.signal for each in recordings])
        size = _BUCKET_VALUES // (signal.shape[1] + 2)
        return cls(
            _bucketed(signal, size),
            _bucketed(label, size),
            _bucketed(np.cumsum([0, *map(len, recordings)], dtype=np.int32), _BUCKET_RECORDINGS),
            _bucketed(by_class, size),
            counts[1:].astype(np.int32),
            (shares / shares.sum()).astype(np.float32),
            None if target is None else _bucketed(target, size),
        )

    def draw(self, key: Array, shape: tuple[int, ...]) -> tuple[Array, Array, Array]:
        """Labelled samples, and the first and last sample of each one's recording."""
        class_key, sample_key = jax.random.split(key)
        counts, bounds = jnp.asarray(self.counts), jnp.asarray(self.bounds)
        drawn = jax.random.categorical(class_key, jnp.log(self.shares), shape=shape)
        rank = jax.random.randint(sample_key, shape, 0, counts[drawn])
        samples = jnp.asarray(self.by_class)[(jnp.cumsum(counts) - counts)[drawn] + rank]
        following = jnp.searchsorted(bounds, samples, side="right")
        return samples, bounds[following - 1], bounds[following] - 1


def _bucketed(values: np.ndarray, size: int) -> np.ndarray:
    return np.pad(values, [(0, -len(values) % size)] + [(0, 0)] * (values.ndim - 1), mode="edge")


class Rows(NamedTuple):
    """What is fixed about an epoch's batches.

    Attributes:
        length, stride: Samples in a row, and for each of the network's outputs.
        anchor: The sample that an output labels, counted from the start of its stride.
        smoothing: Share of each target that is spread over all classes.
    """

    steps: int
    batch_size: int
    length: int
    stride: int
    anchor: int
    smoothing: float
    rate_hz: float
    boosters: DenseBoostersConfig
    sensors: Sensors


def dense_learner(
    network: Network,
    rows: Rows,
    config: TrainConfig,
    pool: Pool,
    keys: dict[str, Array],
    validate: Callable[[Tree], np.ndarray] | None,
) -> Learner:
    """A learner with one member for each named key. `validate` scores (member, ...) variables."""
    layout = config.layout(len(keys))
    on_device, network = layout.put(pool), network._replace(precision=config.precision)

    first = (network, pool.signal.shape[1], jnp.stack(list(keys.values())))

    def rates(index: int) -> np.ndarray:
        progress = (index + (np.arange(rows.steps) + 0.5) / rows.steps) / config.epochs
        return (config.learning_rate_at(index) * one_cycle(progress)).astype(np.float32)

    def lowered(layout: Layout) -> jax.stages.Lowered:
        state, placed = initial_states.eval_shape(*first), network._replace(layout=layout)
        batches = draw_epoch.jitted.eval_shape(rows, layout, state.key_data, np.int32(0), pool)
        return train_epoch.jitted.lower(placed, config.restraint, state, batches, rates(0), 0)

    placed = network._replace(layout=layout.fitting(len(keys), config.memory_gb, lowered))

    def epoch(state: State, index: int) -> tuple[State, dict[str, Array]]:
        batches = draw_epoch(rows, placed.layout, state.key_data, np.int32(index), on_device)
        state, loss = train_epoch(placed, config.restraint, state, batches, rates(index), index)
        return state, {"loss": loss}

    def of_state(state: State) -> np.ndarray:
        assert validate
        return validate(jax.tree.map(np.array, state.variables))

    init = partial(_initial_states, *first)
    return Learner(list(keys), init, epoch, of_state if validate else None, layout.put)


_initial_states = tuned_jit(UNOPTIMISED, static_argnums=(0, 1))(initial_states)


def one_cycle(progress: np.ndarray) -> np.ndarray:
    """The share of the peak learning rate: a linear rise, then half a cosine down to 0."""
    falling = np.clip((progress - _WARM_SHARE) / (1 - _WARM_SHARE), 0, 1)
    return np.minimum(progress / _WARM_SHARE, (1 + np.cos(np.pi * falling)) / 2)


@tuned_jit(LIGHT, static_argnums=(0, 1))
def draw_epoch(rows: Rows, layout: Layout, key_data: Array, epoch: Array, pool: Pool) -> Batch:
    """(member, step, batch, ...) batches, with a target and a mask for every output."""

    def of_member(epoch: Array, pool: Pool, key_data: Array) -> Batch:
        key = key_for(jax.random.fold_in(jax.random.wrap_key_data(key_data), epoch), "batches")
        batch = _draw(rows, key, pool, rows.steps * rows.batch_size)
        return jax.tree.map(lambda each: each.reshape(rows.steps, -1, *each.shape[1:]), batch)

    return layout.over_members(of_member, key_data, shared=(epoch, pool))


def _draw(rows: Rows, key: Array, pool: Pool, count: int) -> Batch:
    boosters, classes = rows.boosters, len(pool.counts)
    drawn = pool.draw(key_for(key, "samples"), (count, boosters.pieces_in_a_row))
    pieces = boosters.pieces(key, *drawn, rows.length, rows.rate_hz)
    # With a teacher, the samples' own numbers are gathered, to look their targets up by.
    marks = pool.label if pool.target is None else jnp.arange(len(pool.label))
    x, label = gather(pieces, pool.signal, marks, rows.length)
    labelled = np.arange(0, rows.length, rows.stride) + rows.anchor
    label = jnp.where(labelled >= 0, label[:, np.maximum(labelled, 0)], UNLABELLED)
    if pool.target is None:
        y = jax.nn.one_hot(label, classes)
    else:
        y = jnp.asarray(pool.target)[label]
        label = jnp.where(label >= 0, jnp.asarray(pool.label)[label], UNLABELLED)
    y = (1 - rows.smoothing) * y + rows.smoothing / classes
    return boosters(key, Batch(x, y, label >= 0), rows.sensors)


@tuned_jit(WIDE, static_argnums=(0, 1), donate_argnums=2)
def train_epoch(
    network: Network, restraint: Restraint, states: State, batches: Batch, rates: Array, epoch: int
) -> tuple[State, Array]:
    """A step on each batch, at its own learning rate. Returns (member,) mean losses too."""
    one = partial(_member_epoch, network, restraint)
    return network.layout.over_members(one, states, batches, shared=(rates, epoch))


def _member_epoch(
    network: Network, restraint: Restraint, rates: Array, epoch: Array, state: State, batches: Batch
) -> tuple[State, Array]:
    def step(state: State, inputs: tuple[Array, Batch, Array]) -> tuple[State, Array]:
        return train_step(network, state, *inputs, restraint)

    keys = jax.random.split(key_for(state.key(epoch), "dropout"), len(rates))
    state, losses = lax.scan(step, state, (keys, batches, rates))
    return state, losses.mean()
