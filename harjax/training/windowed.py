"""Training and applying networks that classify windows.

The signal goes to the device once. An epoch is one compiled call, which draws the frames, then
gathers and boosts each batch and takes a step on it.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple, cast

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array, lax

from harjax.boosters.batch import Batch, Frames, key_for
from harjax.boosters.config import BoostersConfig
from harjax.boosters.sampling import bootstrap, r_frame, shuffle, undersample
from harjax.data.sensors import Sensors
from harjax.data.windows import WindowedSignal
from harjax.metrics.scores import confusion_matrix, macro_f1
from harjax.training.compiling import tuned_jit
from harjax.training.config import TrainConfig
from harjax.training.layout import Layout
from harjax.training.loop import Learner
from harjax.training.members import Tree, count
from harjax.training.step import (
    Precision,
    Restraint,
    State,
    class_weights,
    first_state,
    in_precision,
    summed_in_pieces,
    update,
)

# A live stream completes a window or two at a time, and should not pay for a whole batch.
_FEW = 2


class Network(NamedTuple):
    """A module with what is fixed about its use. Hashable, so compiled code is found again.

    Attributes:
        length: Samples in a window.
        width: Values per sample in the module's largest activation.
        precision: Of training steps.
    """

    module: nn.Module
    length: int
    width: int
    layout: Layout = Layout()
    precision: Precision = "float32"

    def logits(self, variables: Tree, x: Array) -> Array:
        return cast(Array, self.module.apply(variables, x))


class Recipe(NamedTuple):
    """What is fixed about an epoch. `frames` is how many it draws; `even` is the number of classes
    if it draws as many of each, or else 0."""

    network: Network
    boosters: BoostersConfig
    frames: int
    batch_size: int
    restraint: Restraint
    sensors: Sensors
    even: int = 0


def window_learner(
    network: Network,
    boosters: BoostersConfig,
    sensors: Sensors,
    config: TrainConfig,
    train: WindowedSignal,
    val: WindowedSignal | None,
    classes: int,
    keys: dict[str, Array],
    learning_rates: Callable[[int], Sequence[float]] | None = None,
) -> Learner:
    """A learner with one member for each named key."""
    labels = train.label[train.labelled_start]
    counts = np.unique(labels, return_counts=True)[1]
    frames = int(counts.min()) * len(counts) if config.undersample else len(labels)
    size, even = min(config.batch_size, frames), classes * config.undersample
    weights = class_weights(labels, classes, 0 if config.undersample else config.balance)
    layout = config.layout(len(keys))
    on_device, weights = layout.put((train, weights))

    def recipe_for(layout: Layout) -> Recipe:
        placed = network._replace(layout=layout, precision=config.precision)
        return Recipe(placed, boosters, frames, size, config.restraint, sensors, even)

    def init() -> State:
        return initial_states(network, train.signal.shape[1], jnp.stack(list(keys.values())))

    def arguments(index: int) -> tuple:
        rates = learning_rates(index) if learning_rates else [config.learning_rate_at(index)]
        return np.full(len(keys), rates, np.float32), np.int32(index), on_device, weights

    def lowered(layout: Layout) -> jax.stages.Lowered:
        return train_epoch.jitted.lower(recipe_for(layout), jax.eval_shape(init), *arguments(0))

    recipe = recipe_for(layout.fitting(len(keys), config.memory_gb, lowered))

    def epoch(state: State, index: int) -> tuple[State, dict[str, Array]]:
        state, loss = train_epoch(recipe, state, *arguments(index))
        return state, {"loss": loss}

    validate = None if val is None else _validator(recipe.network, val, classes)
    return Learner(list(keys), init, epoch, validate, layout.put)


def _validator(
    network: Network, val: WindowedSignal, classes: int
) -> Callable[[State], np.ndarray]:
    truth = val.label[val.labelled_start]
    signal, batches = network.layout.put((val.signal, _in_batches(val.labelled_start, network)))

    def validate(state: State) -> np.ndarray:
        predicted = np.asarray(_classify(network, state.variables, signal, batches))
        return np.array(
            [macro_f1(confusion_matrix(truth, each[: len(truth)], classes)) for each in predicted]
        )

    return validate


@partial(jax.jit, static_argnums=(0, 1))
def initial_states(network: Network, channels: int, keys: Array) -> State:
    def init(key: Array) -> Tree:
        return network.module.init(key, jnp.zeros((1, network.length, channels)))

    return lax.map(lambda key: first_state(key, init), keys)


@tuned_jit(static_argnums=0, donate_argnums=1)
def train_epoch(
    recipe: Recipe, states: State, rates: Array, epoch: Array, data: WindowedSignal, weights: Array
) -> tuple[State, Array]:
    """ConvBoost Algorithm 1, one epoch of every member. Returns (member,) mean losses too."""
    layout, shared = recipe.network.layout, (epoch, data, weights)
    return layout.over_members(partial(_member_epoch, recipe), states, rates, shared=shared)


def _member_epoch(
    recipe: Recipe, epoch: Array, data: WindowedSignal, weights: Array, state: State, rate: Array
) -> tuple[State, Array]:
    boosters = recipe.boosters
    frames_key, extra_key, steps_key = jax.random.split(state.key(epoch), 3)
    draws = [_draw(recipe, frames_key, data, boosters.r_frame, boosters.bootstraps)]
    if boosters.r_frame_star:
        draws.append(_draw(recipe, extra_key, data, shift=True, with_replacement=True))

    def gather(start: Array, mask: Array) -> Batch:
        x = windows_at(jnp.asarray(data.signal), start, recipe.network.length)
        return Batch(x, jax.nn.one_hot(data.label[start], len(weights)), mask)

    def step(state: State, inputs: tuple[Array, list[tuple[Array, Array]]]) -> tuple[State, Array]:
        boost_key, dropout_key = jax.random.split(inputs[0])
        first, *extra = (gather(*draw) for draw in inputs[1])
        batch = boosters(boost_key, first, extra[0] if extra else None, recipe.sensors)
        # Otherwise the compiler boosts the batch again for each tap of the first convolution.
        batch = lax.optimization_barrier(batch._replace(y=batch.y * weights))
        return train_step(recipe.network, state, dropout_key, batch, rate, recipe.restraint)

    state, losses = lax.scan(step, state, (jax.random.split(steps_key, len(draws[0][0])), draws))
    return state, losses.mean()


def train_step(
    network: Network, state: State, key: Array, batch: Batch, rate: Array, restraint: Restraint
) -> tuple[State, Array]:
    """One Adam step of one member on the mean cross-entropy of the unmasked frames."""
    rows = jnp.maximum(batch.mask.sum(), 1)

    def loss_of(params: Tree, key: Array, piece: Batch) -> tuple[Array, Tree]:
        variables = {**state.variables, "params": in_precision(params, network.precision)}
        piece, rngs = network.layout.split(piece), {"dropout": key}
        logits, statistics = network.module.apply(
            variables, piece.x, True, rngs=rngs, mutable="batch_stats"
        )
        losses = optax.softmax_cross_entropy(logits.astype(jnp.float32), piece.y)
        return (losses * piece.mask).sum() / rows, statistics

    floats = network.length * network.width
    size = network.layout.piece_size(len(batch.x), floats)
    # Batch normalisation needs the whole batch; and large gradients are too costly to add up.
    if "batch_stats" in state.variables or optax.tree.size(state.variables) > 8 * size * floats:
        size = len(batch.x)
    gradient_of = partial(jax.value_and_grad(loss_of, has_aux=True), state.variables["params"])
    (loss, statistics), gradient = summed_in_pieces(gradient_of, key, batch, size)
    state = state._replace(variables={**state.variables, **statistics})
    return update(state, gradient, rate, restraint), loss


def _draw(
    recipe: Recipe, key: Array, data: WindowedSignal, shift: bool, with_replacement: bool
) -> tuple[Array, Array]:
    """An epoch's frames, as (step, batch) starts and mask."""
    shift_key, order_key = jax.random.split(key)
    start, slack, last_start, label = map(
        jnp.asarray, (data.start, data.slack, data.last_start, data.label)
    )
    frames = grid = Frames(start, slack, last_start, label[start] >= 0)
    if shift:
        shifted = r_frame(
            shift_key, grid._replace(mask=jnp.ones_like(grid.mask)), recipe.network.length
        )
        shifted = shifted._replace(mask=shifted.mask & (label[shifted.start] >= 0))
        # With very sparse labels, an offset can miss them all.
        frames = jax.tree.map(partial(jnp.where, shifted.mask.any()), shifted, grid)
    if recipe.even:
        frames = undersample(key_for(key, "even"), frames, label[frames.start], recipe.even)
    steps = -(-recipe.frames // recipe.batch_size)
    slots = steps * recipe.batch_size
    if with_replacement:
        frames = bootstrap(order_key, frames, slots)._replace(
            mask=jnp.arange(slots) < recipe.frames
        )
    else:
        frames = shuffle(order_key, frames, slots)
    # Dealt out like cards: a nearly empty last batch would jolt the weights before the snapshot.
    return frames.start.reshape(-1, steps).T, frames.mask.reshape(-1, steps).T


def windows_at(signal: Array, starts: Array, length: int) -> Array:
    """(batch, length, channel) windows of a (time, channel) signal."""
    return jax.vmap(lambda start: lax.dynamic_slice_in_dim(signal, start, length))(starts)


def _in_batches(starts: np.ndarray, network: Network) -> np.ndarray:
    """(batches, size) starts, padded by repeating the last."""
    layout = network.layout
    size = layout.piece_size(256 if layout.on_cpu else 1024, network.length * network.width)
    size = min(size, _FEW) if len(starts) <= 2 * _FEW else size
    return np.pad(starts, (0, -len(starts) % size), mode="edge").reshape(-1, size)


@tuned_jit(static_argnums=0)
def _classify(network: Network, members: Tree, signal: Array, batches: Array) -> Array:
    def one_member(signal: Array, batches: Array, variables: Tree) -> Array:
        def one_batch(starts: Array) -> Array:
            x = windows_at(signal, network.layout.split(starts), network.length)
            return network.logits(variables, x).argmax(-1)

        return lax.map(one_batch, batches).reshape(-1)

    return network.layout.over_members(one_member, members, shared=(signal, batches))


@tuned_jit(static_argnums=0)
def _probabilities(network: Network, members: Tree, x: Array) -> Array:
    return network.layout.over_members(lambda each: nn.softmax(network.logits(each, x)), members)


def window_probabilities(
    network: Network, members: Tree, signal: np.ndarray, starts: np.ndarray, classes: int
) -> np.ndarray:
    """(member, window, class). Batches have a fixed shape, so a new length compiles nothing."""
    result = np.empty((count(members), len(starts), classes), np.float32)
    if len(starts):
        members, offsets = jax.device_put(members), np.arange(network.length)
        for index, batch in enumerate(_in_batches(starts, network)):
            target = result[:, index * len(batch) : (index + 1) * len(batch)]
            output = _probabilities(network, members, signal[batch[:, None] + offsets])
            target[:] = np.asarray(output)[:, : target.shape[1]]
    return result
