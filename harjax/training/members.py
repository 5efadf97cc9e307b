"""The members axis, along which seeds, networks or snapshots are stacked in every leaf."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

Tree = Any
"""A pytree of arrays."""


def stack(members: Sequence[Tree]) -> Tree:
    """One tree of (member, ...) NumPy arrays, from a tree for each member."""
    return jax.tree.map(lambda *leaves: np.stack(leaves), *members)


def select(members: Tree, index: int | slice) -> Tree:
    return jax.tree.map(lambda leaf: leaf[index], members)


def unstack(members: Tree) -> list[Tree]:
    """A tree for each member. The inverse of `stack`."""
    return [select(members, index) for index in range(count(members))]


def copy_members(members: Tree, on_device: bool) -> list[Tree]:
    """A copy of each member that outlives the next epoch, which overwrites the originals.

    The copies are NumPy arrays, or with `on_device` stay on this process's first device.
    """
    if on_device:
        return _unstack_on_device(jax.tree.map(lambda leaf: leaf.addressable_data(0), members))
    return [jax.tree.map(np.array, each) for each in unstack(jax.tree.map(np.array, members))]


_unstack_on_device = jax.jit(unstack)


def count(members: Tree) -> int:
    return len(jax.tree.leaves(members)[0])


def size(tree: Tree) -> int:
    """The number of values in all leaves."""
    return sum(leaf.size for leaf in jax.tree.leaves(tree))


class Snapshot(NamedTuple):
    """One member's variables after an epoch, and the `Validation.score` that ranks them."""

    score: float
    epoch: int
    variables: Tree


def with_snapshot(snapshots: list[Snapshot], new: Snapshot, top_k: int) -> list[Snapshot]:
    """The `top_k` best, best first. The later epoch wins a tie."""
    ranked = sorted([*snapshots, new], key=lambda each: (each.score, each.epoch), reverse=True)
    return ranked[:top_k]


def stacked(snapshots: list[Snapshot]) -> dict[str, Tree]:
    """As (snapshot, ...) arrays: `variables`, `epoch`, and the score as `val_macro_f1`."""
    return {
        "variables": stack([each.variables for each in snapshots]),
        "epoch": np.array([each.epoch for each in snapshots]),
        "val_macro_f1": np.array([each.score for each in snapshots]),
    }
