"""Training networks that label every few samples of long sequences, called rows.

An epoch is drawn in three stages: locate the rows, gather their samples, and augment them. One
more compiled call takes the steps. On an accelerator all four run on the device, if the signal fits
there. Otherwise the host gathers, so the signal may be on disk. Only the gathering knows the
signal's length, so folds and trials share the rest.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from harjax.boosters.batch import Batch, key_for
from harjax.boosters.config import DenseBoostersConfig
from harjax.boosters.splice import Places, between, locate
from harjax.data.concatenated import ConcatenatedSignal
from harjax.data.recording import UNLABELLED
from harjax.data.sensors import XYZ, Sensors
from harjax.training.compiling import LIGHT, UNOPTIMISED, WIDE, tuned_jit
from harjax.training.config import TrainConfig
from harjax.training.layout import Layout, fits_on_device
from harjax.training.loop import Learner
from harjax.training.members import Tree, copy_members
from harjax.training.network import Network
from harjax.training.objective import Objective
from harjax.training.online_teacher import OnlineTeacher
from harjax.training.sampler import SampleIndex, sampling_balance
from harjax.training.step import State
from harjax.training.validation import Validation
from harjax.training.window_classifier import initial_states, train_step

_WARM_UP_SHARE = 0.15


class DenseRecipe(NamedTuple):
    """What is fixed about an epoch's batches.

    Attributes:
        length: Samples in a row.
        stride: Samples for each of the network's outputs.
        anchor: The sample that an output labels, counted from the start of its stride.
        smoothing: Label smoothing: the share of each target that is spread over all classes.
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

    @property
    def labelled(self) -> np.ndarray:
        """(output,) the sample of a row that each output labels. The first may be negative."""
        return np.arange(0, self.length, self.stride) + self.anchor


def dense_network_learner(
    network: Network,
    recipe: DenseRecipe,
    config: TrainConfig,
    objective: Objective,
    train: ConcatenatedSignal,
    classes: int,
    keys: dict[str, Array],
    validate: Callable[[list[Tree]], Validation] | None,
    teacher: OnlineTeacher | None = None,
) -> Learner:
    """What `loop.run` needs to train a dense network.

    Args:
        train: The scaled signal, with a label for every sample.
        keys: A name and a random key for each member.
        validate: From each member's variables to their scores.
        teacher: For online distillation.
    """
    layout = config.layout(len(keys)).for_batch(recipe.batch_size)
    network, channels = network._replace(precision=config.precision), train.signal.shape[1]
    init_arguments = network, objective.optimizer, channels, jnp.stack(list(keys.values()))

    def schedule(epoch: int) -> tuple[Array, Array]:
        progress = (epoch + (np.arange(recipe.steps) + 0.5) / recipe.steps) / config.epochs
        rates = config.learning_rate_at(epoch) * one_cycle(progress)
        return layout.put((rates.astype(np.float32), np.int32(epoch)))

    def lowered(layout: Layout) -> jax.stages.Lowered:
        state, placed = initial_states.eval_shape(*init_arguments), network._replace(layout=layout)
        batches = _batch_shapes(recipe, len(keys), channels, classes)
        return train_epoch.jitted.lower(placed, objective, state, batches, *schedule(0))

    placed = network._replace(layout=layout.fitting(len(keys), config.memory_gb, lowered))
    index = SampleIndex.of(train, classes, sampling_balance(config))
    draw_epoch = row_sampler(recipe, placed.layout, train, index)
    distilled = None
    if teacher:
        distilled = teacher.for_student(
            placed.layout, recipe.sensors, recipe.rate_hz, recipe.labelled
        )

    def run_epoch(state: State, epoch: int) -> tuple[State, dict[str, Array]]:
        rates, epoch_array = schedule(epoch)
        batches = draw_epoch(state.key_data, epoch_array)
        if distilled:
            batches = distilled(state.key_data, epoch_array, batches)
        state, loss = train_epoch(placed, objective, state, batches, rates, epoch_array)
        return state, {"loss": loss}

    init = partial(_initial_states, *init_arguments)
    if validate is None:
        return Learner(list(keys), init, run_epoch, None, layout.put)

    def score(state: State) -> Validation:
        return validate(copy_members(state.variables, on_device=not layout.on_cpu))

    return Learner(list(keys), init, run_epoch, score, layout.put)


_initial_states = tuned_jit(UNOPTIMISED, static_argnums=(0, 1, 2))(initial_states)


def one_cycle(progress: np.ndarray) -> np.ndarray:
    """The share of the peak learning rate, at `progress` from 0 to 1: warm-up, then cosine decay.

    Example:
        >>> one_cycle(np.array([0, 0.15, 1])).tolist()
        [0.0, 1.0, 0.0]
    """
    decay = np.clip((progress - _WARM_UP_SHARE) / (1 - _WARM_UP_SHARE), 0, 1)
    return np.minimum(progress / _WARM_UP_SHARE, (1 + np.cos(np.pi * decay)) / 2)


def row_sampler(
    recipe: DenseRecipe, layout: Layout, data: ConcatenatedSignal, index: SampleIndex
) -> Callable[[Array, Array], Batch]:
    """A function from the members' key data and an epoch's index to that epoch's batches.

    Those are (member, step, batch, ...), with a target and a mask for every output.
    """
    classes = len(index.counts)
    index, statistics = layout.put((index, recipe.sensors.statistics))
    # On a CPU, NumPy gathers as fast with no copy of the signal, and nothing to compile.
    on_device = layout.put_signal(data) if not layout.on_cpu and fits_on_device(data) else None
    # Each stage is compiled for only the settings that it reads, so that more fits share it.
    splicing = DenseBoostersConfig(splice=recipe.boosters.splice, stretch=recipe.boosters.stretch)
    for_locating = recipe._replace(smoothing=0.0, boosters=splicing, sensors=XYZ)
    for_augmenting = recipe._replace(sensors=recipe.sensors.without_statistics)

    def draw_epoch(key_data: Array, epoch: Array) -> Batch:
        left, right, fraction, nearest = _locate_rows(for_locating, layout, key_data, epoch, index)
        if on_device is None:
            rows = layout.put(_gather(classes, data, *jax.device_get((left, right, nearest))))
        else:
            rows = _gather_on_device(classes, on_device, left, right, nearest)
        return _augment(for_augmenting, layout, epoch, statistics, key_data, fraction, rows)

    return draw_epoch


def _batch_shapes(recipe: DenseRecipe, members: int, channels: int, classes: int) -> Batch:
    rows, outputs = (members, recipe.steps, recipe.batch_size), recipe.length // recipe.stride
    shapes: Any = (
        jax.ShapeDtypeStruct((*rows, recipe.length, channels), np.float32),
        jax.ShapeDtypeStruct((*rows, outputs, classes), np.float32),
        jax.ShapeDtypeStruct((*rows, outputs), bool),
    )
    return Batch(*shapes)


def _batches_key(key_data: Array, epoch: Array) -> Array:
    return key_for(jax.random.fold_in(jax.random.wrap_key_data(key_data), epoch), "batches")


@tuned_jit(LIGHT, static_argnums=(0, 1))
def _locate_rows(
    recipe: DenseRecipe, layout: Layout, key_data: Array, epoch: Array, index: SampleIndex
) -> Places:
    """(member, row, ...), with `nearest` only for the samples that outputs label."""

    def one_member(epoch: Array, index: SampleIndex, key_data: Array) -> Places:
        key, boosters = _batches_key(key_data, epoch), recipe.boosters
        shape = recipe.steps * recipe.batch_size, boosters.pieces_in_a_row
        drawn = index.draw(key_for(key, "samples"), shape)
        places = locate(boosters.pieces(key, *drawn, recipe.length, recipe.rate_hz), recipe.length)
        labelled = recipe.labelled
        nearest = places.nearest[:, np.maximum(labelled, 0)]
        return places._replace(nearest=jnp.where(labelled >= 0, nearest, UNLABELLED))

    return layout.over_members(one_member, key_data, shared=(epoch, index))


def _gather(classes: int, data: ConcatenatedSignal, left: Any, right: Any, nearest: Any) -> tuple:
    """The signal at `left` and `right`, and the target and mask at `nearest`, in NumPy or JAX."""
    label = data.label[nearest]
    mask = (nearest >= 0) & (label >= 0)
    if data.soft_labels is None:
        target = mask[..., None] & (label[..., None] == np.arange(classes))
    else:
        target = data.soft_labels[nearest]
    left, right = data.signal.take(left, axis=0), data.signal.take(right, axis=0)
    return left, right, target.astype(np.float32), mask


_gather_on_device = tuned_jit(LIGHT, static_argnums=0)(_gather)


@tuned_jit(LIGHT, static_argnums=(0, 1))
def _augment(
    recipe: DenseRecipe, layout: Layout, epoch: Array, statistics: Array, *members: Any
) -> Batch:
    def one_member(
        epoch: Array, statistics: Array, key_data: Array, fraction: Array, rows: tuple
    ) -> Batch:
        left, right, target, mask = rows
        target = (1 - recipe.smoothing) * target + recipe.smoothing / target.shape[-1]
        batch = Batch(between(left, right, fraction), target, mask)
        sensors = recipe.sensors.with_statistics(statistics)
        batch = recipe.boosters(_batches_key(key_data, epoch), batch, sensors)
        return jax.tree.map(lambda each: each.reshape(recipe.steps, -1, *each.shape[1:]), batch)

    return layout.over_members(one_member, *members, shared=(epoch, statistics))


@tuned_jit(WIDE, static_argnums=(0, 1), donate_argnums=2)
def train_epoch(
    network: Network,
    objective: Objective,
    states: State,
    batches: Batch,
    rates: Array,
    epoch: Array,
) -> tuple[State, Array]:
    """A step on each batch, at its own learning rate. Returns (member,) mean losses too."""

    def step(state: State, inputs: tuple[Array, Batch, Array]) -> tuple[State, Array]:
        return train_step(network, state, *inputs, objective)

    def one_member(rates: Array, epoch: Array, state: State, batches: Batch) -> tuple[State, Array]:
        keys = jax.random.split(key_for(state.key(epoch), "dropout"), len(rates))
        state, losses = lax.scan(step, state, (keys, batches, rates))
        return state, losses.mean()

    return network.layout.over_members(one_member, states, batches, shared=(rates, epoch))
