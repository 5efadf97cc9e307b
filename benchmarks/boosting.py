"""Table 2 of the ConfAdaBoost paper, ours beside theirs: python benchmarks/boosting.py ARCHIVE

ARCHIVE holds the eight UCI tables. All rules resample and cut at midpoints. As in the paper, the
three small tables get unpruned trees and 10-fold cross-validation; on the others, a rule's pruning
level is chosen by 5-fold cross-validation on the training part. "On CART" is ConfAdaBoost.M1 with
the trees that Matlab, the paper's tool, grows by default. Each repetition's errors are kept in
--out, so the same command resumes.
"""

import argparse
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import uci
from sklearn.ensemble import RandomForestClassifier
from sklearn.model_selection import KFold

from harjax import trees
from harjax.trees.converted import from_sklearn
from harjax.trees.growing import Sorted
from harjax.trees.tree import Trees


class CART:
    """Unpruned, by Gini's index, with no cut of fewer than 10 rows."""

    confidence = None

    def __call__(self, data: Sorted, times: np.ndarray) -> Trees:
        rows = np.repeat(np.arange(len(times)), times.astype(int))
        lone = RandomForestClassifier(
            1, bootstrap=False, max_features=None, min_samples_split=10, random_state=rows.sum()
        )
        return from_sklearn(lone.fit(data.x[rows], data.y[rows]), data.classes)


class OnCART(trees.ConfAdaBoostClassifier):
    def _learner(self, confidence: Any) -> Any:
        return CART()


RULES = {
    "AdaBoost.M1": trees.AdaBoostM1Classifier,
    "Quinlan's M1": trees.QuinlanAdaBoostClassifier,
    "ConfAdaBoost.M1": trees.ConfAdaBoostClassifier,
    "SAMME": trees.SAMMEClassifier,
    "AdaBoost.MH": trees.AdaBoostMHClassifier,
    "on CART": OnCART,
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


def error_by_round(archive: Path, name: str, rule: str, rounds: int, **given: int) -> np.ndarray:
    x, y, train_rows = uci.load(name, archive)
    if train_rows is None:
        folds = KFold(10, shuffle=True, random_state=given["random_state"]).split(x)
        confidence = None
    else:
        # AdaBoost.MH costs as many times more as there are classes, which rules out a search.
        folds = [np.split(np.arange(len(y)), [train_rows])]
        confidence = {"AdaBoost.MH": 0.25, "on CART": None}.get(rule, "cv")
    wrong, tested = np.zeros(rounds), 0
    for train, test in folds:
        model = RULES[rule](rounds, resample=True, midpoints=True, confidence=confidence, **given)
        model.fit(x[train], y[train])
        staged = [(each != y[test]).sum() for each in model.staged_predict(x[test])]
        wrong += np.pad(staged, (0, rounds - len(staged)), mode="edge")
        tested += len(test)
    return 100 * wrong / tested


def kept(arguments: argparse.Namespace, job: tuple[int, str, str]) -> np.ndarray:
    seed, name, rule = job
    rounds = arguments.mh_rounds if rule == "AdaBoost.MH" else arguments.rounds
    file = arguments.out / f"{name}-{rule}-{rounds}-{arguments.cv_rounds}-{seed}.npy"
    if not file.exists():
        given = {"cv_rounds": arguments.cv_rounds, "random_state": seed}
        np.save(file, error_by_round(arguments.archive, name, rule, rounds, **given))
    return np.load(file)


def plot(curves: dict[tuple[str, str], np.ndarray], path: Path) -> None:
    figure, panels = plt.subplots(2, 4, figsize=(13, 6), layout="constrained")
    for name, panel in zip(uci.NAMES, panels.flat, strict=True):
        for rule in (rule for own, rule in curves if own == name):
            curve, width = curves[name, rule], 2 if rule == "ConfAdaBoost.M1" else 1
            panel.semilogx(np.arange(1, len(curve) + 1), curve, label=rule, linewidth=width)
        panel.axhline(PUBLISHED[name][2], color="grey", linestyle=":", label="as published (Conf)")
        panel.set_title(name)
    figure.supxlabel("round")
    figure.supylabel("test error, %")
    figure.legend(*panel.get_legend_handles_labels(), loc="outside upper center", ncols=7)
    figure.savefig(path, dpi=90)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("archive", type=Path)
    parser.add_argument("--rules", nargs="+", choices=RULES, default=list(RULES))
    parser.add_argument("--rounds", type=int, default=500)
    parser.add_argument("--mh-rounds", type=int, default=30)
    parser.add_argument("--cv-rounds", type=int, default=10)
    parser.add_argument("--repetitions", type=int, default=10)
    parser.add_argument("--workers", type=int)
    parser.add_argument("--out", type=Path, default=Path("runs/boosting"))
    arguments = parser.parse_args()
    arguments.out.mkdir(parents=True, exist_ok=True)
    seeds, rules = range(arguments.repetitions), arguments.rules
    jobs = list(product(seeds, uci.NAMES, rules))
    with ProcessPoolExecutor(arguments.workers) as pool:
        found = dict(zip(jobs, pool.map(partial(kept, arguments), jobs), strict=True))
    curves = {
        pair: np.mean([found[seed, *pair] for seed in seeds], axis=0)
        for pair in product(uci.NAMES, rules)
    }
    print("Last round, best round (published)\n")
    print(f"| data | {' | '.join(rules)} |\n" + "|---" * (1 + len(rules)) + "|")
    for name in uci.NAMES:
        theirs = dict(zip(RULES, (*PUBLISHED[name], PUBLISHED[name][2]), strict=True))
        own = {rule: curves[name, rule] for rule in rules}
        cells = [f"{c[-1]:.2f}, {c.min():.2f} ({theirs[rule]:.2f})" for rule, c in own.items()]
        print(f"| {name} | {' | '.join(cells)} |")
    plot(curves, arguments.out / "error-by-round.png")


if __name__ == "__main__":
    main()
