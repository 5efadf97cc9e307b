"""Choosing the pruning level by cross-validation on the training rows."""

import numpy as np

from harjax.trees.boosting import Booster, TrainingSet

FOLDS = 5
PRUNING_LEVELS = (0.05, 0.25, 0.5, None)


def fold_of_rows(
    y: np.ndarray, random: np.random.Generator, groups: np.ndarray | None = None
) -> np.ndarray:
    """(row,) five folds: of whole groups if there are several, and else stratified by class."""
    if groups is not None and len(distinct := np.unique(groups)) > 1:
        return random.permutation(len(distinct))[np.searchsorted(distinct, groups)] % FOLDS
    order = np.lexsort((random.random(len(y)), y))
    return np.argsort(order) % FOLDS


def with_best_pruning(
    booster: Booster,
    rounds: int,
    rows: TrainingSet,
    random: np.random.Generator,
    groups: np.ndarray | None = None,
) -> Booster:
    """The booster with the pruning level that does best in `rounds`; of equals, the hardest."""
    learners = [booster.learner._replace(confidence=level) for level in PRUNING_LEVELS]
    fold, errors = fold_of_rows(rows.y, random, groups), np.zeros(len(learners))
    for number in np.unique(fold) if len(fold) > 1 else ():
        held, rest = rows.where(fold == number), rows.where(fold != number)
        for index, learner in enumerate(learners):
            trial = booster._replace(learner=learner, rounds=min(rounds, booster.rounds))
            votes = trial.fit(rest, random).votes(held.x)
            errors[index] += held.weight @ (votes.argmax(axis=1) != held.y)
    return booster._replace(learner=learners[int(errors.argmin())])
