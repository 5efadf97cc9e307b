"""MiniRocket's transform (Dempster, Schmidt and Webb 2021), for windows that overlap.

A feature is the share of a window in which a fixed convolution exceeds a bias. The convolutions run
once over the whole signal and are counted in blocks, and a window adds up its blocks.
"""

from itertools import combinations
from typing import NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from harjax.data.windows import Window

TAPS = 9
KERNELS = np.array(
    [[2 if tap in high else -1 for tap in range(TAPS)] for high in combinations(range(TAPS), 3)],
    np.float32,
)
"""(84, tap): every way to give three taps the weight 2, and the other six -1."""

_GOLDEN = (1 + 5**0.5) / 2


class Bank(NamedTuple):
    """The shape of a transform. It has the 84 kernels once for each of `dilations`.

    Attributes:
        step: Samples in a block, and between two windows.
        blocks: Blocks in a window.
        causal: Whether a window labels its last sample, rather than its centre.
    """

    step: int
    blocks: int
    dilations: tuple[int, ...]
    causal: bool = False

    @classmethod
    def at(cls, rate_hz: float, length_s: float, step_s: float, count: int) -> Self:
        """Dilations grow geometrically, from 1 to the largest whose kernel fits the window."""
        step = max(round(step_s * rate_hz), 1)
        blocks = max(round(length_s * rate_hz / step), 1)
        largest = max((blocks * step - 1) / (TAPS - 1), 1)
        return cls(step, blocks, tuple(np.geomspace(1, largest, count).astype(int).tolist()))

    @property
    def reach(self) -> int:
        """How far a kernel reads to each side."""
        return TAPS // 2 * max(self.dilations)

    @property
    def window(self) -> Window:
        length = self.blocks * self.step + 2 * self.reach
        return Window(
            length, self.step, self.step, "centre", 0 if self.causal else (length - 1) // 2
        )


def draw_weights(random: np.random.Generator, dilations: int, channels: int) -> np.ndarray:
    """(dilation, tap * channel, kernel). A kernel adds up 1 to 9 channels, log-uniformly many."""
    shape = (dilations, len(KERNELS))
    counts = (2 ** random.uniform(0, np.log2(min(channels, TAPS) + 1), shape)).astype(int)
    used = random.random((*shape, channels)).argsort(axis=-1) < counts[..., None]
    return np.einsum("kt,dkc->dtck", KERNELS, used.astype("f")).reshape(dilations, -1, shape[1])


def draw_biases(
    random: np.random.Generator, bank: Bank, weights: np.ndarray, windows: np.ndarray, count: int
) -> np.ndarray:
    """(dilation, bias, kernel) quantiles of each kernel's output on one of the (window, time,
    channel) examples. The quantiles follow the golden ratio's low-discrepancy sequence."""
    biases = np.empty((len(bank.dilations), count, len(KERNELS)), np.float32)
    length, number = bank.blocks * bank.step, 0
    for group, dilation in enumerate(bank.dilations):
        taps = bank.reach + np.arange(length)[:, None] + dilation * (np.arange(TAPS) - TAPS // 2)
        for kernel, example in enumerate(random.integers(len(windows), size=len(KERNELS))):
            output = windows[example][taps].reshape(length, -1) @ weights[group, :, kernel]
            quantiles = (number + 1 + np.arange(count)) * _GOLDEN % 1
            number += count
            biases[group, :, kernel] = np.quantile(output, quantiles)
    # On a flat or coarsely rounded signal, an output would equal its bias but for rounding.
    return biases + np.float32(1e-4)


def block_counts(bank: Bank, weights: Array, biases: Array, signal: Array) -> Array:
    """(dilation, block, bias * kernel) samples that exceed each bias, in (time, channel)."""
    length = len(signal) - 2 * bank.reach

    def of_dilation(inputs: tuple[Array, Array, Array]) -> Array:
        dilation, kernels, thresholds = inputs
        firsts = (bank.reach + dilation * (tap - TAPS // 2) for tap in range(TAPS))
        patches = jnp.hstack([lax.dynamic_slice_in_dim(signal, first, length) for first in firsts])
        output = jnp.matmul(patches, kernels, precision="highest").reshape(
            -1, bank.step, len(KERNELS)
        )
        # Spelt out, the sum fuses with the comparisons into one loop over the kernels.
        above = [(output[:, k, None] > thresholds).astype(jnp.float32) for k in range(bank.step)]
        return lax.optimization_barrier(sum(above[1:], above[0])).reshape(len(output), -1)

    return lax.map(of_dilation, (jnp.array(bank.dilations), weights, biases))
