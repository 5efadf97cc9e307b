"""Filter activation (Huang et al. 2022, section 3): finding and reactivating invalid filters."""

import re
from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from flax.traverse_util import flatten_dict, unflatten_dict
from jax import Array

from harjax.errors import HarjaxError

Path = tuple[str, ...]
Variables = dict[str, Any]

# Attention's projections have kernels of rank 3 too.
_PROJECTION = re.compile(r"query|key|value|out|DenseGeneral_\d+")
_NORMALISATION = re.compile(r"(?i)bn|gn|(batch_?|group_?)?norm")


def convolutions(variables: Variables, member_axes: int = 0) -> list[Path]:
    """The path of each convolution's (*tap, channel, filter) kernel, in the order of their names.

    A user's module may name its layers freely, so a kernel is also recognised by its rank.

    Args:
        variables: Flax variables.
        member_axes: How many leading axes of each leaf run over stacked networks.
    """
    paths = []
    for path, leaf in flatten_dict(variables).items():
        if path[0] != "params" or path[-1] != "kernel":
            continue
        has_taps = leaf.ndim - member_axes >= 3 and not _PROJECTION.fullmatch(path[-2])
        if has_taps or path[-2].startswith("Conv_"):
            paths.append(path)
    return sorted(paths, key=lambda path: (path[:-2], _number(path[-2]), path[-2]))


def layer_of(path: Path, kernels: list[Path]) -> Path | None:
    """The kernel of the convolution to which a variable belongs, if any.

    A normalisation layer belongs to the convolution beside it that has the same number, as
    `BatchNorm_1` does to `Conv_1` and `bn2` to `conv2`.
    """
    for kernel in kernels:
        if kernel[1:-1] == path[1:-1]:
            return kernel
    if _NORMALISATION.match(path[-2]):
        for kernel in kernels:
            if kernel[1:-2] == path[1:-2] and _number(kernel[-2]) == _number(path[-2]):
                return kernel
    return None


def _number(layer: str) -> int:
    digits = re.search(r"\d+$", layer)
    return int(digits[0]) if digits else -1


def l1_norms(kernel: Array) -> Array:
    """Eq. 3: the (filter,) L1 norms of a (*tap, channel, filter) kernel."""
    return jnp.abs(kernel).sum(axis=tuple(range(kernel.ndim - 1)))


def entropy(weights: Array, bins: int = 10) -> Array:
    """Eq. 4: the entropy H = -sum p log p of a layer's weights.

    Args:
        weights: An array of any shape.
        bins: The number of equal bins from the smallest weight to the largest.

    Returns:
        A scalar, in nats.
    """
    low, high = weights.min(), weights.max()
    position = (weights.reshape(-1) - low) / jnp.where(high > low, high - low, 1)
    bin_index = jnp.minimum(jnp.floor(position * bins), bins - 1)
    frequencies = (bin_index == jnp.arange(bins)[:, None]).mean(axis=1)
    return jax.scipy.special.entr(frequencies).sum()


def filter_figures(variables: Variables, threshold: float, bins: int) -> dict[str, Array]:
    """Diagnostics of one network's filters.

    Args:
        variables: The network's Flax variables.
        threshold: The L1 norm below which a filter is invalid.
        bins: As for `entropy`.

    Returns:
        The fraction of invalid filters, `invalid_ratio`, and the layers' summed `entropy`.
    """
    flat = flatten_dict(variables)
    kernels = [flat[path] for path in convolutions(variables)]
    if not kernels:
        remedy = "Train it with the method convboost, or give it a flax.linen.Conv."
        raise HarjaxError("model", "it has no convolution, and so no filters to activate", remedy)
    norms = jnp.concatenate([l1_norms(kernel) for kernel in kernels])
    return {
        "invalid_ratio": (norms < threshold).mean(),
        "entropy": jnp.stack([entropy(kernel, bins) for kernel in kernels]).sum(),
    }


def own_share(
    layer_entropy: Array, donor_entropy: Array, amplitude: float = 0.4, slope: float = 100.0
) -> Array:
    """Eq. 5: alpha = 1/2 + (A / pi) arctan(c (H_layer - H_donor)).

    The paper prints it without pi, which would take alpha outside (0, 1).

    Args:
        layer_entropy: H of the layer that is updated.
        donor_entropy: H of the same layer in the donor network, of the same shape.
        amplitude: A.
        slope: c.

    Returns:
        The weight alpha of the layer's current parameters; the donor's get 1 - alpha.
    """
    return 0.5 + amplitude / jnp.pi * jnp.arctan(slope * (layer_entropy - donor_entropy))


@partial(jax.jit, static_argnames="bins")
def external_activation(
    networks: Variables, amplitude: float = 0.4, slope: float = 100.0, bins: int = 10
) -> Variables:
    """Eq. 2 around a ring: W_k becomes alpha W_k + (1 - alpha) W_(k-1), for all k at once.

    Each convolution has one alpha, which also applies to its bias and normalisation, running
    statistics included. Later layers use the last convolution's.

    Args:
        networks: Flax variables whose leaves are (network, ...).
        amplitude, slope: As for `own_share`.
        bins: As for `entropy`.

    Returns:
        The blended variables, of the same shapes.
    """
    flat, kernels = flatten_dict(networks), convolutions(networks, member_axes=1)
    alphas = {}
    for path in kernels:
        entropies = jax.vmap(partial(entropy, bins=bins))(flat[path])
        alphas[path] = own_share(entropies, jnp.roll(entropies, 1), amplitude, slope)
    blended = {}
    for path, leaf in flat.items():
        alpha = alphas[layer_of(path, kernels) or kernels[-1]].reshape(-1, *(1,) * (leaf.ndim - 1))
        blended[path] = alpha * leaf + (1 - alpha) * jnp.roll(leaf, 1, axis=0)
    return unflatten_dict(blended)


@jax.jit
def noise_activation(key: Array, network: Variables, threshold: float, std: float) -> Variables:
    """Section 3.2.1: replaces invalid filters with draws from N(0, std^2).

    Args:
        key: A PRNG key.
        network: One network's Flax variables.
        threshold: The L1 norm below which a filter is invalid.
        std: The standard deviation of the noise.

    Returns:
        The new variables, of the same shapes.
    """

    def reactivate(layer: int, kernel: Array) -> Array:
        noise = std * jax.random.normal(jax.random.fold_in(key, layer), kernel.shape)
        return jnp.where(l1_norms(kernel) < threshold, noise, kernel)

    return _with_kernels(network, reactivate)


@jax.jit
def internal_activation(network: Variables, threshold: float) -> Variables:
    """Section 3.2.2: replaces a layer's i-th weakest filter, if invalid, with its i-th strongest.

    Args:
        network: One network's Flax variables.
        threshold: The L1 norm below which a filter is invalid.

    Returns:
        The new variables, of the same shapes.
    """

    def reactivate(_: int, kernel: Array) -> Array:
        norms = l1_norms(kernel)
        order, valid = jnp.argsort(-norms), norms >= threshold
        rank_from_weakest = len(order) - 1 - jnp.argsort(order)
        # With more invalid filters than valid ones, the valid ones are used again in turn.
        donor = order[rank_from_weakest % jnp.maximum(valid.sum(), 1)]
        return jnp.where(valid | ~valid.any(), kernel, kernel[..., donor])

    return _with_kernels(network, reactivate)


def _with_kernels(network: Variables, change: Callable[[int, Array], Array]) -> Variables:
    flat = flatten_dict(network)
    changed = {path: change(layer, flat[path]) for layer, path in enumerate(convolutions(network))}
    return unflatten_dict(flat | changed)
