"""Table 2 of the ConfAdaBoost paper, ours beside theirs: python benchmarks/boosting.py ARCHIVE

ARCHIVE holds the eight UCI tables. All rules resample and cut at midpoints. As in the paper, the
three small tables get unpruned trees and 10-fold cross-validation; on the others, a rule's pruning
level is chosen by 5-fold cross-validation on the training part. Errors are of the last round.
"""

import argparse
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from itertools import product
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import uci
from sklearn.model_selection import KFold

from harjax import trees

RULES = {
    "AdaBoost.M1": trees.AdaBoostM1Classifier,
    "Quinlan's M1": trees.QuinlanAdaBoostClassifier,
    "ConfAdaBoost.M1": trees.ConfAdaBoostClassifier,
    "SAMME": trees.SAMMEClassifier,
    "AdaBoost.MH": trees.AdaBoostMHClassifier,
}
PUBLISHED = {
    "Glass": (26.26, 26.17, 21.12, 22.29, 22.24),
    "Iris": (4.73, 5.00, 4.27, 4.47, 4.60),
    "Vehicle": (24.72, 24.52, 21.75, 22.35, 23.48),
    "Letter": (3.28, 3.19, 2.64, 2.99, 5.68),
    "Pendigits": (3.16, 3.14, 2.51, 3.08, 2.70),
    "Satimage": (10.63, 10.47, 8.07, 8.79, 9.50),
    "Segmentation": (6.36, 6.55, 4.31, 5.92, 5.22),
    "Thyroid": (0.61, 0.59, 0.61, 0.60, 0.64),
}


def error_by_round(arguments: argparse.Namespace, job: tuple[str, str, int]) -> np.ndarray:
    name, rule, seed = job
    x, y, train_rows = uci.load(name, arguments.archive)
    rounds = arguments.mh_rounds if rule == "AdaBoost.MH" else arguments.rounds
    if train_rows is None:
        folds, confidence = KFold(10, shuffle=True, random_state=seed).split(x), None
    else:
        # AdaBoost.MH costs as many times more as there are classes, which rules out a search.
        folds = [np.split(np.arange(len(y)), [train_rows])]
        confidence = 0.25 if rule == "AdaBoost.MH" else "cv"
    wrong, tested = np.zeros(rounds), 0
    for train, test in folds:
        settings = {
            "confidence": confidence,
            "cv_rounds": arguments.cv_rounds,
            "random_state": seed,
        }
        model = RULES[rule](rounds, resample=True, midpoints=True, **settings).fit(
            x[train], y[train]
        )
        staged = [(each != y[test]).sum() for each in model.staged_predict(x[test])]
        wrong += np.pad(staged, (0, rounds - len(staged)), mode="edge")
        tested += len(test)
    return 100 * wrong / tested


def plot(curves: dict[tuple[str, str], np.ndarray], path: Path) -> None:
    figure, panels = plt.subplots(2, 4, figsize=(13, 6), layout="constrained")
    for name, panel in zip(uci.NAMES, panels.flat, strict=True):
        for rule in RULES:
            curve, width = curves[name, rule], 2 if rule == "ConfAdaBoost.M1" else 1
            panel.semilogx(np.arange(1, len(curve) + 1), curve, label=rule, linewidth=width)
        panel.axhline(PUBLISHED[name][2], color="grey", linestyle=":", label="as published (Conf)")
        panel.set_title(name)
    figure.supxlabel("round")
    figure.supylabel("test error, %")
    figure.legend(*panel.get_legend_handles_labels(), loc="outside upper center", ncols=6)
    figure.savefig(path, dpi=90)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("archive", type=Path)
    parser.add_argument("--rounds", type=int, default=300)
    parser.add_argument("--mh-rounds", type=int, default=30)
    parser.add_argument("--cv-rounds", type=int, default=10)
    parser.add_argument("--repetitions", type=int, default=1)
    parser.add_argument("--plot", type=Path, default=Path("docs/error-by-round.png"))
    arguments = parser.parse_args()
    print(f"| data | {' | '.join(RULES)} |\n" + "|---" * 6 + "|")
    jobs, curves = product(uci.NAMES, RULES, range(arguments.repetitions)), {}
    with ProcessPoolExecutor() as pool:
        results = pool.map(partial(error_by_round, arguments), jobs)
        for name in uci.NAMES:
            for rule in RULES:
                curves[name, rule] = np.mean(
                    [next(results) for _ in range(arguments.repetitions)], 0
                )
            pairs = zip(RULES, PUBLISHED[name], strict=True)
            cells = [f"{curves[name, rule][-1]:.2f} ({theirs:.2f})" for rule, theirs in pairs]
            print(f"| {name} | {' | '.join(cells)} |", flush=True)
    plot(curves, arguments.plot)


if __name__ == "__main__":
    main()
