"""Training networks that label every few samples of long rows.

An epoch is three compiled calls: to place its rows, to boost them, and to take the steps.
The host fetches the rows between the first two, so the signal may lie on disk. None of the three
knows the data's length, so every fold and trial shares them.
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
from harjax.data.recording import UNLABELLED
from harjax.data.sensors import XYZ, Sensors
from harjax.training.compiling import LIGHT, UNOPTIMISED, WIDE, tuned_jit
from harjax.training.config import TrainConfig
from harjax.training.layout import Layout
from harjax.training.loop import Learner
from harjax.training.members import Tree
from harjax.training.objective import Objective
from harjax.training.pool import Index, Pool
from harjax.training.step import State
from harjax.training.window_classifier import Network, initial_states, train_step

_WARM_SHARE = 0.15


class RowRecipe(NamedTuple):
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


def rowwise_learner(
    network: Network,
    recipe: RowRecipe,
    config: TrainConfig,
    pool: Pool,
    keys: dict[str, Array],
    validate: Callable[[Tree], np.ndarray] | None,
) -> Learner:
    """A learner with one member for each named key. `validate` scores (member, ...) variables."""
    layout = config.layout(len(keys))
    network, index = network._replace(precision=config.precision), layout.put(pool.draws)

    objective = config.objective
    first = (network, objective.optimizer, pool.signal.shape[1], jnp.stack(list(keys.values())))

    def rates(number: int) -> np.ndarray:
        progress = (number + (np.arange(recipe.steps) + 0.5) / recipe.steps) / config.epochs
        return (config.learning_rate_at(number) * one_cycle(progress)).astype(np.float32)

    def lowered(layout: Layout) -> jax.stages.Lowered:
        state, placed = initial_states.eval_shape(*first), network._replace(layout=layout)
        batches = _batch_shapes(recipe, pool, len(keys))
        return train_epoch.jitted.lower(placed, objective, state, batches, rates(0), 0)

    placed = network._replace(layout=layout.fitting(len(keys), config.memory_gb, lowered))

    def epoch(state: State, number: int) -> tuple[State, dict[str, Array]]:
        batches = draw_epoch(
            recipe, placed.layout, state.key_data, number, pool._replace(draws=index)
        )
        state, loss = train_epoch(placed, objective, state, batches, rates(number), number)
        return state, {"loss": loss}

    init = partial(_initial_states, *first)
    return Learner(list(keys), init, epoch, validate and partial(_on_host, validate), layout.put)


def _on_host(validate: Callable[[Tree], np.ndarray], state: State) -> np.ndarray:
    return validate(jax.tree.map(np.array, state.variables))


_initial_states = tuned_jit(UNOPTIMISED, static_argnums=(0, 1, 2))(initial_states)


def one_cycle(progress: np.ndarray) -> np.ndarray:
    """The share of the peak learning rate: a linear rise, then half a cosine down to 0."""
    falling = np.clip((progress - _WARM_SHARE) / (1 - _WARM_SHARE), 0, 1)
    return np.minimum(progress / _WARM_SHARE, (1 + np.cos(np.pi * falling)) / 2)


def draw_epoch(recipe: RowRecipe, layout: Layout, key_data: Array, epoch: int, pool: Pool) -> Batch:
    """(member, step, batch, ...) batches, with a target and a mask for every output."""
    given = layout, key_data, np.int32(epoch)
    left, right, fraction, nearest = _places(_for_placing(recipe), *given, pool.draws)
    ends = [pool.signal.take(np.asarray(each), axis=0) for each in (left, right)]
    ends, targets = layout.put((ends, pool.targets_at(np.asarray(nearest))))
    return _boosted(recipe, *given, (*ends, fraction), *targets)


def _for_placing(recipe: RowRecipe) -> RowRecipe:
    """Without what only acts on values, so that fits which differ in that share compiled code."""
    boosters = DenseBoostersConfig(splice=recipe.boosters.splice, stretch=recipe.boosters.stretch)
    return recipe._replace(smoothing=0.0, boosters=boosters, sensors=XYZ)


def _batch_shapes(recipe: RowRecipe, pool: Pool, members: int) -> Batch:
    first, outputs = (members, recipe.steps, recipe.batch_size), recipe.length // recipe.stride
    shapes: Any = (
        jax.ShapeDtypeStruct((*first, recipe.length, pool.signal.shape[1]), np.float32),
        jax.ShapeDtypeStruct((*first, outputs, len(pool.draws.counts)), np.float32),
        jax.ShapeDtypeStruct((*first, outputs), bool),
    )
    return Batch(*shapes)


def _batches_key(key_data: Array, epoch: Array) -> Array:
    return key_for(jax.random.fold_in(jax.random.wrap_key_data(key_data), epoch), "batches")


@tuned_jit(LIGHT, static_argnums=(0, 1))
def _places(
    recipe: RowRecipe, layout: Layout, key_data: Array, epoch: Array, index: Index
) -> Places:
    """(member, row, ...), with `nearest` only for the samples that outputs label."""

    def of_member(epoch: Array, index: Index, key_data: Array) -> Places:
        key, boosters = _batches_key(key_data, epoch), recipe.boosters
        shape = recipe.steps * recipe.batch_size, boosters.pieces_in_a_row
        drawn = index.draw(key_for(key, "samples"), shape)
        places = locate(boosters.pieces(key, *drawn, recipe.length, recipe.rate_hz), recipe.length)
        labelled = np.arange(0, recipe.length, recipe.stride) + recipe.anchor
        nearest = places.nearest[:, np.maximum(labelled, 0)]
        return places._replace(nearest=jnp.where(labelled >= 0, nearest, UNLABELLED))

    return layout.over_members(of_member, key_data, shared=(epoch, index))


@tuned_jit(LIGHT, static_argnums=(0, 1))
def _boosted(
    recipe: RowRecipe, layout: Layout, key_data: Array, epoch: Array, *fetched: Any
) -> Batch:
    def of_member(epoch: Array, key_data: Array, ends: tuple, y: Array, mask: Array) -> Batch:
        y = (1 - recipe.smoothing) * y + recipe.smoothing / y.shape[-1]
        batch = Batch(between(*ends), y, mask)
        batch = recipe.boosters(_batches_key(key_data, epoch), batch, recipe.sensors)
        return jax.tree.map(lambda each: each.reshape(recipe.steps, -1, *each.shape[1:]), batch)

    return layout.over_members(of_member, key_data, *fetched, shared=(epoch,))


@tuned_jit(WIDE, static_argnums=(0, 1), donate_argnums=2)
def train_epoch(
    network: Network, objective: Objective, states: State, batches: Batch, rates: Array, epoch: int
) -> tuple[State, Array]:
    """A step on each batch, at its own learning rate. Returns (member,) mean losses too."""
    one = partial(_member_epoch, network, objective)
    return network.layout.over_members(one, states, batches, shared=(rates, epoch))


def _member_epoch(
    network: Network, objective: Objective, rates: Array, epoch: Array, state: State, batches: Batch
) -> tuple[State, Array]:
    def step(state: State, inputs: tuple[Array, Batch, Array]) -> tuple[State, Array]:
        return train_step(network, state, *inputs, objective)

    keys = jax.random.split(key_for(state.key(epoch), "dropout"), len(rates))
    state, losses = lax.scan(step, state, (keys, batches, rates))
    return state, losses.mean()
