"""Scores of a confusion matrix (true class, predicted class), and of a detector's ranking.

A matrix may have one more column than rows, for the samples that got no prediction. They are
missed, and no class is blamed for them.
"""

from typing import NamedTuple

import numpy as np


class PerClass(NamedTuple):
    """Each field is (class,). A ratio with nothing to count is 0."""

    precision: np.ndarray
    recall: np.ndarray
    f1: np.ndarray
    support: np.ndarray


def confusion_matrix(truth: np.ndarray, predicted: np.ndarray, classes: int) -> np.ndarray:
    pairs = np.asarray(truth, np.int64) * classes + predicted
    return np.bincount(pairs, minlength=classes**2).reshape(classes, classes)


def _ratio(top: np.ndarray, bottom: np.ndarray) -> np.ndarray:
    return np.divide(top, bottom, out=np.zeros(np.shape(top)), where=bottom != 0)


def _margins(confusion: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """(class,) how often each is right, true, and predicted."""
    return np.diag(confusion), confusion.sum(axis=1), confusion.sum(axis=0)[: len(confusion)]


def per_class(confusion: np.ndarray) -> PerClass:
    hits, true, predicted = _margins(confusion)
    f1 = _ratio(2 * hits, true + predicted)
    return PerClass(_ratio(hits, predicted), _ratio(hits, true), f1, true)


def accuracy(confusion: np.ndarray) -> float:
    return float(_ratio(confusion.trace(), confusion.sum()))


def macro_f1(confusion: np.ndarray) -> float:
    """ConvBoost Eq. 4, over the classes that are true or predicted at least once."""
    _, true, predicted = _margins(confusion)
    return float(_ratio(per_class(confusion).f1.sum(), (true + predicted > 0).sum()))


def weighted_f1(confusion: np.ndarray) -> float:
    scores = per_class(confusion)
    return float(_ratio(scores.f1 @ scores.support, scores.support.sum()))


def mcc(confusion: np.ndarray) -> float:
    """Matthews' correlation coefficient, in Gorodkin's form for many classes."""
    counts = confusion.astype(np.float64)
    total, true, predicted = counts.sum(), counts.sum(axis=1), counts.sum(axis=0)
    spread = (total**2 - true @ true) * (total**2 - predicted @ predicted)
    return float(_ratio(counts.trace() * total - true @ predicted[: len(true)], np.sqrt(spread)))


def informedness(confusion: np.ndarray) -> float:
    """Recall + specificity - 1 of each class against the rest, averaged over the true classes."""
    hits, true, predicted = _margins(confusion)
    return _mean_gain(hits, true, predicted, confusion.sum())


def _mean_gain(hits: np.ndarray, true: np.ndarray, predicted: np.ndarray, total: int) -> float:
    others = total - true
    defined = (true > 0) & (others > 0)
    gains = _ratio(hits, true) - _ratio(predicted - hits, others)
    return float(_ratio(gains[defined].sum(), defined.sum()))


def markedness(confusion: np.ndarray) -> float:
    """Precision + negative predictive value - 1, averaged over the predicted classes."""
    hits, true, predicted = _margins(confusion)
    return _mean_gain(hits, predicted, true, confusion.sum())


SCORES = {
    score.__name__: score
    for score in (macro_f1, accuracy, weighted_f1, mcc, informedness, markedness)
}


def sensitivity_at_specificity(
    positive: np.ndarray, score: np.ndarray, specificity: float, count: np.ndarray | None = None
) -> float | None:
    """The best sensitivity of any threshold whose specificity is at least the one given.

    This is a point on the ROC curve of the scored data, not a threshold to deploy. None if there
    are no positives or no negatives. `count` says how many examples each row stands for.
    """
    if positive.all() or not positive.any():
        return None
    count = np.ones(len(score), int) if count is None else count
    order = np.flatnonzero(~positive)[np.argsort(score[~positive])]
    passed = np.cumsum(count[order])
    if not (rejected := int(np.ceil(specificity * passed[-1] - 1e-9))):
        return 1.0
    is_found = positive & (score > score[order[np.searchsorted(passed, rejected)]])
    return float(count[is_found].sum() / count[positive].sum())


def calibration_gaps(probabilities: np.ndarray, truth: np.ndarray, bins: int = 15) -> np.ndarray:
    """(bin,) accuracy less confidence, summed over the rows in equal bins of confidence.

    Their sizes add up to the expected calibration error times the number of rows.
    """
    confidence = probabilities.max(axis=1).astype(np.float64)
    gaps = (probabilities.argmax(axis=1) == truth) - confidence
    return np.bincount(np.minimum((confidence * bins).astype(int), bins - 1), gaps, bins)
