"""What the commands that work through many files share."""

from argparse import Namespace

from harjax.cli.console import split_words
from harjax.errors import HarjaxError, listed
from harjax.experiment.cluster import Cluster
from harjax.experiment.cohort import Summary


def paths_and_overrides(arguments: Namespace) -> tuple[list[str], list[str]]:
    paths, overrides = split_words(arguments.files + arguments.overrides)
    if not paths:
        raise HarjaxError(f"harjax {arguments.command}", "no file was given", "Name at least one.")
    return paths, overrides


def cluster_of(arguments: Namespace) -> Cluster:
    if arguments.workers < 0:
        raise HarjaxError("--workers", "it is negative", "Give a number of processes.")
    return Cluster(arguments.scheduler, arguments.workers)


def report(summary: Summary, out: str) -> None:
    """Prints what was written, then raises if any file failed."""
    files = f" from {summary.files} files" * (summary.files > 1)
    reused = f"; {summary.reused} had been finished before" * bool(summary.reused)
    print(f"Wrote {summary.rows:,} row(s){files} to {out}{reused}")
    if summary.failures:
        raise HarjaxError(
            listed((each.place for each in summary.failures), 5),
            f"{len(summary.failures)} file(s) could not be used and are not in the output",
            "Mend them as the warnings say, and run the same command again; the rest are kept.",
        )
