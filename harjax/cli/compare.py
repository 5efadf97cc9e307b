"""harjax compare"""

from argparse import Namespace

from harjax.cli.console import print_table
from harjax.cli.scores import describe, spread
from harjax.metrics.significance import stars
from harjax.runs.compare import compare, rank
from harjax.runs.folder import Run


def run(arguments: Namespace) -> None:
    runs = [Run(path) for path in arguments.runs]
    rows = compare(runs, arguments.metric, arguments.predictor)
    for each in runs:
        print(f"{each.path}: {describe(each.metrics['protocol'])}")
    print()
    cells = [
        [
            row.run,
            row.predictor,
            spread(row.scores),
            len(row.scores),
            _marked(row.p_value),
            row.test,
            _marked(row.mcnemar_p),
        ]
        for row in rows
    ]
    print_table(["run", "predictor", arguments.metric, "n", "p", "test", "McNemar p"], cells)
    print("\nTwo-tailed tests against the first run: * p ≤ 0.05, ** p ≤ 0.01, *** p ≤ 0.001.")
    print("McNemar's test is of the first seed's errors, at one sample in every 5 s.")
    if ranking := rank(runs, arguments.metric, arguments.predictor):
        print(f"\nFriedman test over {ranking.blocks}: p = {_marked(ranking.p_value)}\n")
        pairs = zip(ranking.names, ranking.ranks, strict=True)
        print_table(["run", "mean rank"], [[name, f"{mean:.2f}"] for name, mean in pairs])


def _marked(p_value: float | None) -> str:
    return "" if p_value is None else f"{p_value:.3g} {stars(p_value)}"
