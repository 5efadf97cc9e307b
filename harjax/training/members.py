"""The members axis: seeds, snapshots or networks, stacked along the first axis of every leaf."""

from collections.abc import Sequence
from typing import Any

import jax
import numpy as np

Tree = Any
"""A pytree of arrays."""


def stack(members: Sequence[Tree]) -> Tree:
    return jax.tree.map(lambda *leaves: np.stack(leaves), *members)


def select(members: Tree, index: int | slice) -> Tree:
    return jax.tree.map(lambda leaf: leaf[index], members)


def count(members: Tree) -> int:
    return len(jax.tree.leaves(members)[0])


def size(tree: Tree) -> int:
    """The number of values in all leaves."""
    return sum(leaf.size for leaf in jax.tree.leaves(tree))
