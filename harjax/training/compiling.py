"""`jax.jit` with the compiler options that suit these networks on a CPU."""

from collections.abc import Callable
from functools import cache, cached_property, partial
from typing import Any, Generic, ParamSpec, TypeVar

import jax
import numpy as np

P = ParamSpec("P")
R = TypeVar("R")

# XLA's newer emitters leave loops that pad or concatenate unvectorised, and by default it uses only
# half of an AVX-512 register. Together, the two options make a CNN's step half as fast again.
_CPU_OPTIONS = {"xla_cpu_use_fusion_emitters": False, "xla_cpu_prefer_vector_width": 512}


@cache
def _options() -> dict[str, Any]:
    """Those that this version of XLA still knows."""
    known = {}
    for name, value in _CPU_OPTIONS.items() if jax.default_backend() == "cpu" else ():
        try:
            jax.jit(lambda x: x, compiler_options={name: value}).lower(np.float32(0)).compile()
        except jax.errors.JaxRuntimeError:
            continue
        known[name] = value
    return known


class Tuned(Generic[P, R]):
    """Compiled at the first call, so that importing starts no backend. Not for use under `jit`."""

    def __init__(self, function: Callable[P, R], **settings: Any) -> None:
        self.function, self.settings, self.__doc__ = function, settings, function.__doc__

    @cached_property
    def jitted(self) -> Any:
        return jax.jit(self.function, compiler_options=_options(), **self.settings)

    def __call__(self, *args: P.args, **kwargs: P.kwargs) -> R:
        return self.jitted(*args, **kwargs)


def tuned_jit(**settings: Any) -> Callable[[Callable[P, R]], Tuned[P, R]]:
    return partial(Tuned, **settings)
