"""A causal predictor as one pure step: `(signal, state) -> (probabilities, next state)`.

The state is one (batch, value) array that starts as zeros. It holds a count of the steps, the
filters' memories, the last window of scaled signal, and the smoother's belief and evidence.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.signal import sosfilt, sosfilt_zi

from harjax.data.preprocess import Preprocessor
from harjax.data.stages import butterworth
from harjax.decoding.smoothing import Smoother
from harjax.predictors.predictor import Graph, Predictor


class Stage(NamedTuple):
    """`step` leads from its input, its (batch, size) state and the (batch, 1) count of earlier
    steps to its output and its next state."""

    size: int
    step: Callable[[Array, Array, Array], tuple[Array, Array]]


def quantised(inputs: Preprocessor, signal: Array) -> Array:
    """(..., channel) with its acceleration clipped and rounded."""
    config = inputs.config
    if not (config.clip or config.resolution):
        return signal
    limited = jnp.clip(signal, -config.clip, config.clip) if config.clip else signal
    if config.resolution:
        limited = jnp.round(limited / config.resolution) * config.resolution
    is_acceleration = np.isin(np.arange(signal.shape[-1]), inputs.acceleration)
    return signal + is_acceleration.astype(np.float32) * (limited - signal)


def stepwise(predictor: Predictor, network: Graph) -> Graph:
    """From raw (batch, step, channel) signal, for a network that has a `step`."""
    inputs, config, step = predictor.preprocessor, predictor.preprocessor.config, network.step
    # Windows end where they do offline, which may be some samples before the end of a step.
    spare = (step - 1 - network.lag) % step
    lag, stages = network.lag + spare, list[Stage]()
    if config.lowpass_hz:
        stages.append(_lowpass(inputs, config.lowpass_hz, step, len(inputs.channels)))
    if config.removes_gravity:
        stages.append(_gravity(inputs, step))
    stages.append(_window(inputs, network, spare))
    if isinstance(predictor.smoothing, Smoother):
        step_s, idle = step / inputs.rate_hz, lag // step
        stages.append(_smoother(predictor.smoothing, step_s, idle))
        lag += step * predictor.smoothing.steps_ahead(step_s)
    edges = np.cumsum([1, *(each.size for each in stages)]).tolist()

    def function(signal: Array, state: Array) -> tuple[Array, Array]:
        x, count = quantised(inputs, signal), state[:, :1]
        states = [jnp.minimum(count + 1, np.float32(lag // step + 1))]
        for stage, start, stop in zip(stages, edges, edges[1:], strict=False):
            x, own = stage.step(x, state[:, start:stop], count)
            states.append(own)
        return x, jnp.concatenate(states, axis=1)

    return Graph(function, step, lag, (edges[-1],), step=step)


def _lowpass(inputs: Preprocessor, cutoff_hz: float, step: int, channels: int) -> Stage:
    """`CausalLowpass`. It is linear, so a whole step of it is one matrix.

    SciPy's own memories nearly cancel, which float32 cannot bear. So they are kept as departures
    from having settled on the latest sample, along axes whose effects on the output are orthogonal.
    """
    sections, radius = butterworth(cutoff_hz, inputs.rate_hz, inputs.config.filter_order)
    order = 2 * len(sections)

    def filtered(x: np.ndarray, memory: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        y, memory = sosfilt(sections, x, axis=0, zi=memory.reshape(len(sections), 2, -1))
        return y, memory.reshape(order, -1)

    effects = filtered(np.zeros((order + round(4 / (1 - radius)), order)), np.eye(order))[0]
    _, sizes, axes = np.linalg.svd(effects, full_matrices=False)
    to_axes = (sizes[:, None] * axes)[sizes > 1e-12 * sizes[0]]
    size, basis = len(to_axes) + 1, np.eye(step + len(to_axes))
    y, memory = filtered(basis[:step], np.linalg.pinv(to_axes) @ basis[step:])
    memory = memory - sosfilt_zi(sections).reshape(order, 1) * basis[step - 1]
    matrix = np.vstack([y, to_axes @ memory]).T.astype(np.float32)

    def apply(x: Array, state: Array, count: Array) -> tuple[Array, Array]:
        x, state = x.transpose(0, 2, 1), state.reshape(-1, channels, size)
        latest = jnp.where((count < 0.5)[:, :, None], x[..., :1], state[..., :1])
        both = jnp.concatenate([x - latest, state[..., 1:]], axis=2) @ matrix
        state = jnp.concatenate([x[..., step - 1 :], both[..., step:]], axis=2)
        return (both[..., :step] + latest).transpose(0, 2, 1), state.reshape(-1, channels * size)

    return Stage(channels * size, apply)


def _gravity(inputs: Preprocessor, step: int) -> Stage:
    chosen = np.eye(len(inputs.channels), dtype=np.float32)[inputs.acceleration]
    lowpass = _lowpass(inputs, inputs.config.gravity_hz, step, len(chosen))

    def apply(x: Array, state: Array, count: Array) -> tuple[Array, Array]:
        gravity, state = lowpass.step(x @ chosen.T, state, count)
        x = x - gravity @ chosen
        is_kept = inputs.config.gravity == "separate"
        return jnp.concatenate([x, gravity], axis=2) if is_kept else x, state

    return Stage(lowpass.size, apply)


def _window(inputs: Preprocessor, network: Graph, spare: int) -> Stage:
    """Before the start, the first sample repeats, as it does offline."""
    kept, channels = network.length + spare - network.step, len(inputs.outputs)

    def apply(x: Array, state: Array, count: Array) -> tuple[Array, Array]:
        x = inputs.sensors.scaled(x)
        is_new = (count < 0.5).astype(np.float32)[:, :, None]
        x = jnp.concatenate([state.reshape(-1, kept, channels) + is_new * x[:, :1], x], axis=1)
        (probabilities,) = network.function(x[:, : network.length])
        return probabilities, x[:, network.step :].reshape(-1, kept * channels)

    return Stage(kept * channels, apply)


def _smoother(smoother: Smoother, step_s: float, idle: int) -> Stage:
    """`Smoother.posterior` for one step. The first `idle` are for times before the start."""
    classes, ahead = len(smoother.log_prior), smoother.steps_ahead(step_s)
    is_alone, temperature = np.isinf(smoother.evidence_hz), np.float32(smoother.temperature)
    moves = smoother.moves(step_s)

    def apply(probabilities: Array, state: Array, count: Array) -> tuple[Array, Array]:
        held = jnp.concatenate([state[:, classes:], smoother.likelihoods(probabilities, step_s)], 1)
        logs, *later_logs = (held[:, k * classes : (k + 1) * classes] for k in range(ahead + 1))
        if is_alone:
            return jax.nn.softmax(logs / temperature), state
        is_first = (count < idle + ahead + 0.5).astype(np.float32)
        belief, later = is_first + (1 - is_first) * state[:, :classes], jnp.ones_like(logs)
        for each in reversed(later_logs):
            later = _shares(later * jnp.exp(each)) @ moves.T
        posterior = jax.nn.softmax((logs + jnp.log(belief) + jnp.log(later)) / temperature)
        belief = _shares(belief * jnp.exp(logs)) @ moves
        return posterior, jnp.concatenate([belief, held[:, classes:]], axis=1)

    return Stage(classes * (ahead + 1), apply)


def _shares(x: Array) -> Array:
    return x / x.sum(axis=1, keepdims=True)
