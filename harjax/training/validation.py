"""Scoring an epoch on the validation people, from counts that are added up on the device."""

from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from harjax.metrics.scores import macro_f1

# Log-odds are counted in bins of an eighth, from -16 to 16.
_BINS, _MAX_LOG_ODDS = 256, 16
# Macro F1 ranks an epoch once it has come this share of the way from a constant prediction's to 1.
_MIN_GAIN = 0.1


class Tally(NamedTuple):
    """Counts of validation examples. Those of several members have a first axis for them.

    Attributes:
        confusion: (true class, predicted class).
        histogram: (class, 2, bin) of each class's log-odds, in the other classes' examples and in
            its own.
    """

    confusion: Array
    histogram: Array

    @classmethod
    def empty(cls, classes: int) -> Self:
        shapes = (classes, classes), (classes, 2, _BINS)
        return cls(*(jnp.zeros(shape, jnp.int32) for shape in shapes))

    def add(self, labels: Array, logits: Array) -> Self:
        """With (...,) more labels and their (..., class) logits. A label of -1 is skipped."""
        counted, classes = (labels >= 0).astype(jnp.int32), jnp.arange(logits.shape[-1])
        confusion = self.confusion.at[labels, logits.argmax(axis=-1)].add(counted)
        log_probability = jax.nn.log_softmax(logits)
        log_odds = log_probability - jnp.log(-jnp.expm1(log_probability))
        position = (log_odds / _MAX_LOG_ODDS + 1) * (_BINS / 2)
        bins = position.clip(0, _BINS - 1).astype(jnp.int32)
        is_own = (labels[..., None] == classes).astype(jnp.int32)
        histogram = self.histogram.at[classes, is_own, bins].add(counted[..., None])
        return self._replace(confusion=confusion, histogram=histogram)


class Validation(NamedTuple):
    """(member,) scores of an epoch.

    Attributes:
        auc: The area under the ROC curve of each class against the rest, averaged over the classes.
        score: What ranks epochs. It is macro F1, unless that is hardly above a constant
            prediction's, as when a rare class is never called. Then it would only count false
            alarms. Such epochs are ranked by `auc`, and below all others.
    """

    macro_f1: np.ndarray
    auc: np.ndarray
    score: np.ndarray


def score_tallies(tallies: Tally) -> Validation:
    """Scores (member, ...) counts.

    Example:
        >>> labels = jnp.array([0, 0, 0, 1])  # Neither member ever calls class 1.
        >>> margins = jnp.array([[-3.0, -3, -3, -1], [-1, -1, -1, -3]])
        >>> tallies = jax.vmap(Tally.empty(2).add, (None, 0))(
        ...     labels, jnp.stack([0 * margins, margins], axis=-1)
        ... )
        >>> score_tallies(tallies).auc.tolist()
        [1.0, 0.0]
    """
    confusions, histograms = jax.device_get(tallies)
    f1 = np.array([macro_f1(confusion) for confusion in confusions])
    auc = np.array([_measure_auc(histogram) for histogram in histograms])
    constant = np.array([_score_constant_prediction(confusion) for confusion in confusions])
    floor = constant + _MIN_GAIN * (1 - constant)
    return Validation(f1, auc, np.where(f1 >= floor, f1, floor * auc))


def _measure_auc(histogram: np.ndarray) -> float:
    """Over the classes that have examples of both kinds. Two in one bin count as a tie."""
    others, own = histogram.astype(np.float64).swapaxes(0, 1)
    wins = (own * (others.cumsum(axis=1) - others / 2)).sum(axis=1)
    pairs = own.sum(axis=1) * others.sum(axis=1)
    return float(np.mean(wins[pairs > 0] / pairs[pairs > 0])) if pairs.any() else 0.5


def _score_constant_prediction(confusion: np.ndarray) -> float:
    """The macro F1 of always predicting the commonest class; 0 if there is no other."""
    counts = confusion.sum(axis=1)
    constant = np.zeros_like(confusion)
    constant[:, counts.argmax()] = counts
    return macro_f1(constant) if np.count_nonzero(counts) > 1 else 0.0
