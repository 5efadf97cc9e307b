"""The best few epochs of one member."""

from typing import NamedTuple

import jax
import numpy as np

from harjax.training.members import Tree, stack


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
