"""An LSTM layer, and the stateful network that labels every sample."""

from functools import partial
from typing import Literal, NamedTuple

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from harjax.data.sensors import Triples, with_magnitudes
from harjax.models.inputs import CHANGES, compress, drop_levels
from harjax.models.layers import Dropout, dense, orthogonal

# An orthogonal kernel drives the gates so weakly from a few channels that the network starts out
# linear, and so blind to how much a signal shakes.
_STRONG_INPUT = nn.initializers.variance_scaling(4.0, "fan_in", "normal")

Gates = tuple[Array, Array, Array, Array]


class Memory(NamedTuple):
    """An LSTM's state: (batch, units) at one step, or (batch, time, units) after every step."""

    cell: Array
    hidden: Array

    def at(self, step: Array | int) -> "Memory":
        # Transposed back first, so that the compiler need not transpose the other steps at all.
        return Memory(*(each[step] for each in self.transposed()))

    def transposed(self) -> "Memory":
        return Memory(self.cell.swapaxes(0, 1), self.hidden.swapaxes(0, 1))


class LSTM(nn.Module):
    """From (batch, time, channel) to the memory after every step; or with time first, if asked.

    It starts from `memory`, or from zeros, and again from zeros wherever the (batch, time) flag
    `reset` is set. Gates lie side by side as input, forget, cell, output, with one bias each.
    Gradients flow through the hidden values that it returns, not through the cells. Products are
    in the parameters' type, and the memory is always float32.

    Attributes:
        forget_bias: The first value of the forget gate's bias.
        recurrent_dropout: In training, the share of the hidden values that is dropped on the way to
            the next step. Each step has a new mask, and the cells are never dropped.
    """

    units: int
    input_init: nn.initializers.Initializer = orthogonal
    time_first: bool = False
    state_init: nn.initializers.Initializer = orthogonal
    forget_bias: float = 0.0
    recurrent_dropout: float = 0.0

    @nn.compact
    def __call__(
        self,
        x: Array,
        memory: Memory | None = None,
        reset: Array | None = None,
        train: bool = False,
    ) -> Memory:
        gates = 4 * self.units
        input_kernel = self.param("input_kernel", self.input_init, (x.shape[-1], gates))
        state_kernel = self.param("state_kernel", self.state_init, (self.units, gates))
        first_bias = np.repeat([0, self.forget_bias, 0, 0], self.units)
        bias = self.param("bias", nn.initializers.constant(first_bias), (gates,))
        x = x if self.time_first else x.swapaxes(0, 1)
        zeros = jnp.zeros((x.shape[1], self.units))
        keep = jnp.ones(x.shape[:2]) if reset is None else 1 - reset.T.astype(jnp.float32)
        projected = _product(x.reshape(-1, x.shape[-1]), input_kernel).reshape(*x.shape[:2], gates)
        kept = Memory(keep[..., None], keep[..., None])
        if train and self.recurrent_dropout:
            factors = jnp.broadcast_to(kept.hidden, (*x.shape[:2], self.units))
            kept = kept._replace(hidden=Dropout(self.recurrent_dropout)(factors, train))
        first = memory or Memory(zeros, zeros)
        cell, hidden = _unroll(state_kernel, bias.astype(jnp.float32), first, projected, kept)
        steps = Memory(lax.stop_gradient(cell), hidden)
        return steps if self.time_first else steps.transposed()


def _product(x: Array, kernel: Array) -> Array:
    return jnp.matmul(x.astype(kernel.dtype), kernel).astype(jnp.float32)


def _gates(inputs: Array) -> Gates:
    i, f, g, o = jnp.split(inputs, 4, axis=-1)
    return nn.sigmoid(i), nn.sigmoid(f), jnp.tanh(g), nn.sigmoid(o)


@jax.custom_vjp
def _unroll(kernel: Array, bias: Array, first: Memory, projected: Array, keep: Memory) -> Memory:
    """The recurrence, with time as the first axis. `keep` multiplies the memory before a step."""
    return _unroll_forward(kernel, bias, first, projected, keep)[0]


def _unroll_forward(
    kernel: Array, bias: Array, first: Memory, projected: Array, keep: Memory
) -> tuple[Memory, tuple]:
    def step(memory: Memory, x: tuple) -> tuple[Memory, tuple[Memory, Gates, Array]]:
        inputs, keep_now = x
        before = keep_now.hidden * memory.hidden
        i, f, g, o = gates = _gates(inputs + bias + _product(before, kernel))
        cell = f * keep_now.cell * memory.cell + i * g
        memory = Memory(cell, o * jnp.tanh(cell))
        return memory, (memory, gates, before)

    outputs: tuple[Memory, Gates, Array] = lax.scan(step, first, (projected, keep))[1]
    steps, gates, before = outputs
    return steps, (kernel, first, steps.cell, gates, before, keep)


def _unroll_backward(saved: tuple, d_steps: Memory) -> tuple[Array, Array, Memory, Array, None]:
    # By hand, so that the kernel's gradient is one large product instead of one at every step.
    kernel, first, cells, all_gates, before, keep = saved
    transposed = kernel.T

    def step(carry: tuple[Memory, Array], x: tuple) -> tuple[tuple[Memory, Array], Array]:
        (d_memory, d_bias), (d_output, (i, f, g, o), cell, keep_now, time) = carry, x
        cell_before = keep_now.cell * jnp.where(time > 0, cells[time - 1], first.cell)
        d_hidden, tanh_cell = d_memory.hidden + d_output, jnp.tanh(cell)
        d_cell = d_memory.cell + d_hidden * o * (1 - tanh_cell**2)
        d_gates = [
            d_cell * g * i * (1 - i),
            d_cell * cell_before * f * (1 - f),
            d_cell * i * (1 - g**2),
            d_hidden * tanh_cell * o * (1 - o),
        ]
        d_inputs = jnp.concatenate(d_gates, axis=-1)
        d_before = _product(d_inputs, transposed)
        d_memory = Memory(keep_now.cell * d_cell * f, keep_now.hidden * d_before)
        return (d_memory, d_bias + d_inputs.sum(axis=0)), d_inputs

    per_step = (d_steps.hidden, all_gates, cells, keep, jnp.arange(len(cells)))
    zeros = jax.tree.map(jnp.zeros_like, first), jnp.zeros(kernel.shape[1])
    (d_first, d_bias), d_projected = lax.scan(step, zeros, per_step, reverse=True)
    d_kernel = jnp.einsum(
        "tbh,tbg->hg", before.astype(kernel.dtype), d_projected.astype(kernel.dtype)
    )
    return d_kernel, d_bias, d_first, d_projected, None


_unroll.defvjp(_unroll_forward, _unroll_backward)


def track_changes(x: Array, memory: Memory, reset: Array | None) -> tuple[Array, Memory]:
    """`with_derived_channels` for a signal that comes a few samples at a time.

    The slow change is from a running mean, so that there is little to remember.

    Args:
        x: (time, batch, channel), with any magnitudes.
        memory: (batch, channel) the running mean as its `cell`, and the last sample as its
            `hidden`. Zeros stand for the start of a recording.
        reset: (batch, time) where a recording starts.

    Returns:
        (time, batch, 3 * channel) `x` and its two changes, and the memory after every step.
    """
    (_, fast_gain), (slow_lag, slow_gain) = CHANGES

    def step(memory: Memory, inputs: tuple[Array, Array]) -> tuple[Memory, tuple[Memory, Memory]]:
        sample, starts = inputs
        starts = (starts | (memory.cell == 0).all(axis=1))[:, None]
        before = Memory(*(jnp.where(starts, sample, values) for values in memory))
        after = Memory(before.cell + (sample - before.cell) / slow_lag, sample)
        return after, (before, after)

    starts = jnp.zeros(x.shape[:2], bool) if reset is None else reset.T
    before, after = lax.scan(step, memory, (x, starts))[1]
    changes = compress(fast_gain * (x - before.hidden)), compress(slow_gain * (x - before.cell))
    return jnp.concatenate([x, *changes], axis=-1), after


class SamplewiseLSTM(nn.Module):
    """The network of Guan and Plötz (2017): LSTM layers with dropout, and logits at every step.

    From (batch, time, channel), each layer's memory and (batch, time) reset flags, to
    (batch, time, classes) logits and each layer's memory after every step.

    Attributes:
        recurrent_dropout, forget_bias: As for `LSTM`.
        init_weights: `glorot` is the authors': uniform, with a layer's two kernels taken as one.
            `strong` has large input weights, and orthogonal ones elsewhere.
        derived_from: If not 0, the number of channels; their magnitudes and changes are then
            further inputs, and the changes' memory comes before the layers'.
        triples, level_dropout: As for `DerivedChannels`. The key `lanes` draws the rows.
    """

    classes: int
    units: int = 256
    layers: int = 2
    dropout: float = 0.5
    recurrent_dropout: float = 0.0
    forget_bias: float = 0.0
    init_weights: Literal["strong", "glorot"] = "strong"
    derived_from: int = 0
    triples: Triples = ()
    level_dropout: float = 0.0

    @property
    def widths(self) -> list[int]:
        """Of each memory."""
        widths = [self.units] * self.layers
        return [self.derived_from + len(self.triples), *widths] if self.derived_from else widths

    @property
    def state_shape(self) -> tuple[int, int, int]:
        """Of one lane's memories in one array: (layer, cell or hidden, unit)."""
        return len(self.widths), 2, max(self.widths)

    def empty_memory(self, batch_size: int) -> list[Memory]:
        return [Memory(*jnp.zeros((2, batch_size, width))) for width in self.widths]

    @nn.compact
    def __call__(
        self,
        x: Array,
        memory: list[Memory] | None = None,
        reset: Array | None = None,
        train: bool = False,
    ) -> tuple[Array, list[Memory]]:
        steps, memory, x = [], memory or self.empty_memory(x.shape[0]), x.swapaxes(0, 1)
        if self.derived_from:
            x, tracked = track_changes(with_magnitudes(x, self.triples), memory[0], reset)
            steps.append(tracked.transposed())
            if train and self.level_dropout:
                key, rows = self.make_rng("lanes"), x.swapaxes(0, 1)
                x = drop_levels(key, rows, self.derived_from, self.level_dropout).swapaxes(0, 1)
        for layer in memory[-self.layers :]:
            outputs = self._build_layer(x.shape[-1])(x, layer, reset, train)
            x = Dropout(self.dropout, time_first=True)(outputs.hidden, train)
            steps.append(outputs.transposed())
        if self.init_weights == "glorot":
            head = nn.Dense(self.classes, kernel_init=nn.initializers.glorot_uniform())
        else:
            head = dense(self.classes)
        return head(x).swapaxes(0, 1), steps

    @nn.nowrap
    def _build_layer(self, inputs: int) -> LSTM:
        input_init, state_init = _STRONG_INPUT, orthogonal
        if self.init_weights == "glorot":
            input_init = state_init = _glorot(inputs + self.units, 4 * self.units)
        return LSTM(
            self.units, input_init, True, state_init, self.forget_bias, self.recurrent_dropout
        )


def _glorot(fan_in: int, fan_out: int) -> nn.initializers.Initializer:
    """Glorot's uniform weights, for some rows of a (fan_in, fan_out) kernel."""
    limit = (6 / (fan_in + fan_out)) ** 0.5
    return partial(jax.random.uniform, minval=-limit, maxval=limit)
