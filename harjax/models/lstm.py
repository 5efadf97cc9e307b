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


class Memory(NamedTuple):
    """An LSTM's state: (batch, units) at one step, or (batch, time, units) after every step."""

    cell: Array
    hidden: Array

    def at(self, step: Array | int) -> "Memory":
        return Memory(self.cell[:, step], self.hidden[:, step])


class LSTM(nn.Module):
    """From (batch, time, channel) to the memory after every step.

    It starts from `memory`, or from zeros, and again from zeros wherever the (batch, time) flag
    `reset` is set. Gates lie side by side as input, forget, cell, output, with one bias each.
    Gradients flow through the hidden values that it returns, not through the cells.
    """

    units: int
    input_init: nn.initializers.Initializer = orthogonal

    @nn.compact
    def __call__(
        self, x: Array, memory: Memory | None = None, reset: Array | None = None
    ) -> Memory:
        gates = 4 * self.units
        input_kernel = self.param("input_kernel", self.input_init, (x.shape[-1], gates))
        state_kernel = self.param("state_kernel", orthogonal, (self.units, gates))
        bias = self.param("bias", nn.initializers.zeros, (gates,))
        zeros = jnp.zeros((x.shape[0], self.units), x.dtype)
        keep = jnp.ones(x.shape[:2], x.dtype) if reset is None else 1 - reset.astype(x.dtype)
        driven = x.swapaxes(0, 1) @ input_kernel + bias
        steps = _unroll(state_kernel, memory or Memory(zeros, zeros), driven, keep.T[..., None])
        return Memory(lax.stop_gradient(steps.cell.swapaxes(0, 1)), steps.hidden.swapaxes(0, 1))


def _gates(inputs: Array) -> tuple[Array, Array, Array, Array]:
    i, f, g, o = jnp.split(inputs, 4, axis=-1)
    return nn.sigmoid(i), nn.sigmoid(f), jnp.tanh(g), nn.sigmoid(o)


@jax.custom_vjp
def _unroll(kernel: Array, first: Memory, driven: Array, keep: Array) -> Memory:
    """The recurrence, with time as the first axis."""
    return _unroll_forward(kernel, first, driven, keep)[0]


def _unroll_forward(
    kernel: Array, first: Memory, driven: Array, keep: Array
) -> tuple[Memory, tuple]:
    def step(memory: Memory, x: tuple[Array, Array]) -> tuple[Memory, tuple[Memory, Array]]:
        inputs = x[0] + (x[1] * memory.hidden) @ kernel
        i, f, g, o = _gates(inputs)
        cell = f * x[1] * memory.cell + i * g
        memory = Memory(cell, o * jnp.tanh(cell))
        return memory, (memory, inputs)

    outputs: tuple[Memory, Array] = lax.scan(step, first, (driven, keep))[1]
    steps, inputs = outputs
    return steps, (kernel, first, steps, inputs, keep)


def _unroll_backward(saved: tuple, d_steps: Memory) -> tuple[Array, Memory, Array, None]:
    # By hand, so that the kernel's gradient is one large product instead of one at every step.
    kernel, first, steps, inputs, keep = saved
    before = jax.tree.map(lambda a, b: keep * jnp.concatenate([a[None], b[:-1]]), first, steps)

    def step(d_memory: Memory, x: tuple[Array, ...]) -> tuple[Memory, Array]:
        d_output, gate_inputs, cell_before, cell, kept = x
        i, f, g, o = _gates(gate_inputs)
        d_hidden, squashed = d_memory.hidden + d_output, jnp.tanh(cell)
        d_cell = d_memory.cell + d_hidden * o * (1 - squashed**2)
        d_gates = [
            d_cell * g * i * (1 - i),
            d_cell * cell_before * f * (1 - f),
            d_cell * i * (1 - g**2),
            d_hidden * squashed * o * (1 - o),
        ]
        d_inputs = jnp.concatenate(d_gates, axis=-1)
        return Memory(kept * d_cell * f, kept * (d_inputs @ kernel.T)), d_inputs

    per_step = (d_steps.hidden, inputs, before.cell, steps.cell, keep)
    zeros = jax.tree.map(jnp.zeros_like, first)
    d_first, d_driven = lax.scan(step, zeros, per_step, reverse=True)
    return jnp.einsum("tbh,tbg->hg", before.hidden, d_driven), d_first, d_driven, None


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
        steps = []
        for layer in memory or self.empty_memory(x.shape[0]):
            steps.append(LSTM(self.units, _STRONG_INPUT)(x, layer, reset))
            x = Dropout(self.dropout)(steps[-1].hidden, train)
        return dense(self.classes)(x), steps
