"""An LSTM layer, and the stateful network that labels every sample."""

from typing import NamedTuple

import flax.linen as nn
import jax
import jax.numpy as jnp
from jax import Array, lax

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
    """

    units: int
    input_init: nn.initializers.Initializer = orthogonal
    time_first: bool = False

    @nn.compact
    def __call__(
        self, x: Array, memory: Memory | None = None, reset: Array | None = None
    ) -> Memory:
        gates = 4 * self.units
        input_kernel = self.param("input_kernel", self.input_init, (x.shape[-1], gates))
        state_kernel = self.param("state_kernel", orthogonal, (self.units, gates))
        bias = self.param("bias", nn.initializers.zeros, (gates,)).astype(jnp.float32)
        x = x if self.time_first else x.swapaxes(0, 1)
        zeros = jnp.zeros((x.shape[1], self.units))
        keep = jnp.ones(x.shape[:2]) if reset is None else 1 - reset.T.astype(jnp.float32)
        projected = _product(x.reshape(-1, x.shape[-1]), input_kernel).reshape(*x.shape[:2], gates)
        cell, hidden = _unroll(
            state_kernel, bias, memory or Memory(zeros, zeros), projected, keep[..., None]
        )
        steps = Memory(lax.stop_gradient(cell), hidden)
        return steps if self.time_first else steps.transposed()


def _product(x: Array, kernel: Array) -> Array:
    return jnp.matmul(x.astype(kernel.dtype), kernel).astype(jnp.float32)


def _gates(inputs: Array) -> Gates:
    i, f, g, o = jnp.split(inputs, 4, axis=-1)
    return nn.sigmoid(i), nn.sigmoid(f), jnp.tanh(g), nn.sigmoid(o)


@jax.custom_vjp
def _unroll(kernel: Array, bias: Array, first: Memory, projected: Array, keep: Array) -> Memory:
    """The recurrence, with time as the first axis."""
    return _unroll_forward(kernel, bias, first, projected, keep)[0]


def _unroll_forward(
    kernel: Array, bias: Array, first: Memory, projected: Array, keep: Array
) -> tuple[Memory, tuple]:
    def step(memory: Memory, x: tuple[Array, Array]) -> tuple[Memory, tuple[Memory, Gates, Array]]:
        inputs, keep_now = x
        before = keep_now * memory.hidden
        i, f, g, o = gates = _gates(inputs + bias + _product(before, kernel))
        cell = f * keep_now * memory.cell + i * g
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
        cell_before = keep_now * jnp.where(time > 0, cells[time - 1], first.cell)
        d_hidden, tanh_cell = d_memory.hidden + d_output, jnp.tanh(cell)
        d_cell = d_memory.cell + d_hidden * o * (1 - tanh_cell**2)
        d_gates = [
            d_cell * g * i * (1 - i),
            d_cell * cell_before * f * (1 - f),
            d_cell * i * (1 - g**2),
            d_hidden * tanh_cell * o * (1 - o),
        ]
        d_inputs = jnp.concatenate(d_gates, axis=-1)
        d_memory = Memory(keep_now * d_cell * f, keep_now * _product(d_inputs, transposed))
        return (d_memory, d_bias + d_inputs.sum(axis=0)), d_inputs

    per_step = (d_steps.hidden, all_gates, cells, keep, jnp.arange(len(cells)))
    zeros = jax.tree.map(jnp.zeros_like, first), jnp.zeros(kernel.shape[1])
    (d_first, d_bias), d_projected = lax.scan(step, zeros, per_step, reverse=True)
    d_kernel = jnp.einsum(
        "tbh,tbg->hg", before.astype(kernel.dtype), d_projected.astype(kernel.dtype)
    )
    return d_kernel, d_bias, d_first, d_projected, None


_unroll.defvjp(_unroll_forward, _unroll_backward)


class SamplewiseLSTM(nn.Module):
    """The network of Guan and Plötz (2017): LSTM layers with dropout, and logits at every step.

    From (batch, time, channel), each layer's memory and (batch, time) reset flags, to
    (batch, time, classes) logits and each layer's memory after every step.
    """

    classes: int
    units: int = 256
    layers: int = 2
    dropout: float = 0.5

    def empty_memory(self, batch_size: int) -> list[Memory]:
        return [Memory(*jnp.zeros((2, batch_size, self.units))) for _ in range(self.layers)]

    @nn.compact
    def __call__(
        self,
        x: Array,
        memory: list[Memory] | None = None,
        reset: Array | None = None,
        train: bool = False,
    ) -> tuple[Array, list[Memory]]:
        steps, memory, x = [], memory or self.empty_memory(x.shape[0]), x.swapaxes(0, 1)
        for layer in memory:
            outputs = LSTM(self.units, _STRONG_INPUT, time_first=True)(x, layer, reset)
            x = Dropout(self.dropout, time_first=True)(outputs.hidden, train)
            steps.append(outputs.transposed())
        return dense(self.classes)(x).swapaxes(0, 1), steps
