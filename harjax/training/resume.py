"""The loop's state on disk.

    epoch-0012/           optimiser and parameters after epoch 12, the history, and the rankings
    member-0-epoch-0007/  a snapshot; written once, and deleted when it drops out of the best

Snapshots are written before the state that names them, and nothing is deleted until after it. So
whenever the process dies, the newest state and all that it names are whole.
"""

import time
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np

from harjax.storage import remove
from harjax.training import hosts
from harjax.training.checkpoint import load_arrays, load_notes, save_arrays
from harjax.training.members import Snapshot, Tree


class Progress(NamedTuple):
    """The stacked state, each member's best snapshots, and one history row per finished epoch."""

    state: Tree
    snapshots: list[list[Snapshot]]
    history: list[dict[str, Any]]


class Writer(ThreadPoolExecutor):
    """Saves checkpoints while the next epoch runs. Leaving its context waits for the last."""

    def __init__(self, folder: Path, interval_s: float) -> None:
        super().__init__(max_workers=1)
        self.folder, self.interval_s = folder, interval_s
        self.saved_at = -np.inf
        self.writing: Future[None] | None = None

    def offer(self, progress: Progress) -> None:
        if not hosts.is_first() or time.monotonic() - self.saved_at < self.interval_s:
            return
        self.finish()
        # Copied, as the next epoch overwrites the state's buffers and extends the lists.
        state = jax.tree.map(np.array, progress.state)
        frozen = Progress(state, list(progress.snapshots), list(progress.history))
        self.writing, self.saved_at = self.submit(save, self.folder, frozen), time.monotonic()

    def finish(self) -> None:
        """Waits for the write in progress, and raises what it raised."""
        writing, self.writing = self.writing, None
        if writing:
            writing.result()

    def __exit__(self, *error: object) -> None:
        self.shutdown()
        self.finish()


def save(folder: Path, progress: Progress) -> None:
    wanted = {folder / f"epoch-{len(progress.history):04}"}
    for member, snapshots in enumerate(progress.snapshots):
        for snapshot in snapshots:
            path = _snapshot_path(folder, member, snapshot.epoch)
            wanted.add(path)
            if not path.exists():
                save_arrays(path, snapshot.variables)
    leaves = {str(index): leaf for index, leaf in enumerate(jax.tree.leaves(progress.state))}
    rankings = [[[each.score, each.epoch] for each in member] for member in progress.snapshots]
    notes = {"history": progress.history, "rankings": rankings}
    save_arrays(folder / f"epoch-{len(progress.history):04}", leaves, notes)
    for path in set(folder.iterdir()) - wanted:
        remove(path)


def restore(folder: Path, like: Tree) -> Progress | None:
    """The newest checkpoint, with its state in the structure of `like`; None if there is none."""
    states = sorted(folder.glob("epoch-*"), key=lambda path: int(path.name.partition("-")[2]))
    if not states:
        return None
    leaves, notes = load_arrays(states[-1]), load_notes(states[-1])
    state = jax.tree.unflatten(
        jax.tree.structure(like), [leaves[str(i)] for i in range(len(leaves))]
    )
    snapshots = [
        [Snapshot(score, e, load_arrays(_snapshot_path(folder, member, e))) for score, e in ranking]
        for member, ranking in enumerate(notes["rankings"])
    ]
    for row in notes["history"]:  # Up to format 4, macro F1 ranked every epoch.
        if "val_macro_f1" in row:
            row.setdefault("val_score", row["val_macro_f1"])
    return Progress(state, snapshots, notes["history"])


def _snapshot_path(folder: Path, member: int, epoch: int) -> Path:
    return folder / f"member-{member}-epoch-{epoch:04}"
