"""harjax distil"""

from argparse import Namespace

from harjax.cli.summaries import print_run
from harjax.cli.train import progress
from harjax.experiment.training import distil


def run(arguments: Namespace) -> None:
    with progress() as on_epoch:
        saved = distil(arguments.run, arguments.overrides, out=arguments.out, on_epoch=on_epoch)
    print_run(saved)
