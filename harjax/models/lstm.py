"""An LSTM layer."""

import flax.linen as nn
import jax.numpy as jnp
from jax import Array, lax

from harjax.models.layers import orthogonal


class LSTM(nn.Module):
    """(batch, time, channel) to (batch, time, units), from a zero state.

    Gates are stored side by side in the order input, forget, cell, output, with one bias each.
    """

    units: int

    @nn.compact
    def __call__(self, x: Array) -> Array:
        gates = 4 * self.units
        input_kernel = self.param("input_kernel", orthogonal, (x.shape[-1], gates))
        state_kernel = self.param("state_kernel", orthogonal, (self.units, gates))
        bias = self.param("bias", nn.initializers.zeros, (gates,))

        def step(state: tuple[Array, Array], driven: Array) -> tuple[tuple[Array, Array], Array]:
            cell, hidden = state
            i, f, g, o = jnp.split(driven + hidden @ state_kernel, 4, axis=-1)
            cell = nn.sigmoid(f) * cell + nn.sigmoid(i) * jnp.tanh(g)
            hidden = nn.sigmoid(o) * jnp.tanh(cell)
            return (cell, hidden), hidden

        zeros = jnp.zeros((len(x), self.units), x.dtype)
        _, outputs = lax.scan(step, (zeros, zeros), x.swapaxes(0, 1) @ input_kernel + bias)
        return outputs.swapaxes(0, 1)
