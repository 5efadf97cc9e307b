"""harjax eval"""

from argparse import Namespace

from harjax.cli.console import print_json
from harjax.cli.summaries import print_scores
from harjax.experiment.evaluation import evaluate


def run(arguments: Namespace) -> None:
    metrics = evaluate(arguments.run, arguments.overrides)
    if arguments.json:
        print_json(metrics)
    else:
        print_scores(metrics)
