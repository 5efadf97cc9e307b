"""Training and applying stateful LSTMs that label every sample.

The plain, delay and inverse models are one network, which reads the same arrays differently:
`delay` shifts the labels, and `inverse` walks backwards. So they train together as members.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array, lax

from harjax.boosters.batch import key_for
from harjax.boosters.transformations import TransformationsConfig
from harjax.data.concatenated import ConcatenatedSignal
from harjax.data.recording import UNLABELLED
from harjax.data.sensors import Sensors
from harjax.models.lstm import Memory, SamplewiseLSTM
from harjax.training.compiling import WIDE, bucketed, tuned_jit
from harjax.training.config import TrainConfig
from harjax.training.hypav import Lanes, Sizes, plan_epoch
from harjax.training.layout import Layout
from harjax.training.loop import Learner
from harjax.training.members import Tree, stack
from harjax.training.objective import Objective
from harjax.training.sampler import class_weights
from harjax.training.step import (
    Precision,
    State,
    first_state,
    in_precision,
    update,
)
from harjax.training.validation import Tally, Validation, score_tallies

# Validation runs in parallel lanes of about this many samples, a chunk of each at a time.
_VALIDATION_LANE, _VALIDATION_CHUNK, _MAX_VALIDATION_LANES = 2048, 64, 128
_LIVE_CHUNK = 32


class Source(NamedTuple):
    """How a member reads: its delay in samples (Eq. 4), and whether it goes backwards (Eq. 5)."""

    delay: int = 0
    inverse: bool = False


def read_samples(
    data: ConcatenatedSignal, source: Source, positions: Array
) -> tuple[Array, Array, Array]:
    """The signal, target label and state-reset flag at each position, in the source's own order.

    Each recording must be followed by at least `source.delay` samples of padding. Positions wrap
    around at the end.
    """
    data = jax.tree.map(jnp.asarray, data)
    samples = data.bounds[-1]
    index = jnp.where(source.inverse, -1 - positions, positions) % samples
    recording = data.recording_of(index)
    entry = jnp.where(source.inverse, data.stop[recording] - 1, data.bounds[recording])
    # Before a recording lies the unlabelled padding of another, so early outputs have no target.
    label = data.label[(index - source.delay) % samples]
    return jnp.asarray(data.signal[index]), jnp.asarray(label), index == entry


class SampleRecipe(NamedTuple):
    """The static arguments of an epoch. `lengths` are the window lengths that are compiled."""

    module: SamplewiseLSTM
    lengths: tuple[int, ...]
    objective: Objective
    layout: Layout
    precision: Precision
    boosters: TransformationsConfig
    sensors: Sensors


class FoldData(NamedTuple):
    """A fold's training signal, its (class,) weights, and its (3, channel) `Sensors.statistics`."""

    data: ConcatenatedSignal
    class_weights: Array
    statistics: Array


def stateful_lstm_learner(
    module: SamplewiseLSTM,
    config: TrainConfig,
    objective: Objective,
    train: ConcatenatedSignal,
    val: ConcatenatedSignal | None,
    members: dict[str, tuple[int, Source]],
    lanes: Sizes,
    window: Sizes,
    scatter: bool,
    boosters: TransformationsConfig,
    sensors: Sensors,
    max_windows: int | None = None,
) -> Learner:
    """What `loop.run` needs to train stateful LSTMs.

    Args:
        train, val: Scaled signals with a label for every sample, padded for the longest delay.
        members: A name, a seed and a source for each member.
        lanes: The range of the batch size.
        window: The range of the samples that gradients flow through.
        scatter: Whether lanes start at random samples, rather than evenly spaced.
        max_windows: About the most that an epoch walks through, over all lanes.
    """
    lengths = tuple(int(bucket[-1]) for bucket in window.buckets)
    max_samples = max_windows and max_windows * (window.low + window.high) // 2
    layout = config.layout(len(members)).for_batch(lanes.low)
    recipe = SampleRecipe(
        module, lengths, objective, layout, config.precision, boosters, sensors.without_statistics
    )
    seeds = [(seed, source.delay, int(source.inverse)) for seed, source in members.values()]
    sources = layout.put(stack([source for _, source in members.values()]))
    weights = class_weights(train.label[train.label >= 0], module.classes, config.balance)
    # With AVX-512, LLVM aborts on some shapes of a gather from 16-bit labels.
    train = train._replace(label=train.label.astype(np.int32))
    val = val and val._replace(label=val.label.astype(np.int32))
    fold = FoldData(layout.put_signal(train), *layout.put((weights, sensors.statistics)))

    def init() -> State:
        keys = [
            jax.random.fold_in(jax.random.key(seed), 2 * delay + inverse)
            for seed, delay, inverse in seeds
        ]
        return _initial_states(module, objective.optimizer, train.signal.shape[1], jnp.stack(keys))

    def schedule(epoch: int) -> tuple[Lanes, Array, Array]:
        plan = plan_epoch(epoch, seeds, len(train.label), lanes, window, scatter, max_samples)
        plan = plan._replace(length=bucketed(plan.length.T, fill=0).T, bucket=bucketed(plan.bucket))
        return layout.put((plan, np.float32(config.learning_rate_at(epoch)), np.int32(epoch)))

    def lowered(layout: Layout) -> jax.stages.Lowered:
        arguments = jax.eval_shape(init), sources, *schedule(0), fold
        return train_epoch.jitted.lower(recipe._replace(layout=layout), *arguments)

    recipe = recipe._replace(layout=layout.fitting(len(members), config.memory_gb, lowered))

    def run_epoch(state: State, epoch: int) -> tuple[State, dict[str, Array]]:
        plan, rate, epoch_array = schedule(epoch)
        state, loss = train_epoch(recipe, state, sources, plan, rate, epoch_array, fold)
        return state, {"loss": loss, "batch_size": jax.device_get(plan.in_use).sum(axis=1)}

    validate = None if val is None else _validator(recipe, sources, val)
    return Learner(list(members), init, run_epoch, validate, layout.put)


@partial(jax.jit, static_argnums=(0, 1, 2))
def _initial_states(
    module: SamplewiseLSTM, optimizer: optax.GradientTransformation, channels: int, keys: Array
) -> State:
    init = partial(module.init, x=jnp.zeros((1, 1, channels)))
    return lax.map(lambda key: first_state(key, init, optimizer), keys)


def _apply(
    module: SamplewiseLSTM, variables: Tree, *inputs: object, **options: Tree
) -> tuple[Array, list[Memory]]:
    return cast(tuple[Array, list[Memory]], module.apply(variables, *inputs, **options))


class _Carry(NamedTuple):
    """What passes from one update to the next. `offset` is how far the lanes have advanced."""

    state: State
    memory: list[Memory]
    offset: Array
    loss_sum: Array
    labelled: Array


@tuned_jit(WIDE, static_argnums=0, donate_argnums=1)
def train_epoch(
    recipe: SampleRecipe,
    states: State,
    sources: Source,
    plan: Lanes,
    rate: Array,
    epoch: Array,
    fold: FoldData,
) -> tuple[State, Array]:
    """One epoch of every member, by truncated backpropagation. Returns (member,) losses too."""
    updates = (plan.length > 0).sum(axis=1).max()
    members = states, sources, plan.start, plan.in_use, plan.length
    shared = plan.bucket, updates, rate, epoch, fold
    return recipe.layout.over_members(partial(_member_epoch, recipe), *members, shared=shared)


def _member_epoch(
    recipe: SampleRecipe,
    buckets: Array,
    updates: Array,
    rate: Array,
    epoch: Array,
    fold: FoldData,
    state: State,
    source: Source,
    start: Array,
    in_use: Array,
    lengths: Array,
) -> tuple[State, Array]:
    module, sensors = recipe.module, recipe.sensors.with_statistics(fold.statistics)

    def step(padded_length: int, carry: _Carry, index: Array) -> _Carry:
        length, time = lengths[index], jnp.arange(padded_length)
        x, label, reset = read_samples(fold.data, source, start[:, None] + carry.offset + time)
        # One key for the epoch, so that a lane keeps its orientation while its state carries on.
        x = recipe.boosters.transform(key_for(state.key(epoch), "transform"), x, sensors)
        mask = (label >= 0) & in_use[:, None] & (time < length)
        rngs = {
            "dropout": jax.random.fold_in(state.key(epoch), index),
            "lanes": key_for(state.key(epoch), "lanes"),
        }

        def loss_of(params: Tree) -> tuple[Array, list[Memory]]:
            variables = {"params": in_precision(params, recipe.precision)}
            inputs = recipe.layout.split((x, carry.memory, reset))
            logits, steps = _apply(module, variables, *inputs, True, rngs=rngs)
            targets = jax.nn.one_hot(label, module.classes) * fold.class_weights
            total = recipe.objective.sum_losses(logits, targets, mask)
            return total / jnp.maximum(mask.sum(), 1), steps

        gradient_of = jax.value_and_grad(loss_of, has_aux=True)
        (loss, steps), gradient = gradient_of(carry.state.variables["params"])
        return _Carry(
            update(carry.state, gradient, loss, rate, recipe.objective.optimizer),
            [layer.at(length - 1) for layer in steps],
            carry.offset + length,
            carry.loss_sum + loss * mask.sum(),
            carry.labelled + mask.sum(),
        )

    branches = [partial(step, length) for length in recipe.lengths]

    def advance(index: Array, carry: _Carry) -> _Carry:
        advanced = lax.switch(buckets[index], branches, carry, index)
        # A member that has finished waits, unchanged, for the others.
        return optax.tree.where(lengths[index] > 0, advanced, carry)

    zero = jnp.zeros((), jnp.int32)
    carry = _Carry(state, module.empty_memory(len(start)), zero, jnp.zeros(()), zero)
    carry = lax.fori_loop(0, updates, advance, carry)
    return carry.state, carry.loss_sum / jnp.maximum(carry.labelled, 1)


def _validator(
    recipe: SampleRecipe, sources: Source, val: ConcatenatedSignal
) -> Callable[[State], Validation]:
    """From a state to its scores. Only counts come back from the device."""
    # A power of two, so that folds of different sizes share compiled code.
    lanes = 2 ** round(np.log2(-(-len(val.label) // _VALIDATION_LANE)))
    lanes, on_device = min(lanes, _MAX_VALIDATION_LANES), recipe.layout.put_signal(val)

    def validate(state: State) -> Validation:
        return score_tallies(_tally(recipe, lanes, state.variables, sources, on_device))

    return validate


@tuned_jit(WIDE, static_argnums=(0, 1))
def _tally(
    recipe: SampleRecipe, lanes: int, members: Tree, sources: Source, data: ConcatenatedSignal
) -> Tally:
    """Of each member. For speed, the signal is cut into parallel lanes."""
    module = recipe.module

    def one_member(data: ConcatenatedSignal, variables: Tree, source: Source) -> Tally:
        samples = data.bounds[-1]
        chunks = -(-samples // (lanes * _VALIDATION_CHUNK))

        def add_chunk(index: Array, carry: tuple) -> tuple:
            memory, tally = carry
            first = (chunks * jnp.arange(lanes) + index) * _VALIDATION_CHUNK
            positions = first[:, None] + jnp.arange(_VALIDATION_CHUNK)
            x, label, reset = read_samples(data, source, positions)
            logits, steps = _apply(module, variables, x, memory, reset)
            label = jnp.where(positions < samples, label, UNLABELLED)
            return [layer.at(-1) for layer in steps], tally.add(label, logits)

        first = module.empty_memory(lanes), Tally.empty(module.classes)
        return lax.fori_loop(0, chunks, add_chunk, first)[1]

    return recipe.layout.over_members(one_member, members, sources, shared=(data,))


@tuned_jit(WIDE, static_argnums=0)
def _chunk(
    module: SamplewiseLSTM,
    variables: Tree,
    memory: list[Memory],
    x: Array,
    reset: Array | None,
    end: int = -1,
) -> tuple[list[Memory], Array]:
    """The memory after step `end`, and the probabilities at every step."""
    logits, steps = _apply(module, variables, x, memory, reset)
    return [layer.at(end) for layer in steps], jax.nn.softmax(logits)


class Stepper:
    """Gives (time, class) probabilities for each further block of one signal."""

    def __init__(self, module: SamplewiseLSTM, variables: Tree) -> None:
        self.module, self.variables = module, jax.device_put(variables)
        self.memory = module.empty_memory(1)

    def __call__(self, x: np.ndarray) -> np.ndarray:
        output = np.empty((len(x), self.module.classes), np.float32)
        for start in range(0, len(x), _LIVE_CHUNK):
            part = x[start : start + _LIVE_CHUNK]
            padded = np.pad(part, ((0, _LIVE_CHUNK - len(part)), (0, 0)))[None]
            self.memory, probabilities = _chunk(
                self.module, self.variables, self.memory, padded, None, len(part) - 1
            )
            output[start : start + len(part)] = np.asarray(probabilities)[0, : len(part)]
        return output


def one_sample(
    module: SamplewiseLSTM, variables: Tree, x: Array, state: Array
) -> tuple[Array, Array]:
    """From (batch, 1, channel) and a (batch, *module.state_shape) state, to (batch, class)
    probabilities and the next state."""
    memory = [
        Memory(state[:, layer, 0, :width], state[:, layer, 1, :width])
        for layer, width in enumerate(module.widths)
    ]
    logits, steps = _apply(module, variables, x, memory)
    layers = [
        jnp.pad(jnp.concatenate(layer, axis=1), ((0, 0), (0, 0), (0, state.shape[3] - width)))
        for layer, width in zip(steps, module.widths, strict=True)
    ]
    return jax.nn.softmax(logits[:, 0]), jnp.stack(layers, axis=1)


def sample_probabilities(
    module: SamplewiseLSTM,
    variables: Tree,
    source: Source,
    signals: Sequence[np.ndarray],
    chunk_size: int = 1024,
) -> list[np.ndarray]:
    """(time, class) for each (time, channel) signal, with the state carried all the way through.

    A delay model sees the last sample held for its delay, so that the last ones are predicted too.
    """
    order = slice(None, None, -1 if source.inverse else 1)
    inputs = [np.pad(each[order], ((0, source.delay), (0, 0)), mode="edge") for each in signals]
    places, lanes, length = _packed([len(each) for each in inputs])
    x = np.zeros((lanes, length + -length % chunk_size, inputs[0].shape[1]), np.float32)
    reset = np.zeros(x.shape[:2], bool)
    for each, (lane, start) in zip(inputs, places, strict=True):
        x[lane, start : start + len(each)], reset[lane, start] = each, True
    output = np.empty((*x.shape[:2], module.classes), np.float32)
    variables, memory = jax.device_put(variables), module.empty_memory(lanes)
    for start in range(0, length, chunk_size):
        part = np.s_[:, start : start + chunk_size]
        memory, output[part] = _chunk(module, variables, memory, x[part], reset[part])
    return [
        output[lane, start + source.delay :][: len(each)][order]
        for each, (lane, start) in zip(signals, places, strict=True)
    ]


def _packed(lengths: Sequence[int]) -> tuple[list[tuple[int, int]], int, int]:
    """A lane and a start for each length; the number of lanes, a power of 2; and their length."""
    lanes = 2 ** min(round(np.log2(sum(lengths) / max(lengths))), 6)
    filled, places = np.zeros(lanes, int), [(0, 0)] * len(lengths)
    for index in np.argsort(lengths)[::-1]:
        lane = int(filled.argmin())
        places[index] = lane, int(filled[lane])
        filled[lane] += lengths[index]
    return places, lanes, int(filled.max())
