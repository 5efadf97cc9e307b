"""Choosing the pruning confidence by cross-validation on the training rows."""

import numpy as np

from harjax.trees.boosting import Booster, TrainingSet

FOLDS = 5
PRUNING_LEVELS = (0.05, 0.25, 0.5, None)


def fold_of_rows(
    y: np.ndarray, random: np.random.Generator, groups: np.ndarray | None = None
) -> np.ndarray:
    """Assigns rows to five folds: grouped if there are several groups, and else stratified.

    Args:
        y: (row,) class indices.
        random: Shuffles the groups or rows.
        groups: (row,) group ids, such as people.

    Returns:
        (row,) fold indices.
    """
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
    """Chooses among `PRUNING_LEVELS` by cross-validated error. Ties go to the strongest pruning.

    Args:
        booster: The other hyperparameters.
        rounds: The most boosting rounds in each trial.
        rows: The training set.
        random: Draws the folds and any bootstraps.
        groups: As for `fold_of_rows`.

    Returns:
        `booster` with the chosen pruning confidence.
    """
    learners = [booster.learner._replace(confidence=level) for level in PRUNING_LEVELS]
    fold, errors = fold_of_rows(rows.y, random, groups), np.zeros(len(learners))
    if len(fold) < 2:  # One row cannot be split.
        return booster._replace(learner=learners[0])
    for number in np.unique(fold):
        validation, training = rows.where(fold == number), rows.where(fold != number)
        for index, learner in enumerate(learners):
            trial = booster._replace(learner=learner, rounds=min(rounds, booster.rounds))
            votes = trial.fit(training, random).votes(validation.x)
            errors[index] += validation.weight @ (votes.argmax(axis=1) != validation.y)
    return booster._replace(learner=learners[int(errors.argmin())])
