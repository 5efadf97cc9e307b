"""harjax distil"""

from argparse import Namespace

from harjax.cli.summaries import print_run
from harjax.cli.train import progress
from harjax.experiment.training import distil


def run(arguments: Namespace) -> None:
    with progress() as show:
        saved = distil(arguments.run, arguments.overrides, out=arguments.out, on_epoch=show)
    print_run(saved)
