"""Training and applying networks that classify windows.

The signal goes to the device once. An epoch is one compiled call, which draws the frames, then
gathers and boosts each batch and takes a step on it. A signal on disk stays there: the same frames
are drawn, and the same steps are taken on a few batches' windows at a time.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple, cast

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array, lax

from harjax.boosters.batch import Batch, Frames, key_for
from harjax.boosters.config import BoostersConfig
from harjax.boosters.sampling import bootstrap, r_frame, shuffle, undersample
from harjax.data.memmap import is_on_disk
from harjax.data.run_length import Spells
from harjax.data.sensors import Sensors
from harjax.data.windows import WindowedSignal, windows_of
from harjax.metrics.scores import confusion_matrix, macro_f1
from harjax.training.compiling import tuned_jit
from harjax.training.config import TrainConfig
from harjax.training.layout import Layout
from harjax.training.loop import Learner
from harjax.training.members import Tree, count
from harjax.training.objective import Objective
from harjax.training.step import (
    Precision,
    State,
    class_weights,
    first_state,
    in_precision,
    summed_in_microbatches,
    update,
)

# A live stream completes a window or two at a time, and should not pay for a whole batch.
_FEW = 2
_BYTES_AT_ONCE = 1 << 25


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
        return cast(Array, self.module.apply(variables, x, False))


class WindowRecipe(NamedTuple):
    """What is fixed about an epoch. `frames` is how many it draws; `even` is the number of classes
    if it draws as many of each, or else 0."""

    network: Network
    boosters: BoostersConfig
    frames: int
    batch_size: int
    objective: Objective
    sensors: Sensors
    even: int = 0


class Grid(NamedTuple):
    """What frames are drawn from: a `WindowedSignal` without anything as long as the signal."""

    start: np.ndarray
    slack: np.ndarray
    last_start: np.ndarray
    labels: Spells


class Steps(NamedTuple):
    """An epoch's steps: a key for each, and (step, draw, batch) frames."""

    key_data: Any
    start: Any
    label: Any
    mask: Any


def windowwise_learner(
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
    objective, on_disk = config.objective, is_on_disk(train.signal)
    grid = Grid(train.start, train.slack, train.last_start, Spells.of(train.label))
    grid, weights, signal = layout.put((grid, weights, None if on_disk else train.signal))

    def recipe_for(layout: Layout) -> WindowRecipe:
        placed = network._replace(layout=layout, precision=config.precision)
        return WindowRecipe(placed, boosters, frames, size, objective, sensors, even)

    def init() -> State:
        channels, stacked_keys = train.signal.shape[1], jnp.stack(list(keys.values()))
        return initial_states(network, objective.optimizer, channels, stacked_keys)

    def rates(index: int) -> np.ndarray:
        own = learning_rates(index) if learning_rates else [config.learning_rate_at(index)]
        return np.full(len(keys), own, np.float32)

    def lowered(layout: Layout) -> jax.stages.Lowered:
        given = recipe_for(layout), jax.eval_shape(init), rates(0), np.int32(0), grid, weights
        like = train.signal[: max(_BYTES_AT_ONCE // train.signal[0].nbytes, network.length)]
        return train_epoch.jitted.lower(*given, like if on_disk else signal)

    recipe = recipe_for(layout.fitting(len(keys), config.memory_gb, lowered))

    def epoch(state: State, index: int) -> tuple[State, dict[str, Array]]:
        given = recipe, state, rates(index), np.int32(index), grid, weights
        state, loss = _from_disk(*given, train.signal) if on_disk else train_epoch(*given, signal)
        return state, {"loss": loss}

    validate = None if val is None else _validator(recipe.network, val, classes)
    return Learner(list(keys), init, epoch, validate, layout.put)


def _validator(
    network: Network, val: WindowedSignal, classes: int
) -> Callable[[State], np.ndarray]:
    truth, batches = val.label[val.labelled_start], _in_batches(val.labelled_start, network)
    whole = None if is_on_disk(val.signal) else network.layout.put((val.signal, batches))

    def validate(state: State) -> np.ndarray:
        parts = (
            whole or network.layout.put(_packed(val.signal, batches[some], network.length))
            for some in ([slice(None)] if whole else _turns(batches, val.signal, network.length))
        )
        predicted = np.hstack([np.array(_classify(network, state.variables, *p)) for p in parts])
        return np.array(
            [macro_f1(confusion_matrix(truth, each[: len(truth)], classes)) for each in predicted]
        )

    return validate


def _turns(starts: np.ndarray, signal: np.ndarray, length: int) -> list[slice]:
    """Parts of the first axis of some starts, whose windows take a bounded memory."""
    count = max(_BYTES_AT_ONCE // (starts[0].size * signal[:length].nbytes), 1)
    return [slice(first, first + count) for first in range(0, len(starts), count)]


def _packed(signal: np.ndarray, starts: np.ndarray, length: int) -> tuple[np.ndarray, np.ndarray]:
    """A signal of just these windows, and their starts in that."""
    places = np.arange(starts.size, dtype=np.int32).reshape(starts.shape) * length
    return windows_of(signal, starts, length).reshape(-1, signal.shape[1]), places


@partial(jax.jit, static_argnums=(0, 1, 2))
def initial_states(
    network: Network, optimizer: optax.GradientTransformation, channels: int, keys: Array
) -> State:
    def init(key: Array) -> Tree:
        return network.module.init(key, jnp.zeros((1, network.length, channels)), False)

    return lax.map(lambda key: first_state(key, init, optimizer), keys)


@tuned_jit(static_argnums=0, donate_argnums=1)
def train_epoch(
    recipe: WindowRecipe,
    states: State,
    rates: Array,
    epoch: Array,
    grid: Grid,
    weights: Array,
    signal: Array,
) -> tuple[State, Array]:
    """ConvBoost Algorithm 1, one epoch of every member. Returns (member,) mean losses too."""

    def of_member(
        epoch: Array, grid: Grid, weights: Array, signal: Array, state: State, rate: Array
    ) -> tuple[State, Array]:
        plan = _plan(recipe, epoch, grid, state)
        state, losses = _steps(recipe, weights, signal, state, rate, plan)
        return state, losses.mean()

    shared = epoch, grid, weights, signal
    return recipe.network.layout.over_members(of_member, states, rates, shared=shared)


def _from_disk(
    recipe: WindowRecipe,
    states: State,
    rates: np.ndarray,
    epoch: np.int32,
    grid: Grid,
    weights: Array,
    signal: np.ndarray,
) -> tuple[State, Array]:
    """`train_epoch`, with the host fetching the windows."""
    plans, losses = jax.device_get(_plans(recipe, states, epoch, grid)), []
    length, put = recipe.network.length, recipe.network.layout.put
    for some in _turns(plans.start.swapaxes(0, 1), signal, length):
        own = Steps(*(each[:, some] for each in plans))
        windows, start = _packed(signal, own.start, length)
        given = put((windows, own._replace(start=start)))
        states, loss = _some_steps(recipe, states, rates, weights, *given)
        losses.append(np.array(loss))  # This waits, or every turn's windows would queue up.
    return states, jnp.asarray(np.hstack(losses)).mean(axis=1)


@tuned_jit(static_argnums=0)
def _plans(recipe: WindowRecipe, states: State, epoch: Array, grid: Grid) -> Steps:
    return recipe.network.layout.over_members(partial(_plan, recipe), states, shared=(epoch, grid))


@tuned_jit(static_argnums=0, donate_argnums=1)
def _some_steps(
    recipe: WindowRecipe, states: State, rates: Array, weights: Array, signal: Array, plans: Steps
) -> tuple[State, Array]:
    layout, shared = recipe.network.layout, (weights, signal)
    return layout.over_members(partial(_steps, recipe), states, rates, plans, shared=shared)


def _plan(recipe: WindowRecipe, epoch: Array, grid: Grid, state: State) -> Steps:
    boosters = recipe.boosters
    frames_key, extra_key, steps_key = jax.random.split(state.key(epoch), 3)
    draws = [_draw(recipe, frames_key, grid, boosters.r_frame, boosters.bootstraps)]
    if boosters.r_frame_star:
        draws.append(_draw(recipe, extra_key, grid, shift=True, with_replacement=True))
    start, mask = (jnp.stack(each, axis=1) for each in zip(*draws, strict=True))
    keys = jax.random.key_data(jax.random.split(steps_key, len(start)))
    return Steps(keys, start, grid.labels.at(start), mask)


def _steps(
    recipe: WindowRecipe, weights: Array, signal: Array, state: State, rate: Array, plan: Steps
) -> tuple[State, Array]:
    def gather(start: Array, label: Array, mask: Array) -> Batch:
        x = windows_at(signal, start, recipe.network.length)
        return Batch(x, jax.nn.one_hot(label, len(weights)), mask)

    def step(state: State, own: Steps) -> tuple[State, Array]:
        boost_key, dropout_key = jax.random.split(jax.random.wrap_key_data(own.key_data))
        first, *extra = map(gather, own.start, own.label, own.mask)
        batch = recipe.boosters(boost_key, first, extra[0] if extra else None, recipe.sensors)
        # Otherwise the compiler boosts the batch again for each tap of the first convolution.
        batch = lax.optimization_barrier(batch._replace(y=batch.y * weights))
        return train_step(recipe.network, state, dropout_key, batch, rate, recipe.objective)

    return lax.scan(step, state, plan)


def train_step(
    network: Network, state: State, key: Array, batch: Batch, rate: Array, objective: Objective
) -> tuple[State, Array]:
    """One optimiser step of one member on the mean loss of the unmasked frames."""
    rows = jnp.maximum(batch.mask.sum(), 1)

    def loss_of(params: Tree, key: Array, microbatch: Batch) -> tuple[Array, Tree]:
        variables = {**state.variables, "params": in_precision(params, network.precision)}
        microbatch, rngs = network.layout.split(microbatch), {"dropout": key}
        logits, statistics = network.module.apply(
            variables, microbatch.x, True, rngs=rngs, mutable="batch_stats"
        )
        losses = objective.losses(logits.astype(jnp.float32), microbatch.y)
        return (losses * microbatch.mask).sum() / rows, statistics

    floats = network.length * network.width
    size = network.layout.microbatch_size(len(batch.x), floats)
    # Batch normalisation needs the whole batch; and large gradients are too costly to add up.
    if "batch_stats" in state.variables or optax.tree.size(state.variables) > 8 * size * floats:
        size = len(batch.x)
    gradient_of = partial(jax.value_and_grad(loss_of, has_aux=True), state.variables["params"])
    (loss, statistics), gradient = summed_in_microbatches(gradient_of, key, batch, size)
    state = state._replace(variables={**state.variables, **statistics})
    return update(state, gradient, loss, rate, objective.optimizer), loss


def _draw(
    recipe: WindowRecipe, key: Array, data: Grid, shift: bool, with_replacement: bool
) -> tuple[Array, Array]:
    """An epoch's frames, as (step, batch) starts and mask."""
    shift_key, order_key = jax.random.split(key)
    start, slack, last_start, labels = jax.tree.map(jnp.asarray, data)
    frames = grid = Frames(start, slack, last_start, labels.at(start) >= 0)
    if shift:
        shifted = r_frame(
            shift_key, grid._replace(mask=jnp.ones_like(grid.mask)), recipe.network.length
        )
        shifted = shifted._replace(mask=shifted.mask & (labels.at(shifted.start) >= 0))
        # With very sparse labels, an offset can miss them all.
        frames = jax.tree.map(partial(jnp.where, shifted.mask.any()), shifted, grid)
    if recipe.even:
        frames = undersample(key_for(key, "even"), frames, labels.at(frames.start), recipe.even)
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
    size = layout.microbatch_size(256 if layout.on_cpu else 1024, network.length * network.width)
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
        members = jax.device_put(members)
        for index, batch in enumerate(_in_batches(starts, network)):
            target = result[:, index * len(batch) : (index + 1) * len(batch)]
            output = _probabilities(network, members, windows_of(signal, batch, network.length))
            target[:] = np.asarray(output)[:, : target.shape[1]]
    return result
