"""harjax predict"""

from argparse import Namespace
from pathlib import Path

from harjax.cli.files import cluster_of, paths_and_overrides, report
from harjax.experiment.labelling import label_files
from harjax.runs.report.figures import check_plot_path


def run(arguments: Namespace) -> None:
    paths, overrides = paths_and_overrides(arguments)
    out, cluster = arguments.out, cluster_of(arguments)
    plot = None if arguments.plot is None else plot_path(arguments.plot, out)
    summary = label_files(arguments.run, paths, out, arguments.per, overrides, cluster, plot)
    if plot:
        print(
            f"Drew the timeline in {plot}"
            if summary.is_single
            else f"Drew the timelines in {plot.with_suffix('')}/"
        )
    report(summary, out)


def plot_path(name: str, out: str) -> Path:
    """The name given, or else that of the output."""
    path = (
        Path(name).expanduser() if name else Path(out).expanduser().absolute().with_suffix(".html")
    )
    check_plot_path(path)
    return path
