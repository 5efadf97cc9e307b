"""Compiling less and better: array lengths in buckets, and XLA's options for a CPU."""

import os
from collections.abc import Callable
from functools import cache, cached_property
from typing import Any, Generic, TypeVar

import jax
import numpy as np

R = TypeVar("R")

# By default, XLA uses only half of an AVX-512 register.
WIDE = (("xla_cpu_prefer_vector_width", 512),)
# Its newer emitters leave loops that pad or concatenate unvectorised, and convolutions have many.
FOR_CONVOLUTIONS = (*WIDE, ("xla_cpu_use_fusion_emitters", False))
# Each random draw is a long loop, which takes far longer to optimise than it will ever run.
LIGHT = (("xla_backend_optimization_level", 1), ("xla_cpu_use_fusion_emitters", False))
UNOPTIMISED = (("xla_backend_optimization_level", 0), ("xla_cpu_use_fusion_emitters", False))
Options = tuple[tuple[str, Any], ...]

_MIN_BUCKET = 1 << 13
_MAX_PADDING_BYTES = 1 << 26


def bucketed(array: Any, fill: float | None = None) -> Any:
    """Pads the first axis to one of few lengths, so that folds of any size share compiled code.

    The length is a power of two, or for a large array a multiple of at most 64 MB.

    Args:
        array: A NumPy array with at least one row.
        fill: The padding's value. None repeats the last row.

    Example:
        >>> len(bucketed(np.zeros(9_000))), len(bucketed(np.zeros(16_000)))
        (16384, 16384)
    """
    size = _MIN_BUCKET
    while size < len(array) and 2 * size * array[:1].nbytes <= _MAX_PADDING_BYTES:
        size *= 2
    padded = np.empty((-(-len(array) // size) * size, *array.shape[1:]), array.dtype)
    padded[: len(array)] = array
    padded[len(array) :] = array[-1] if fill is None else fill
    return padded


@cache
def _supported(options: Options) -> dict[str, Any]:
    """Those that this version of XLA still has, and that the user's XLA_FLAGS do not set."""
    if jax.default_backend() != "cpu":
        return {}
    supported = {}
    for name, value in options:
        if f"--{name}=" in os.environ.get("XLA_FLAGS", ""):
            continue
        try:
            jax.jit(lambda x: x, compiler_options={name: value}).lower(np.float32(0)).compile()
        except jax.errors.JaxRuntimeError:
            continue
        supported[name] = value
    return supported


class Tuned(Generic[R]):
    """Compiled at the first call, so that importing starts no backend. Not for use under `jit`."""

    def __init__(self, function: Callable[..., R], options: Options, **settings: Any) -> None:
        # Each of the 32 modules that XLA would split a program into repeats some of the work.
        self.options = (*options, ("xla_cpu_parallel_codegen_split_count", 4))
        self.function, self.settings, self.__doc__ = function, settings, function.__doc__

    @cached_property
    def jitted(self) -> Any:
        return jax.jit(self.function, compiler_options=_supported(self.options), **self.settings)

    def __call__(self, *args: Any, **kwargs: Any) -> R:
        return self.jitted(*args, **kwargs)


def tuned_jit(
    options: Options = FOR_CONVOLUTIONS, **settings: Any
) -> Callable[[Callable[..., R]], Tuned[R]]:
    """A decorator like `jax.jit(**settings)`, which passes `options` to XLA on a CPU."""
    return lambda function: Tuned(function, options, **settings)
