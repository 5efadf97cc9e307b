"""Filter activation (Huang et al. 2022, section 3): finding, measuring and reviving filters."""

import re
from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from flax.traverse_util import flatten_dict, unflatten_dict
from jax import Array

Path = tuple[str, ...]
Variables = dict[str, Any]


def convolutions(variables: Variables) -> list[Path]:
    """The path of each convolution's kernel, (tap, channel, filter), from first to last."""
    paths = [p for p in flatten_dict(variables) if p[-2].startswith("Conv_") and p[-1] == "kernel"]
    return sorted(paths, key=lambda path: (path[:-2], int(path[-2].partition("_")[2])))


def layer_of(path: Path, kernels: list[Path]) -> Path | None:
    """The kernel of the convolution that a bias or a normalisation's variable goes with."""
    match = re.fullmatch(r"(?:Conv|BatchNorm|GroupNorm)_(\d+)", path[-2])
    kernel = ("params", *path[1:-2], f"Conv_{match[1]}", "kernel") if match else None
    return kernel if kernel in kernels else None


def l1_norms(kernel: Array) -> Array:
    """Eq. 3 of Huang et al.: (filter,) sums of absolute weights."""
    return jnp.abs(kernel).sum(axis=(0, 1))


def entropy(weights: Array, bins: int = 10) -> Array:
    """Eq. 4: H = -sum p log p, over equal bins from the smallest weight to the largest."""
    low, high = weights.min(), weights.max()
    position = (weights.reshape(-1) - low) / jnp.where(high > low, high - low, 1)
    chosen = jnp.minimum(jnp.floor(position * bins), bins - 1)
    shares = (chosen == jnp.arange(bins)[:, None]).mean(axis=1)
    return jax.scipy.special.entr(shares).sum()


def filter_figures(variables: Variables, threshold: float, bins: int) -> dict[str, Array]:
    """The share of filters whose L1 norm is below `threshold`, and the layers' summed entropy."""
    flat = flatten_dict(variables)
    kernels = [flat[path] for path in convolutions(variables)]
    norms = jnp.concatenate([l1_norms(kernel) for kernel in kernels])
    return {
        "invalid_ratio": (norms < threshold).mean(),
        "entropy": jnp.stack([entropy(kernel, bins) for kernel in kernels]).sum(),
    }


def own_share(own: Array, donor: Array, amplitude: float = 0.4, slope: float = 100.0) -> Array:
    """Eq. 5: alpha = 1/2 + (A / pi) arctan(c (H_own - H_donor)).

    The paper prints it without pi, which would take alpha outside (0, 1).
    """
    return 0.5 + amplitude / jnp.pi * jnp.arctan(slope * (own - donor))


@partial(jax.jit, static_argnames="bins")
def external_activation(
    networks: Variables, amplitude: float = 0.4, slope: float = 100.0, bins: int = 10
) -> Variables:
    """Eq. 2 around a ring: W_k becomes alpha W_k + (1 - alpha) W_(k-1), for all k at once.

    Every leaf is (network, ...). Each convolution has its own alpha, which its bias and its
    normalisation share, running statistics included. Later layers use the last convolution's.
    """
    flat, kernels = flatten_dict(networks), convolutions(networks)
    shares = {}
    for path in kernels:
        entropies = jax.vmap(partial(entropy, bins=bins))(flat[path])
        shares[path] = own_share(entropies, jnp.roll(entropies, 1), amplitude, slope)
    blended = {}
    for path, leaf in flat.items():
        alpha = shares[layer_of(path, kernels) or kernels[-1]].reshape(-1, *(1,) * (leaf.ndim - 1))
        blended[path] = alpha * leaf + (1 - alpha) * jnp.roll(leaf, 1, axis=0)
    return unflatten_dict(blended)


@jax.jit
def noise_activation(key: Array, network: Variables, threshold: float, std: float) -> Variables:
    """Section 3.2.1: filters whose L1 norm is below `threshold` become draws from N(0, std^2)."""

    def revive(layer: int, kernel: Array) -> Array:
        noise = std * jax.random.normal(jax.random.fold_in(key, layer), kernel.shape)
        return jnp.where(l1_norms(kernel) < threshold, noise, kernel)

    return _with_kernels(network, revive)


@jax.jit
def internal_activation(network: Variables, threshold: float) -> Variables:
    """Section 3.2.2: the i-th weakest filter of a layer, if invalid, copies the i-th strongest."""

    def revive(_: int, kernel: Array) -> Array:
        norms = l1_norms(kernel)
        order, valid = jnp.argsort(-norms), norms >= threshold
        weakness = len(order) - 1 - jnp.argsort(order)
        # With more invalid filters than valid ones, the valid ones are used again in turn.
        donor = order[weakness % jnp.maximum(valid.sum(), 1)]
        return jnp.where(valid | ~valid.any(), kernel, kernel[..., donor])

    return _with_kernels(network, revive)


def _with_kernels(network: Variables, change: Callable[[int, Array], Array]) -> Variables:
    flat = flatten_dict(network)
    changed = {path: change(layer, flat[path]) for layer, path in enumerate(convolutions(network))}
    return unflatten_dict(flat | changed)
