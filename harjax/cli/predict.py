"""harjax predict"""

from argparse import Namespace
from pathlib import Path

from harjax.cli.files import cluster_of, paths_and_overrides, report
from harjax.cohort.predict import label_files
from harjax.paths import expanded


def run(arguments: Namespace) -> None:
    paths, overrides = paths_and_overrides(arguments)
    out, cluster = arguments.out, cluster_of(arguments)
    plot = None if arguments.plot is None else plot_path(arguments.plot, out)
    quality = expanded(arguments.quality) if arguments.quality else None
    summary = label_files(
        arguments.run, paths, out, arguments.per, overrides, cluster, plot, quality
    )
    if plot and summary.is_single:
        print(f"Drew the timeline in {plot}")
    elif plot:
        print(f"Drew the timelines in {plot.with_suffix('')}/")
    if quality:
        print(f"Described each file in {quality}")
    report(summary, out)


def plot_path(name: str, out: str) -> Path:
    """The argument of --plot, or else the output's name with `.html`."""
    from harjax.runs.report.figures import check_plot_path  # Matplotlib is slow to import.

    path = expanded(name) if name else expanded(out.rstrip("\\")).absolute().with_suffix(".html")
    check_plot_path(path)
    return path
