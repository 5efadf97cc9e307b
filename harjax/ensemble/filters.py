"""A network's convolution filters: finding them in its variables, and measuring them."""

import re
from typing import Any

import jax
import jax.numpy as jnp
from flax.traverse_util import flatten_dict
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
