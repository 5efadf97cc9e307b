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
            "" if row.p_value is None else f"{row.p_value:.3g} {stars(row.p_value)}",
            row.test,
        ]
        for row in rows
    ]
    print_table(["run", "predictor", arguments.metric, "n", "p", "test"], cells)
    print("\nTwo-tailed t-tests against the first run: * p ≤ 0.05, ** p ≤ 0.01, *** p ≤ 0.001.")
    if ranking := rank(runs, arguments.metric, arguments.predictor):
        verdict = f"p = {ranking.p_value:.3g} {stars(ranking.p_value)}"
        print(f"\nFriedman test over {ranking.blocks}: {verdict}\n")
        pairs = zip(ranking.names, ranking.ranks, strict=True)
        print_table(["run", "mean rank"], [[name, f"{mean:.2f}"] for name, mean in pairs])
