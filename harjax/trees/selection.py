"""Choosing among boosters by cross-validation on the training rows."""

from collections.abc import Sequence

import numpy as np

from harjax.trees.boosting import Booster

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


def cross_validated_errors(
    candidates: Sequence[Booster],
    x: np.ndarray,
    y: np.ndarray,
    classes: int,
    weight: np.ndarray,
    random: np.random.Generator,
    groups: np.ndarray | None = None,
) -> np.ndarray:
    """(candidate,) the weighted share of rows that are wrong when they are held out."""
    fold, errors = fold_of_rows(y, random, groups), np.zeros(len(candidates))
    for held in (fold == number for number in np.unique(fold[weight > 0])):
        if not weight[~held].any():
            continue
        for index, booster in enumerate(candidates):
            model = booster.fit(x[~held], y[~held], classes, weight[~held], random)
            errors[index] += weight[held] @ (model.votes(x[held]).argmax(axis=1) != y[held])
    return errors / weight.sum()


def with_best_pruning(
    booster: Booster,
    rounds: int,
    x: np.ndarray,
    y: np.ndarray,
    classes: int,
    weight: np.ndarray,
    random: np.random.Generator,
    groups: np.ndarray | None = None,
) -> Booster:
    """The booster with the pruning level that does best in `rounds`; of equals, the hardest."""
    learners = [booster.learner._replace(confidence=level) for level in PRUNING_LEVELS]
    trials = [
        booster._replace(learner=each, rounds=min(rounds, booster.rounds)) for each in learners
    ]
    errors = cross_validated_errors(trials, x, y, classes, weight, random, groups)
    return booster._replace(learner=learners[int(errors.argmin())])
