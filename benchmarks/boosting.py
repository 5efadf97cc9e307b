"""Table 2 of the ConfAdaBoost paper, ours beside theirs: python -m benchmarks.boosting ARCHIVE

ARCHIVE holds the eight UCI tables. All rules resample and cut at midpoints. As in the paper, the
three small tables get unpruned trees and 10-fold cross-validation; on the others, a rule's pruning
level is chosen by 5-fold cross-validation on the training part. Each repetition's errors are kept
in --out, so the same command resumes.
"""

import argparse
from collections.abc import Sequence
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import joblib
import matplotlib.pyplot as plt
import numpy as np
from sklearn.model_selection import KFold

from benchmarks import uci
from harjax import trees
from harjax.trees.c45 import C45
from harjax.trees.growing import Sorted
from harjax.trees.tree import Trees


class DistinctRowsC45(C45):
    """Counts a row once, however often the bootstrap drew it.

    It cannot then fit the few rows that gather the weight, so AdaBoost.M1 soon stops, as the
    paper's does. The paper does not say why that happens.
    """

    def __call__(self, data: Sorted, weight: np.ndarray) -> Trees:
        return super().__call__(data, np.minimum(weight, 1))


class EarlyStoppingM1(trees.AdaBoostM1Classifier):
    def _learner(self, confidence: Any) -> C45:
        return DistinctRowsC45(*super()._learner(confidence))


TITLE = "test error in %, after the last round and after the best"
# Each rule's estimator, and its column of PUBLISHED.
RULES = {
    "AdaBoost.M1": (trees.AdaBoostM1Classifier, 0),
    "M1 that stops early": (EarlyStoppingM1, 0),
    "Quinlan's M1": (trees.QuinlanAdaBoostClassifier, 1),
    "ConfAdaBoost.M1": (trees.ConfAdaBoostClassifier, 2),
    "with step 2": (partial(trees.ConfAdaBoostClassifier, step=2), 2),
    "SAMME": (trees.SAMMEClassifier, 3),
    "AdaBoost.MH": (trees.AdaBoostMHClassifier, 4),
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
# A round of AdaBoost.MH costs as many times more as there are classes, which also rules out a
# search for its pruning level.
_MH_ROUNDS, _MH_CONFIDENCE = 30, 0.25
_CV_ROUNDS = 10

Curves = dict[tuple[str, str], np.ndarray]
"""By table and rule, the (round,) test errors in %, as a mean over the repetitions."""


class Job(NamedTuple):
    seed: int
    table: str
    rule: str
    rounds: int


def measure_errors(archive: Path, job: Job) -> np.ndarray:
    """(round,) test errors in %. After a rule has stopped, its error stays."""
    x, y, train_rows = uci.load(job.table, archive)
    if train_rows is None:
        folds, confidence = KFold(10, shuffle=True, random_state=job.seed).split(x), None
    else:
        folds = [np.split(np.arange(len(y)), [train_rows])]
        confidence = _MH_CONFIDENCE if job.rule == "AdaBoost.MH" else "cv"
    rounds = min(job.rounds, _MH_ROUNDS) if job.rule == "AdaBoost.MH" else job.rounds
    model = RULES[job.rule][0](rounds, resample=True, midpoints=True, confidence=confidence)
    model.set_params(cv_rounds=min(rounds, _CV_ROUNDS), random_state=job.seed)
    wrong, tested = np.zeros(rounds), 0
    for train, test in folds:
        model.fit(x[train], y[train])
        staged = [(labels != y[test]).sum() for labels in model.staged_predict(x[test])]
        wrong += np.pad(staged, (0, rounds - len(staged)), mode="edge")
        tested += len(test)
    return 100 * wrong / tested


def load_or_measure(archive: Path, out: Path, job: Job) -> np.ndarray:
    file = out / f"{job.table}-{job.rule}-{job.rounds}-{job.seed}.npy"
    if not file.exists():
        np.save(file.with_suffix(".part.npy"), measure_errors(archive, job))
        file.with_suffix(".part.npy").replace(file)
    return np.load(file)


def measure(
    archive: Path, rules: Sequence[str], seeds: Sequence[int], rounds: int, out: Path
) -> Curves:
    """Runs a repetition for each seed, on all cores."""
    out.mkdir(parents=True, exist_ok=True)
    jobs = [Job(*cell, rounds) for cell in product(seeds, uci.NAMES, rules)]
    errors = joblib.Parallel(-1)(joblib.delayed(load_or_measure)(archive, out, job) for job in jobs)
    found = dict(zip(jobs, errors, strict=True))
    return {
        (table, rule): np.mean([found[Job(seed, table, rule, rounds)] for seed in seeds], axis=0)
        for table, rule in product(uci.NAMES, rules)
    }


def format_table(curves: Curves) -> str:
    rules = list(dict.fromkeys(rule for _, rule in curves))
    lines = [f"| data | {' | '.join(rules)} |", "|---" * (1 + len(rules)) + "|"]
    for table in uci.NAMES:
        cells = []
        for rule in rules:
            curve, published = curves[table, rule], PUBLISHED[table][RULES[rule][1]]
            cells.append(f"{curve[-1]:.2f}, {curve.min():.2f} ({published:.2f})")
        lines.append(f"| {table} | {' | '.join(cells)} |")
    return "\n".join(lines)


def plot(curves: Curves, path: Path) -> None:
    figure, panels = plt.subplots(2, 4, figsize=(13, 6), layout="constrained")
    for name, panel in zip(uci.NAMES, panels.flat, strict=True):
        for rule in (rule for own, rule in curves if own == name):
            curve, width = curves[name, rule], 2 if rule == "ConfAdaBoost.M1" else 1
            panel.semilogx(np.arange(1, len(curve) + 1), curve, label=rule, linewidth=width)
        panel.axhline(PUBLISHED[name][2], color="grey", linestyle=":", label="as published (Conf)")
        panel.set_title(name)
    figure.supxlabel("round")
    figure.supylabel("test error, %")
    figure.legend(*panel.get_legend_handles_labels(), loc="outside upper center", ncols=8)
    figure.savefig(path, dpi=90)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("archive", type=Path)
    parser.add_argument("--rules", nargs="+", choices=RULES, default=list(RULES))
    parser.add_argument("--rounds", type=int, default=500)
    parser.add_argument("--repetitions", type=int, default=10)
    parser.add_argument("--out", type=Path, default=Path("runs/papers/tables"))
    arguments = parser.parse_args()
    seeds = range(arguments.repetitions)
    curves = measure(arguments.archive, arguments.rules, seeds, arguments.rounds, arguments.out)
    print(f"{TITLE.capitalize()}; the published figure is in brackets.\n\n{format_table(curves)}")
    plot(curves, arguments.out / "error-by-round.png")


if __name__ == "__main__":
    main()
