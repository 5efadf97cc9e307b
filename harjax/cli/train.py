"""harjax train"""

import sys
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from statistics import mean
from typing import Any

from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeRemainingColumn

from harjax.cli.console import console
from harjax.cli.runtime import join_hosts
from harjax.cli.summaries import print_run
from harjax.experiment.training import OnEpoch, train
from harjax.training import hosts


def run(arguments: Namespace) -> None:
    join_hosts(arguments)
    with progress() as on_epoch:
        saved = train(arguments.config, arguments.overrides, out=arguments.out, on_epoch=on_epoch)
    if hosts.is_first():
        print_run(saved)


@contextmanager
def progress() -> Iterator[OnEpoch]:
    """Yields an `on_epoch` callback that draws a progress bar on standard error."""
    columns = (
        TextColumn("{task.description}"),
        BarColumn(bar_width=24),
        MofNCompleteColumn(),
        TimeRemainingColumn(elapsed_when_finished=True),
        TextColumn("{task.fields[metrics]}"),
    )
    with Progress(*columns, console=console(stderr=True), refresh_per_second=2) as bar:
        task = bar.add_task("", visible=False, metrics="")

        def on_epoch(fold: int, folds: int, done: int, total: int, row: dict[str, Any]) -> None:
            stage = "epoch" if row else "training"
            if folds > 1:
                stage = f"fold {fold + 1}/{folds}, {stage}"
            metrics = _format_metrics(row)
            if not done:
                bar.reset(task)
            bar.update(
                task, description=stage, completed=done, total=total, visible=True, metrics=metrics
            )
            if row and not bar.console.is_terminal:  # A log file gets lines, as it cannot redraw.
                print(f"{stage} {done}/{total}  {metrics}", file=sys.stderr, flush=True)

        yield on_epoch


def _format_metrics(row: dict[str, Any]) -> str:
    labels = {"loss": "loss", "val_macro_f1": "validation F1"}
    return "  ".join(
        f"{label} {mean(value for value in row[key] if value is not None):.3f}"
        for key, label in labels.items()
        if key in row
    )
