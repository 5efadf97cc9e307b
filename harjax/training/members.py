"""The members axis, along which seeds, networks or snapshots are stacked in every leaf."""

from collections.abc import Sequence
from typing import Any, NamedTuple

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


class Snapshot(NamedTuple):
    score: float
    epoch: int
    variables: Tree


def with_snapshot(kept: list[Snapshot], new: Snapshot, most: int) -> list[Snapshot]:
    """The `most` best, best first; of equals, the later. A kept one is copied to the host."""
    if len(kept) == most and new.score < kept[-1].score:
        return kept
    new = new._replace(variables=jax.tree.map(np.array, new.variables))
    return sorted([*kept, new], key=lambda each: (each.score, each.epoch), reverse=True)[:most]


def stacked(snapshots: list[Snapshot]) -> dict[str, Tree]:
    """Snapshots as (snapshot, ...) arrays: `variables`, `epoch` and `val_macro_f1`."""
    return {
        "variables": stack([each.variables for each in snapshots]),
        "epoch": np.array([each.epoch for each in snapshots]),
        "val_macro_f1": np.array([each.score for each in snapshots]),
    }
