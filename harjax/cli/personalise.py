"""harjax personalise"""

from argparse import Namespace

from harjax.cli.summaries import print_scores
from harjax.experiment.personalisation import personalise


def run(arguments: Namespace) -> None:
    saved = personalise(arguments.run, arguments.file, arguments.overrides, out=arguments.out)
    if saved.metrics["test"]["personalised"]["count"][0]:
        print_scores(saved.metrics)
        print("\nThese scores are of the data that was not used to personalise.")
    else:
        print("All of the labelled data was used, so none is left to score.")
    print(f"The run is saved in {saved.path}")
