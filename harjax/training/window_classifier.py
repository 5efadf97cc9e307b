"""Training networks that classify windows.

The signal goes to the device once. An epoch is one compiled call, which draws the windows, then
gathers and augments each batch and takes a step on it. The number of steps is an argument and
arrays are padded, so folds of different sizes share that call. A signal that does not fit the
device stays on the host, which gathers the same windows a few batches at a time.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array, lax

from harjax.boosters.batch import Batch
from harjax.boosters.config import BoostersConfig
from harjax.data.concatenated import ConcatenatedSignal
from harjax.data.sensors import Sensors
from harjax.models.custom import init_keys
from harjax.training.compiling import bucketed, tuned_jit
from harjax.training.config import TrainConfig
from harjax.training.layout import Layout, fits_on_device
from harjax.training.loop import Learner
from harjax.training.members import Tree, select
from harjax.training.network import (
    BYTES_AT_ONCE,
    Network,
    build_validator,
    pack_windows,
    split_steps,
    windows_at,
)
from harjax.training.objective import Objective
from harjax.training.sampler import WindowIndex, class_weights
from harjax.training.step import (
    State,
    first_state,
    in_precision,
    summed_in_microbatches,
    update,
)


class WindowRecipe(NamedTuple):
    """The static arguments of an epoch. None depends on the fold."""

    network: Network
    boosters: BoostersConfig
    batch_size: int
    objective: Objective
    sensors: Sensors
    undersample: bool


class FoldData(NamedTuple):
    """What an epoch needs of a fold, apart from its signal.

    Attributes:
        class_weights: (class,).
        statistics: (3, channel) `Sensors.statistics`.
    """

    windows: WindowIndex
    class_weights: Array
    statistics: Array


class EpochPlan(NamedTuple):
    """A random key for each step, and the (step, draw, batch) windows. R-Frame* has two draws."""

    key_data: Any
    start: Any
    label: Any
    mask: Any


def window_classifier_learner(
    network: Network,
    boosters: BoostersConfig,
    sensors: Sensors,
    config: TrainConfig,
    objective: Objective,
    train: ConcatenatedSignal,
    val: ConcatenatedSignal | None,
    classes: int,
    keys: dict[str, Array],
    learning_rates: Callable[[int], Sequence[float]] | None = None,
    max_windows: int | None = None,
) -> Learner:
    """What `loop.run` needs to train a window classifier.

    Args:
        sensors: Which channels are three-axis sensors, and how the signal was scaled.
        train, val: Scaled signals, with windows of `network.length`.
        keys: A name and a random key for each member.
        learning_rates: From an epoch's index to (member,) rates, if not the config's schedule.
        max_windows: The most that an epoch draws, and that it is validated on.
    """
    index = WindowIndex.of(train, config.undersample, max_windows)
    batch_size = min(config.batch_size, int(index.epoch_size))
    balance = 0.0 if config.undersample else config.balance
    weights = class_weights(train.label[train.labelled_start], classes, balance)
    layout = config.layout(len(keys)).for_batch(batch_size)
    if objective.loss is not None:
        objective = objective._replace(row_counts=_row_counts(index, batch_size, boosters))
    fold = FoldData(*layout.put((index, weights, sensors.statistics)))
    signal = layout.put(bucketed(train.signal)) if fits_on_device(train) else None

    def recipe_for(layout: Layout) -> WindowRecipe:
        placed = network._replace(layout=layout, precision=config.precision)
        return WindowRecipe(
            placed, boosters, batch_size, objective, sensors.without_statistics, config.undersample
        )

    def init() -> State:
        channels, stacked_keys = train.signal.shape[1], jnp.stack(list(keys.values()))
        return initial_states(network, objective.optimizer, channels, stacked_keys)

    def schedule(epoch: int) -> tuple[Array, Array]:
        rates = learning_rates(epoch) if learning_rates else config.learning_rate_at(epoch)
        return layout.put((np.full(len(keys), rates, np.float32), np.int32(epoch)))

    def lowered(layout: Layout) -> jax.stages.Lowered:
        chunk = train.signal[: max(BYTES_AT_ONCE // train.signal[0].nbytes, network.length)]
        arguments = recipe_for(layout), jax.eval_shape(init), *schedule(0), fold
        return train_epoch.jitted.lower(*arguments, chunk if signal is None else signal)

    recipe = recipe_for(layout.fitting(len(keys), config.memory_gb, lowered))

    def run_epoch(state: State, epoch: int) -> tuple[State, dict[str, Any]]:
        arguments = recipe, state, *schedule(epoch), fold
        if signal is None:
            state, host_loss = _train_epoch_from_host(*arguments, train.signal)
            return state, {"loss": host_loss}
        state, loss = train_epoch(*arguments, signal)
        return state, {"loss": loss}

    validate = None if val is None else build_validator(recipe.network, val, classes, max_windows)
    return Learner(list(keys), init, run_epoch, validate, layout.put)


def _row_counts(index: WindowIndex, batch_size: int, boosters: BoostersConfig) -> tuple[int, ...]:
    """The unmasked rows in a step. Windows are dealt evenly, so there are at most two counts."""
    windows, steps = int(index.epoch_size), int(index.steps(batch_size))
    draws = 2 if boosters.r_frame_star else 1
    return tuple(sorted({draws * (windows // steps), draws * -(-windows // steps)}))


@partial(jax.jit, static_argnums=(0, 1, 2))
def initial_states(
    network: Network, optimizer: optax.GradientTransformation, channels: int, keys: Array
) -> State:
    """The (member, ...) state before training, from (member,) random keys."""

    def init(key: Array) -> Tree:
        x = jnp.zeros((1, network.length, channels))
        return _drop_sown_losses(network.module.init(init_keys(key), x, False))

    return lax.map(lambda key: first_state(key, init, optimizer), keys)


@tuned_jit(static_argnums=0, donate_argnums=1)
def train_epoch(
    recipe: WindowRecipe, states: State, rates: Array, epoch: Array, fold: FoldData, signal: Array
) -> tuple[State, Array]:
    """ConvBoost Algorithm 1, one epoch of every member. Returns (member,) mean losses too."""

    def one_member(
        epoch: Array, fold: FoldData, signal: Array, state: State, rate: Array
    ) -> tuple[State, Array]:
        plan, steps = _plan(recipe, epoch, fold, state), fold.windows.steps(recipe.batch_size)
        state, loss_sum = _steps(recipe, fold, signal, steps, state, jnp.zeros(()), rate, plan)
        return state, loss_sum / steps

    shared = epoch, fold, signal
    return recipe.network.layout.over_members(one_member, states, rates, shared=shared)


def _plan(recipe: WindowRecipe, epoch: Array, fold: FoldData, state: State) -> EpochPlan:
    boosters = recipe.boosters
    draw = partial(
        fold.windows.draw,
        window_length=recipe.network.length,
        batch_size=recipe.batch_size,
        undersampled_classes=len(fold.class_weights) if recipe.undersample else 0,
    )
    frames_key, extra_key, steps_key = jax.random.split(state.key(epoch), 3)
    draws = [draw(frames_key, shift=boosters.r_frame, with_replacement=boosters.bootstraps)]
    if boosters.r_frame_star:
        draws.append(draw(extra_key, shift=True, with_replacement=True))
    start, mask = (jnp.stack(each, axis=1) for each in zip(*draws, strict=True))
    keys = jax.random.key_data(jax.random.split(steps_key, len(start)))
    return EpochPlan(keys, start, fold.windows.labels.at(start), mask)


def _steps(
    recipe: WindowRecipe,
    fold: FoldData,
    signal: Array,
    steps: Any,
    state: State,
    loss_sum: Array,
    rate: Array,
    plan: EpochPlan,
) -> tuple[State, Array]:
    """Takes the first `steps` steps of one member's plan, and adds their losses to `loss_sum`."""
    sensors = recipe.sensors.with_statistics(fold.statistics)

    def gather(start: Array, label: Array, mask: Array) -> Batch:
        x = windows_at(signal, start, recipe.network.length)
        return Batch(x, jax.nn.one_hot(label, len(fold.class_weights)), mask)

    def step(index: Any, carry: tuple[State, Array]) -> tuple[State, Array]:
        (state, loss_sum), (key_data, *windows) = carry, select(plan, index)
        boost_key, dropout_key = jax.random.split(jax.random.wrap_key_data(key_data))
        first, *extra = map(gather, *windows)
        batch = recipe.boosters(boost_key, first, extra[0] if extra else None, sensors)
        # Otherwise the compiler augments the batch again for each tap of the first convolution.
        batch = lax.optimization_barrier(batch._replace(y=batch.y * fold.class_weights))
        state, loss = train_step(recipe.network, state, dropout_key, batch, rate, recipe.objective)
        return state, loss_sum + loss

    return lax.fori_loop(0, steps, step, (state, loss_sum))


def train_step(
    network: Network, state: State, key: Array, batch: Batch, rate: Array, objective: Objective
) -> tuple[State, Array]:
    """One optimiser step of one member. Returns its state, and the loss.

    That is the mean over the unmasked rows, plus the mean of each array that the module has sown
    in the collection `losses`.
    """
    rows, params = jnp.maximum(batch.mask.sum(), 1), state.variables["params"]

    def forward(params: Tree, key: Array, x: Array) -> tuple[Array, Tree]:
        variables = _drop_sown_losses(state.variables)
        variables["params"] = in_precision(params, network.precision)
        return network.module.apply(
            variables, x, True, rngs={"dropout": key}, mutable=["batch_stats", "losses"]
        )

    def loss_of(params: Tree, key: Array, microbatch: Batch) -> tuple[Array, Tree]:
        microbatch = network.layout.split(microbatch)
        logits, collections = forward(params, key, microbatch.x)
        total = objective.sum_losses(logits.astype(jnp.float32), microbatch.y, microbatch.mask)
        sown = [jnp.mean(each) for each in jax.tree.leaves(collections.get("losses"))]
        return sum(sown, total / rows), _drop_sown_losses(collections)

    floats = network.length * network.width
    size = network.layout.microbatch_size(len(batch.x), floats)
    is_too_costly_to_add_up = optax.tree.size(state.variables) > 8 * size * floats
    # Batch normalisation, a user's loss and a sown loss may all look across the batch.
    if size < len(batch.x) and (
        is_too_costly_to_add_up
        or "batch_stats" in state.variables
        or objective.loss is not None
        or "losses" in jax.eval_shape(forward, params, key, batch.x)[1]
    ):
        size = len(batch.x)
    gradient_of = partial(jax.value_and_grad(loss_of, has_aux=True), params)
    (loss, statistics), gradient = summed_in_microbatches(gradient_of, key, batch, size)
    state = state._replace(variables={**state.variables, **statistics})
    return update(state, gradient, loss, rate, objective.optimizer), loss


def _drop_sown_losses(variables: Tree) -> Tree:
    """They are outputs of one call, to which the next call would append."""
    return {name: collection for name, collection in variables.items() if name != "losses"}


def _train_epoch_from_host(
    recipe: WindowRecipe,
    states: State,
    rates: Array,
    epoch: Array,
    fold: FoldData,
    signal: np.ndarray,
) -> tuple[State, np.ndarray]:
    """`train_epoch`, with the host gathering the windows."""
    plans, index = jax.device_get((_plans(recipe, states, epoch, fold), fold.windows))
    length, put = recipe.network.length, recipe.network.layout.put
    steps, loss_sums = index.steps(recipe.batch_size), put(np.zeros(len(rates), np.float32))
    for chunk_steps, used in split_steps(steps, plans.start[:, 0].size, signal[:length].nbytes):
        chunk = EpochPlan(*(field[:, chunk_steps] for field in plans))
        windows, start = pack_windows(signal, chunk.start, length)
        arguments = put((windows, used, chunk._replace(start=start)))
        states, loss_sums = _steps_of_members(recipe, states, loss_sums, rates, fold, *arguments)
        loss_sums.block_until_ready()  # Otherwise every chunk's windows would queue up in memory.
    return states, np.array(loss_sums) / np.float32(steps)


@tuned_jit(static_argnums=0)
def _plans(recipe: WindowRecipe, states: State, epoch: Array, fold: FoldData) -> EpochPlan:
    return recipe.network.layout.over_members(partial(_plan, recipe), states, shared=(epoch, fold))


@tuned_jit(static_argnums=0, donate_argnums=1)
def _steps_of_members(
    recipe: WindowRecipe,
    states: State,
    loss_sums: Array,
    rates: Array,
    fold: FoldData,
    signal: Array,
    steps: Array,
    plans: EpochPlan,
) -> tuple[State, Array]:
    return recipe.network.layout.over_members(
        partial(_steps, recipe), states, loss_sums, rates, plans, shared=(fold, signal, steps)
    )
