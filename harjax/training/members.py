"""The members axis: seeds, snapshots or networks, stacked along the first axis of every leaf."""

from collections.abc import Callable, Sequence
from typing import Any, Literal, TypeVar

import jax
import numpy as np
from jax import lax

Mode = Literal["auto", "vmap", "sequential"]
Tree = Any
"""A pytree of arrays."""

R = TypeVar("R")


def on_cpu() -> bool:
    return jax.default_backend() == "cpu"


def over_members(function: Callable[..., R], mode: Mode, *members: Tree) -> R:
    """Calls a function of one member on each; its results are stacked. For use under `jit`."""
    if mode == "vmap" or (mode == "auto" and not on_cpu()):
        return jax.vmap(function)(*members)
    return lax.map(lambda member: function(*member), members)


def stack(members: Sequence[Tree]) -> Tree:
    return jax.tree.map(lambda *leaves: np.stack(leaves), *members)


def select(members: Tree, index: int | slice) -> Tree:
    return jax.tree.map(lambda leaf: leaf[index], members)


def count(members: Tree) -> int:
    return len(jax.tree.leaves(members)[0])


def size(tree: Tree) -> int:
    """The number of values in all leaves."""
    return sum(leaf.size for leaf in jax.tree.leaves(tree))
