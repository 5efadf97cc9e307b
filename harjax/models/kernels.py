"""Three ways to compute one convolution over time, with stride 1. `convolve` chooses among them.

Each takes `x` (batch, time, channel) and `kernel` (tap, channel, filter), and returns
(batch, time, filter). XLA's own convolution is the fastest on accelerators, but on a CPU it falls
off its fast path inside a loop, and is slower than Winograd's outside one.
"""

from collections.abc import Sequence
from fractions import Fraction
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

Padding = tuple[int, int]

WINOGRAD_TAPS = 5
_OUTPUTS = 4
_POINTS = (0, 1, -1, 2, -2, Fraction(1, 2), Fraction(-1, 2))


def convolve(
    x: Array, kernel: Array, method: str = "auto", dilation: int = 1, padding: Padding = (0, 0)
) -> Array:
    """Cross-correlation over time, as in `flax.linen.Conv`.

    Args:
        x: (batch, time, channel).
        kernel: (tap, channel, filter).
        method: `lax`, `matmul`, or `auto` for the fastest on the platform that is compiled for.
        dilation: Steps between two taps.
        padding: Zeros before and after `x`; on each side at most (taps - 1) * dilation.

    Returns:
        (batch, time + sum(padding) - (taps - 1) * dilation, filter).
    """
    native, matmul, on_cpu = (
        partial(each, dilation=dilation, padding=padding)
        for each in (lax_conv, matmul_conv, _cpu_conv)
    )
    if method == "auto":
        return lax.platform_dependent(x, kernel, cpu=on_cpu, default=native)
    return {"lax": native, "matmul": matmul}[method](x, kernel)


def _cpu_conv(x: Array, kernel: Array, dilation: int, padding: Padding) -> Array:
    """Winograd where the products it saves outweigh its transforms; else one matrix product."""
    taps, channels, _ = kernel.shape
    applies = taps == WINOGRAD_TAPS and dilation == 1 and padding == (0, 0)
    is_faster = channels >= 32 and x.shape[1] - taps + 1 >= _OUTPUTS
    # In 16 bits, its transforms would lose most of the digits.
    if applies and is_faster and x.dtype == jnp.float32:
        return winograd_conv(x, kernel)
    return matmul_conv(x, kernel, dilation, padding)


def lax_conv(x: Array, kernel: Array, dilation: int = 1, padding: Padding = (0, 0)) -> Array:
    """XLA's own convolution."""
    axes = ("NWC", "WIO", "NWC")
    return lax.conv_general_dilated(x, kernel, (1,), [padding], None, (dilation,), axes)


def matmul_conv(x: Array, kernel: Array, dilation: int = 1, padding: Padding = (0, 0)) -> Array:
    """One matrix product over shifted copies of the input (im2col)."""
    # Unpadded layers often have few channels and many filters, where autodiff copies less.
    product = _product if padding == (0, 0) else _product_with_vjp
    return product(x, kernel, dilation, padding)


def _patches(x: Array, taps: int, dilation: int, padding: Padding) -> Array:
    """(batch * output time, tap * channel)."""
    x = jnp.pad(x, ((0, 0), padding, (0, 0)))
    length = x.shape[1] - (taps - 1) * dilation
    shifted = [x[:, tap * dilation : tap * dilation + length] for tap in range(taps)]
    return jnp.concatenate(shifted, axis=-1).reshape(-1, taps * x.shape[2])


def _product(x: Array, kernel: Array, dilation: int, padding: Padding) -> Array:
    taps, _, filters = kernel.shape
    flat = _patches(x, taps, dilation, padding) @ kernel.reshape(-1, filters)
    return flat.reshape(len(x), x.shape[1] + sum(padding) - (taps - 1) * dilation, filters)


def _product_backward(
    dilation: int, padding: Padding, saved: tuple[Array, Array], dy: Array
) -> tuple[Array, Array]:
    # Both gradients come from the patches of `dy`, so those of `x` need not be kept.
    x, kernel = saved
    taps, channels, _ = kernel.shape
    span = (taps - 1) * dilation
    patches = _patches(dy, taps, dilation, (span - padding[0], span - padding[1]))
    dx = patches @ kernel[::-1].swapaxes(1, 2).reshape(-1, channels)
    d_kernel = (x.reshape(-1, channels).T @ patches).reshape(channels, taps, -1)
    return dx.reshape(x.shape), d_kernel.swapaxes(0, 1)[::-1]


_product_with_vjp = jax.custom_vjp(_product, nondiff_argnums=(2, 3))
_product_with_vjp.defvjp(lambda x, w, *rest: (_product(x, w, *rest), (x, w)), _product_backward)


def _transforms() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A^T, G and B^T of Toom-Cook: evaluate at the points and at infinity, then interpolate."""

    def evaluation(terms: int) -> np.ndarray:
        powers = np.vander(np.array(_POINTS, float), terms, increasing=True)
        return np.vstack([powers, np.eye(terms)[-1]])

    interpolation = np.linalg.inv(evaluation(len(_POINTS) + 1)).T
    scale = np.abs(interpolation).max(axis=1, keepdims=True)
    inputs = (interpolation / scale).round(12)
    return evaluation(_OUTPUTS).T, evaluation(WINOGRAD_TAPS) * scale, inputs


_AT, _G, _BT = _transforms()


@jax.custom_vjp
def winograd_conv(x: Array, kernel: Array) -> Array:
    """Winograd's F(4, 5), y = A^T [(G w) * (B^T x)]: 8 products for 4 outputs instead of 20."""
    return _winograd_forward(x, kernel)[0]


def _combine(matrix: np.ndarray, parts: Sequence[Array]) -> list[Array]:
    # Spelt out, the small matrix fuses into elementwise loops and its zeros cost nothing.
    rows = ([float(c) * part for c, part in zip(row, parts, strict=True) if c] for row in matrix)
    return [sum(terms[1:], terms[0]) for terms in rows]


def _phases(x: Array, tiles: int) -> list[Array]:
    """The 4 interleaved phases of `x`, each (batch, tiles, channel), padded with zeros."""
    padded = jnp.pad(x, ((0, 0), (0, _OUTPUTS * tiles - x.shape[1]), (0, 0)))
    tiled = padded.reshape(len(x), tiles, _OUTPUTS, -1)
    return [tiled[:, :, phase] for phase in range(_OUTPUTS)]


def _winograd_forward(x: Array, kernel: Array) -> tuple[Array, tuple[list[Array], list[Array]]]:
    batch, time, channels = x.shape
    length = time - WINOGRAD_TAPS + 1
    tiles = -(-length // _OUTPUTS)
    phases = _phases(x, tiles + 1)
    overlapping = [phase[:, :-1] for phase in phases] + [phase[:, 1:] for phase in phases]
    inputs = [part.reshape(-1, channels) for part in _combine(_BT, overlapping)]
    weights = _combine(_G, list(kernel))
    products = [(v @ u).reshape(batch, tiles, -1) for v, u in zip(inputs, weights, strict=True)]
    y = jnp.stack(_combine(_AT, products), axis=2).reshape(batch, _OUTPUTS * tiles, -1)
    return y[:, :length], (inputs, weights)


def _winograd_backward(saved: tuple[list[Array], list[Array]], dy: Array) -> tuple[Array, Array]:
    # Automatic differentiation would pad and add each of the eight slices on its own.
    inputs, weights = saved
    batch, length, filters = dy.shape
    tiles = -(-length // _OUTPUTS)
    d_products = [part.reshape(-1, filters) for part in _combine(_AT.T, _phases(dy, tiles))]
    d_weights = [v.T @ d for v, d in zip(inputs, d_products, strict=True)]
    d_inputs = [
        (d @ u.T).reshape(batch, tiles, -1) for d, u in zip(d_products, weights, strict=True)
    ]
    parts = _combine(_BT.T, d_inputs)
    early = jnp.pad(jnp.stack(parts[:_OUTPUTS], axis=2), ((0, 0), (0, 1), (0, 0), (0, 0)))
    late = jnp.pad(jnp.stack(parts[_OUTPUTS:], axis=2), ((0, 0), (1, 0), (0, 0), (0, 0)))
    dx = (early + late).reshape(batch, _OUTPUTS * (tiles + 1), -1)
    return dx[:, : length + WINOGRAD_TAPS - 1], jnp.stack(_combine(_G.T, d_weights))


winograd_conv.defvjp(_winograd_forward, _winograd_backward)
