"""harjax predict"""

from argparse import Namespace

from harjax.cli.files import cluster_of, paths_and_overrides, report
from harjax.experiment.labelling import label_files


def run(arguments: Namespace) -> None:
    paths, overrides = paths_and_overrides(arguments)
    out, cluster = arguments.out, cluster_of(arguments)
    report(label_files(arguments.run, paths, out, arguments.per, overrides, cluster), out)
