"""Training and applying stateful LSTMs that label every sample.

The plain, delay and inverse models are one network, which reads the same arrays differently:
`delay` shifts the labels, and `inverse` walks backwards. So they train together as members.
"""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array, lax

from harjax.boosters.batch import key_for
from harjax.boosters.transformations import TransformationsConfig
from harjax.data.recording import UNLABELLED, Recording
from harjax.data.sensors import Sensors
from harjax.metrics.scores import confusion_matrix, macro_f1
from harjax.models.lstm import Memory, SamplewiseLSTM
from harjax.training.compiling import WIDE, tuned_jit
from harjax.training.config import TrainConfig
from harjax.training.hypav import Lanes, Sizes, plan_epoch
from harjax.training.layout import Layout
from harjax.training.loop import Learner
from harjax.training.members import Tree
from harjax.training.objective import Objective
from harjax.training.step import (
    Precision,
    State,
    class_weights,
    first_state,
    in_precision,
    update,
)

_VALIDATION_LANE = 2048
_LIVE_CHUNK = 32


class Source(NamedTuple):
    """How a member reads: its delay in samples (Eq. 4), and whether it goes backwards (Eq. 5)."""

    delay: int = 0
    inverse: bool = False


class Tape(NamedTuple):
    """Recordings end to end, each followed by copies of its last sample, for a delay to read.

    `signal` is (time, channel); the rest are (time,). `first` and `last` mark recordings' edges.
    """

    signal: np.ndarray
    label: np.ndarray
    first: np.ndarray
    last: np.ndarray


def tape_of(recordings: Sequence[Recording], classes: Sequence[str], delay: int) -> Tape:
    parts = []
    for each in recordings:
        position = np.arange(len(each) + delay)
        signal = np.pad(each.signal, ((0, delay), (0, 0)), mode="edge")
        label = np.pad(each.labels_in(classes), (0, delay), constant_values=UNLABELLED)
        parts.append((signal, label.astype(np.int32), position == 0, position == len(each) - 1))
    return Tape(*map(np.concatenate, zip(*parts, strict=True)))


def read_tape(tape: Tape, source: Source, positions: Array) -> tuple[Array, Array, Array]:
    """The signal, target label and reset flag at each position, in the source's own order."""
    signal, label, first, last = map(jnp.asarray, tape)
    index = jnp.where(source.inverse, -1 - positions, positions) % len(label)
    reset = jnp.where(source.inverse, last[index], first[index])
    # Before a recording lies the unlabelled padding of another, so early outputs have no target.
    return signal[index], label[(index - source.delay) % len(label)], reset


class SampleRecipe(NamedTuple):
    """What is fixed about an epoch. `lengths` are the window shapes that are compiled."""

    module: SamplewiseLSTM
    lengths: tuple[int, ...]
    objective: Objective
    layout: Layout
    precision: Precision
    boosters: TransformationsConfig
    sensors: Sensors


def samplewise_learner(
    module: SamplewiseLSTM,
    config: TrainConfig,
    train: Tape,
    val: Tape | None,
    members: dict[str, tuple[int, Source]],
    lanes: Sizes,
    window: Sizes,
    scatter: bool,
    boosters: TransformationsConfig,
    sensors: Sensors,
) -> Learner:
    """A learner with one member for each named pair of seed and source."""
    lengths = tuple(int(bucket[-1]) for bucket in window.buckets)
    layout = config.layout(len(members))
    recipe = SampleRecipe(
        module, lengths, config.objective, layout, config.precision, boosters, sensors
    )
    seeds = [(seed, source.delay, int(source.inverse)) for seed, source in members.values()]
    sources = jax.tree.map(lambda *each: jnp.array(each), *(s for _, s in members.values()))
    weights = class_weights(train.label[train.label >= 0], module.classes, config.balance)
    train_tape, val_tape, weights, sources = layout.put((train, val, weights, sources))

    def init() -> State:
        keys = [jax.random.fold_in(jax.random.key(s), 2 * delay + back) for s, delay, back in seeds]
        return _initial_states(
            module, recipe.objective.optimizer, train.signal.shape[1], jnp.stack(keys)
        )

    def arguments(index: int) -> tuple:
        plan = plan_epoch(index, seeds, len(train.label), lanes, window, scatter)
        schedule = np.float32(config.learning_rate_at(index)), np.int32(index)
        return sources, plan, *schedule, train_tape, weights

    def lowered(layout: Layout) -> jax.stages.Lowered:
        return train_epoch.jitted.lower(
            recipe._replace(layout=layout), jax.eval_shape(init), *arguments(0)
        )

    recipe = recipe._replace(layout=layout.fitting(len(members), config.memory_gb, lowered))

    def epoch(state: State, index: int) -> tuple[State, dict[str, Array]]:
        given = arguments(index)
        state, loss = train_epoch(recipe, state, *given)
        return state, {"loss": loss, "batch_size": given[1].in_use.sum(axis=1)}

    def validate(state: State) -> np.ndarray:
        pairs = zip(
            *jax.device_get(_classify(recipe, state.variables, sources, val_tape)), strict=True
        )
        return np.array(
            [macro_f1(confusion_matrix(t[t >= 0], p[t >= 0], module.classes)) for t, p in pairs]
        )

    return Learner(list(members), init, epoch, None if val is None else validate, layout.put)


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


class _Walk(NamedTuple):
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
    tape: Tape,
    weights: Array,
) -> tuple[State, Array]:
    """One epoch of every member, by truncated backpropagation. Returns (member,) losses too."""
    shared = (plan.bucket, (plan.length > 0).sum(axis=1).max(), rate, epoch, tape, weights)
    one_member = partial(_member_epoch, recipe)
    return recipe.layout.over_members(one_member, states, sources, *plan[:3], shared=shared)


def _member_epoch(
    recipe: SampleRecipe,
    buckets: Array,
    updates: Array,
    rate: Array,
    epoch: Array,
    tape: Tape,
    weights: Array,
    state: State,
    source: Source,
    start: Array,
    in_use: Array,
    lengths: Array,
) -> tuple[State, Array]:
    module = recipe.module

    def step(shape: int, walk: _Walk, index: Array) -> _Walk:
        length, time = lengths[index], jnp.arange(shape)
        x, label, reset = read_tape(tape, source, start[:, None] + walk.offset + time)
        # One key for the epoch, so that a lane's sensor does not turn under its memory.
        x = recipe.boosters.transform(key_for(state.key(epoch), "transform"), x, recipe.sensors)
        mask = (label >= 0) & in_use[:, None] & (time < length)
        rngs = {"dropout": jax.random.fold_in(state.key(epoch), index)}

        def loss_of(params: Tree) -> tuple[Array, list[Memory]]:
            variables = {"params": in_precision(params, recipe.precision)}
            inputs = recipe.layout.split((x, walk.memory, reset))
            logits, steps = _apply(module, variables, *inputs, True, rngs=rngs)
            targets = jax.nn.one_hot(label, module.classes) * weights
            losses = recipe.objective.losses(logits, targets)
            return (losses * mask).sum() / jnp.maximum(mask.sum(), 1), steps

        gradient_of = jax.value_and_grad(loss_of, has_aux=True)
        (loss, steps), gradient = gradient_of(walk.state.variables["params"])
        return _Walk(
            update(walk.state, gradient, loss, rate, recipe.objective.optimizer),
            [layer.at(length - 1) for layer in steps],
            walk.offset + length,
            walk.loss_sum + loss * mask.sum(),
            walk.labelled + mask.sum(),
        )

    shapes = [partial(step, shape) for shape in recipe.lengths]

    def advance(index: Array, walk: _Walk) -> _Walk:
        moved = lax.switch(buckets[index], shapes, walk, index)
        # A member that has finished waits, unchanged, for the others.
        return optax.tree.where(lengths[index] > 0, moved, walk)

    zero = jnp.zeros((), jnp.int32)
    walk = _Walk(state, module.empty_memory(len(start)), zero, jnp.zeros(()), zero)
    walk = lax.fori_loop(0, updates, advance, walk)
    return walk.state, walk.loss_sum / jnp.maximum(walk.labelled, 1)


@tuned_jit(WIDE, static_argnums=0)
def _classify(
    recipe: SampleRecipe, members: Tree, sources: Source, tape: Tape
) -> tuple[Array, Array]:
    """(member, time) truth and prediction. For speed, the tape is cut into parallel lanes."""
    module, samples = recipe.module, len(tape.label)
    lanes = min(-(-samples // _VALIDATION_LANE), 128)
    chunks = -(-samples // (lanes * 64))

    def one_member(tape: Tape, variables: Tree, source: Source) -> tuple[Array, Array]:
        def chunk(memory: list[Memory], where: Array) -> tuple[list[Memory], tuple[Array, Array]]:
            x, label, reset = read_tape(tape, source, where)
            logits, steps = _apply(module, variables, x, memory, reset)
            truth = jnp.where(where < samples, label, UNLABELLED)
            return [layer.at(-1) for layer in steps], (truth, logits.argmax(axis=-1))

        positions = jnp.arange(lanes * chunks * 64).reshape(lanes, chunks, 64).swapaxes(0, 1)
        truth, predicted = lax.scan(chunk, module.empty_memory(lanes), positions)[1]
        return truth.reshape(-1), predicted.reshape(-1)

    return recipe.layout.over_members(one_member, members, sources, shared=(tape,))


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
            self.memory, found = _chunk(
                self.module, self.variables, self.memory, padded, None, len(part) - 1
            )
            output[start : start + len(part)] = np.asarray(found)[0, : len(part)]
        return output


def one_sample(
    module: SamplewiseLSTM, variables: Tree, x: Array, state: Array
) -> tuple[Array, Array]:
    """From (batch, 1, channel) and a (batch, layer, cell or hidden, unit) state, to (batch, class)
    probabilities and the next state."""
    memory = [Memory(state[:, layer, 0], state[:, layer, 1]) for layer in range(module.layers)]
    logits, steps = _apply(module, variables, x, memory)
    return jax.nn.softmax(logits[:, 0]), jnp.stack(
        [jnp.concatenate(each, axis=1) for each in steps], axis=1
    )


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
    for part in (np.s_[:, start : start + chunk_size] for start in range(0, length, chunk_size)):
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
