"""The one training loop: run an epoch, validate, keep the best snapshots, checkpoint."""

import logging
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from harjax.errors import HarjaxError
from harjax.training import hosts, resume
from harjax.training.config import TrainConfig
from harjax.training.layout import Layout, device_bytes
from harjax.training.members import Snapshot, Tree, copy_members, select, stacked, with_snapshot
from harjax.training.step import State
from harjax.training.validation import Validation

log = logging.getLogger(__name__)

# The share of a device's memory that snapshots may take. Larger ones are kept on the host.
_SNAPSHOT_SHARE = 0.1


class Learner(NamedTuple):
    """What the loop needs from a method. States and results carry the members axis.

    Attributes:
        names: What to call each member, in messages and the history.
        init: Gives the first state.
        epoch: From a state and the epoch's index, to the next state and (member,) metrics for the
            history, `loss` among them. It may consume the state it is given.
        validate: From a state to its scores on the validation people. If there are none,
            the last epochs are the snapshots, and `patience` does not apply.
        put: Moves a state to the devices that it trains on.
    """

    names: Sequence[str]
    init: Callable[[], State]
    epoch: Callable[[State, int], tuple[State, dict[str, Any]]]
    validate: Callable[[State], Validation] | None
    put: Callable[[State], State] = lambda state: state

    def starting_from(self, variables: Tree) -> "Learner":
        """With these (member, ...) variables in place of random ones, and a fresh optimiser."""
        return self._replace(init=lambda: self.init()._replace(variables=variables))


class Workspace(NamedTuple):
    """Where the loop writes checkpoints, and how it reports progress.

    Attributes:
        on_epoch: Called with the epochs done, the epochs in all, and the history's last row.
        folder: None keeps everything in memory, so that nothing can be resumed.
    """

    folder: Path | None = None
    on_epoch: Callable[[int, int, dict[str, Any]], None] = lambda *_: None

    def within(self, stage: str) -> "Workspace":
        return self._replace(folder=self.folder and self.folder / stage)

    def counted(self, seeds: Sequence[int]) -> Iterator[int]:
        """Yields the seeds and reports each as an epoch, for a method that has no epochs."""
        for done, seed in enumerate(seeds):
            self.on_epoch(done, len(seeds), {})
            yield seed
        self.on_epoch(len(seeds), len(seeds), {})


class Outcome(NamedTuple):
    """What training leaves.

    Attributes:
        snapshots: Each member's best epochs.
        history: A row for each epoch.
        failure: Why training broke off, if it did.
        last: (member, ...) variables after the last epoch; None if training broke off.
    """

    snapshots: list[list[Snapshot]]
    history: list[dict[str, Any]]
    failure: HarjaxError | None = None
    last: Tree = None

    def then(self, later: "Outcome") -> "Outcome":
        """With a second stage, whose epochs are counted on from these."""
        rows = [row | {"epoch": len(self.history) + row["epoch"]} for row in later.history]
        snapshots = later.snapshots if rows else self.snapshots
        return later._replace(snapshots=snapshots, history=self.history + rows)


def run(
    learner: Learner, config: TrainConfig, workspace: Workspace, keep: Sequence[int] | None = None
) -> Outcome:
    """Trains all members, resuming from the workspace's checkpoint if there is one.

    On an accelerator, weights and snapshots stay on the device. They reach the host only for a
    checkpoint, and at the end.

    Args:
        keep: (member,) how many snapshots each keeps, if not `config.snapshots`.
    """
    with resume.Writer(workspace.folder or Path(), config.checkpoint_s) as writer:
        keep = keep or [config.snapshots] * len(learner.names)
        outcome = _epochs(learner, config, workspace, keep, writer)
    return outcome._replace(snapshots=jax.device_get(outcome.snapshots))


def run_from(
    variables: Tree, learner: Learner, config: TrainConfig, workspace: Workspace
) -> list[dict[str, Tree]]:
    """Fine-tunes (member, ...) variables, and returns each member's `stacked` snapshots."""
    outcome = run(learner.starting_from(variables), config, workspace)
    if outcome.failure:
        raise outcome.failure
    return [stacked(snapshots) for snapshots in outcome.snapshots]


def _epochs(
    learner: Learner,
    config: TrainConfig,
    workspace: Workspace,
    keep: Sequence[int],
    writer: resume.Writer,
) -> Outcome:
    state = learner.init()
    restored = resume.restore(workspace.folder, like=state) if workspace.folder else None
    state, snapshots, history = restored or (state, [[] for _ in learner.names], [])
    hosts.wait_for_all("restored")
    state = learner.put(state)
    if restored:
        log.info(f"resuming after epoch {len(history)}")
    workspace.on_epoch(len(history), config.epochs, history[-1] if history else {})
    patience = config.patience if learner.validate else None
    on_device = _snapshots_stay_on_device(state.variables, min(max(keep), config.epochs))
    for epoch in range(len(history) + 1, config.epochs + 1):
        active = [m for m in range(len(snapshots)) if _is_improving(history, m, patience)]
        if not active:
            break
        state, metrics = learner.epoch(state, epoch - 1)
        variables = copy_members(state.variables, on_device)
        finite = [
            _is_finite_on_device(each) if on_device else _is_finite(each) for each in variables
        ]
        metrics, finite = jax.device_get((metrics, finite))
        for member in active:
            if not finite[member] or not _is_finite(select(metrics, member)):
                return Outcome(snapshots, history, _diverged(learner.names[member], epoch))
        scores = np.zeros(len(snapshots))
        if learner.validate:
            validation = learner.validate(state)
            scores = validation.score
            metrics |= {f"val_{name}": values for name, values in validation._asdict().items()}
        for member in active:
            new = Snapshot(float(scores[member]), epoch, variables[member])
            snapshots[member] = with_snapshot(snapshots[member], new, keep[member])
        row = {
            name: [float(value) if m in active else None for m, value in enumerate(values)]
            for name, values in metrics.items()
        }
        history.append({"epoch": epoch, **row})
        if epoch < config.epochs and workspace.folder:
            writer.offer(resume.Progress(state, snapshots, history))
        workspace.on_epoch(epoch, config.epochs, history[-1])
    return Outcome(snapshots, history, last=state.variables)


def _snapshots_stay_on_device(variables: Tree, snapshots_per_member: int) -> bool:
    if Layout.local().on_cpu:  # The host's memory is the device's, and NumPy compiles nothing.
        return False
    size_bytes = sum(leaf.size * leaf.dtype.itemsize for leaf in jax.tree.leaves(variables))
    return snapshots_per_member * size_bytes <= _SNAPSHOT_SHARE * device_bytes()


def _is_improving(history: list[dict[str, Any]], member: int, patience: int | None) -> bool:
    """By the history, as among the snapshots a later epoch displaces an earlier one that ties."""
    if not history or patience is None:
        return True
    scores = [row["val_score"][member] for row in history]
    if scores[-1] is None:  # It has stopped already.
        return False
    epochs_since_best = len(scores) - 1 - scores.index(max(scores))
    return epochs_since_best < patience


def _is_finite(tree: Any) -> bool:
    return all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(tree))


@jax.jit
def _is_finite_on_device(tree: Any) -> jax.Array:
    return jnp.array([jnp.isfinite(leaf).all() for leaf in jax.tree.leaves(tree)]).all()


def _diverged(member: str, epoch: int) -> HarjaxError:
    saved = "the best snapshots before it are kept" if epoch > 1 else "there is no snapshot to keep"
    return HarjaxError(
        f"{member}, epoch {epoch}",
        f"the loss became NaN or infinite, so training stopped; {saved}",
        "Train again in a new folder with a lower train.learning_rate, or check the data for "
        "extreme values (preprocess.clip).",
    )
