"""harjax fuse"""

from argparse import Namespace

from harjax.cli.files import paths_and_overrides
from harjax.cli.summaries import print_run
from harjax.experiment.training import fuse


def run(arguments: Namespace) -> None:
    runs, overrides = paths_and_overrides(arguments)
    print_run(fuse(runs, overrides, out=arguments.out))
