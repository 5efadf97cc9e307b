"""Classification metrics.

Every argument called `confusion` is a (true class, predicted class) matrix of counts. It may have
one more column than rows, for the samples that got no prediction. Those are false negatives of
their class, and false positives of none.
"""

from typing import NamedTuple

import numpy as np


class PerClass(NamedTuple):
    """Per-class metrics, each (class,). A ratio whose denominator is 0 is 0."""

    precision: np.ndarray
    recall: np.ndarray
    f1: np.ndarray
    support: np.ndarray


def confusion_matrix(truth: np.ndarray, predicted: np.ndarray, classes: int) -> np.ndarray:
    """Counts each pair of true and predicted class.

    Args:
        truth: (example,) class indices.
        predicted: (example,) class indices.
        classes: The number of classes.

    Returns:
        (true class, predicted class) counts.

    Example:
        >>> confusion_matrix(np.array([0, 0, 1]), np.array([0, 1, 1]), classes=2).tolist()
        [[1, 1], [0, 1]]
    """
    pairs = np.asarray(truth, np.int64) * classes + predicted
    return np.bincount(pairs, minlength=classes**2).reshape(classes, classes)


def _ratio(numerator: np.ndarray, denominator: np.ndarray) -> np.ndarray:
    return np.divide(
        numerator, denominator, out=np.zeros(np.shape(numerator)), where=denominator != 0
    )


def _margins(confusion: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """(class,) true positives, true counts and predicted counts."""
    return np.diag(confusion), confusion.sum(axis=1), confusion.sum(axis=0)[: len(confusion)]


def per_class(confusion: np.ndarray) -> PerClass:
    """Precision, recall, F1 and support of each class, from a confusion matrix.

    Example:
        >>> per_class(np.array([[3, 1], [0, 4]])).recall
        array([0.75, 1.  ])
    """
    true_positives, true, predicted = _margins(confusion)
    f1 = _ratio(2 * true_positives, true + predicted)
    return PerClass(_ratio(true_positives, predicted), _ratio(true_positives, true), f1, true)


def accuracy(confusion: np.ndarray) -> float:
    """The fraction of correct predictions, from a confusion matrix.

    Example:
        >>> accuracy(np.array([[3, 1], [0, 4]]))
        0.875
    """
    return float(_ratio(confusion.trace(), confusion.sum()))


def macro_f1(confusion: np.ndarray) -> float:
    """ConvBoost Eq. 4: the unweighted mean of F1 = 2 TP / (2 TP + FP + FN) over classes.

    Args:
        confusion: (true class, predicted class) counts.

    Returns:
        The mean over the classes that are true or predicted at least once.

    Example:
        >>> round(macro_f1(np.array([[3, 1], [0, 4]])), 3)
        0.873
    """
    _, true, predicted = _margins(confusion)
    return float(_ratio(per_class(confusion).f1.sum(), (true + predicted > 0).sum()))


def weighted_f1(confusion: np.ndarray) -> float:
    """The mean of the classes' F1 weighted by their support, from a confusion matrix.

    Example:
        >>> round(weighted_f1(np.array([[9, 0], [1, 0]])), 3)
        0.853
    """
    scores = per_class(confusion)
    return float(_ratio(scores.f1 @ scores.support, scores.support.sum()))


def mcc(confusion: np.ndarray) -> float:
    """Matthews' correlation coefficient, in Gorodkin's multiclass form.

    MCC = (c s - t.p) / sqrt((s^2 - t.t)(s^2 - p.p)), for c correct predictions of s, with true
    counts t and predicted counts p.

    Args:
        confusion: (true class, predicted class) counts.

    Returns:
        From -1 to 1; 0 if undefined.

    Example:
        >>> mcc(np.array([[3, 1], [1, 3]]))
        0.5
    """
    counts = confusion.astype(np.float64)
    total, true, predicted = counts.sum(), counts.sum(axis=1), counts.sum(axis=0)
    variance_product = (total**2 - true @ true) * (total**2 - predicted @ predicted)
    return float(
        _ratio(counts.trace() * total - true @ predicted[: len(true)], np.sqrt(variance_product))
    )


def informedness(confusion: np.ndarray) -> float:
    """One-vs-rest recall + specificity - 1 of a confusion matrix, averaged over true classes.

    Example:
        >>> informedness(np.array([[3, 1], [0, 4]]))
        0.75
    """
    true_positives, true, predicted = _margins(confusion)
    return _mean_youden_j(true_positives, true, predicted, confusion.sum())


def _mean_youden_j(
    true_positives: np.ndarray, true: np.ndarray, predicted: np.ndarray, total: int
) -> float:
    others = total - true
    defined = (true > 0) & (others > 0)
    youden_j = _ratio(true_positives, true) - _ratio(predicted - true_positives, others)
    return float(_ratio(youden_j[defined].sum(), defined.sum()))


def markedness(confusion: np.ndarray) -> float:
    """One-vs-rest precision + negative predictive value - 1, averaged over predicted classes.

    Example:
        >>> markedness(np.array([[3, 1], [0, 4]]))
        0.8
    """
    true_positives, true, predicted = _margins(confusion)
    return _mean_youden_j(true_positives, predicted, true, confusion.sum())


SCORES = {
    score.__name__: score
    for score in (macro_f1, accuracy, weighted_f1, mcc, informedness, markedness)
}


def sensitivity_at_specificity(
    positive: np.ndarray, score: np.ndarray, specificity: float, count: np.ndarray | None = None
) -> float | None:
    """The highest sensitivity of any threshold that reaches a given specificity.

    This is a point on the ROC curve of the scored data, not a threshold to deploy.

    Args:
        positive: (row,) whether each row is of the positive class.
        score: (row,) the detector's score, higher for positives.
        specificity: The least specificity, from 0 to 1.
        count: (row,) how many examples each row stands for. None is one each.

    Returns:
        The sensitivity; None without positives or without negatives.

    Example:
        >>> positive = np.array([False, True, False, True])
        >>> sensitivity_at_specificity(positive, np.array([0.1, 0.4, 0.6, 0.9]), specificity=1)
        0.5
    """
    if positive.all() or not positive.any():
        return None
    count = np.ones(len(score), int) if count is None else count
    threshold = threshold_at_specificity(positive, score, specificity, count)
    if threshold is None:
        return 1.0
    return float(count[positive & (score > threshold)].sum() / count[positive].sum())


def threshold_at_specificity(
    positive: np.ndarray, score: np.ndarray, specificity: float, count: np.ndarray
) -> float | None:
    """The score that a positive must exceed in `sensitivity_at_specificity`; None for any score.

    Example:
        >>> positive, score = np.array([False, True, False]), np.array([0.1, 0.4, 0.6])
        >>> threshold_at_specificity(positive, score, 0.5, np.ones(3))
        0.1
    """
    negatives = np.flatnonzero(~positive)[np.argsort(score[~positive])]
    negatives_below = np.cumsum(count[negatives])
    true_negatives = int(np.ceil(specificity * negatives_below[-1] - 1e-9))
    if true_negatives == 0:
        return None
    return float(score[negatives[np.searchsorted(negatives_below, true_negatives)]])


def calibration_gaps(probabilities: np.ndarray, truth: np.ndarray, bins: int = 15) -> np.ndarray:
    """The terms of the expected calibration error: ECE = sum(abs(gaps)) / rows.

    Args:
        probabilities: (row, class).
        truth: (row,) class indices.
        bins: The number of equal bins of confidence.

    Returns:
        (bin,) correctness minus confidence, summed over each bin's rows. Batches can be added.

    Example:
        >>> calibration_gaps(np.array([[0.75, 0.25], [0.75, 0.25]]), np.array([0, 1]), bins=2)
        array([ 0. , -0.5])
    """
    confidence = probabilities.max(axis=1).astype(np.float64)
    gaps = (probabilities.argmax(axis=1) == truth) - confidence
    return np.bincount(np.minimum((confidence * bins).astype(int), bins - 1), gaps, bins)
