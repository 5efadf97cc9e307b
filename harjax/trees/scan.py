"""Candidate cuts of features with many values, by one pass along their sorted order.

Moving a case across a cut changes only its own class's terms. Those changes, summed along the
order, give the terms of every cut with no axis for classes.
"""

import numpy as np

from harjax.trees.cuts import Candidates, f


def scan(
    rank: np.ndarray, label: np.ndarray, weight: np.ndarray, present: np.ndarray
) -> Candidates:
    """The first three are (feature, position), sorted by node and then by rank.

    `weight` is 0 where a value is missing. `present` is (node, class): how many cases there are.
    """
    (features, positions), sizes = rank.shape, present.sum(axis=1)
    ends = np.cumsum(sizes)
    starts = ends - sizes
    running, terms = _running(weight), _class_terms(label, weight, present.T[present.T > 0])
    differs = np.zeros((features, positions + 1), bool)
    np.less(rank[:, :-1], rank[:, 1:], out=differs[:, 1:-1])
    differs[:, starts] = False
    after = np.flatnonzero(differs)
    firsts = (starts + (positions + 1) * np.arange(features)[:, None]).reshape(-1)
    counts = np.diff(np.searchsorted(after, firsts), append=len(after))
    before = running.take(firsts)
    return Candidates(
        cell=np.repeat(np.arange(len(firsts)), counts),
        rank=rank[:, :-1][differs[:, 1:-1]],
        left=running.take(after) - np.repeat(before, counts),
        terms=terms.take(after) - np.repeat(terms.take(firsts), counts),
        known=running[:, ends].reshape(-1) - before,
    )


def _running(values: np.ndarray) -> np.ndarray:
    """Sums along positions, after a leading zero."""
    sums = np.empty((len(values), values.shape[1] + 1))
    sums[:, 0] = 0
    np.cumsum(values, axis=1, out=sums[:, 1:])
    return sums


def _class_terms(label: np.ndarray, weight: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """Running sums of each case's change. `sizes` counts cases by class and then by node."""
    by_class = np.argsort(label, axis=1, kind="stable")
    by_class += label.shape[1] * np.arange(len(label))[:, None]
    running = _running(weight.take(by_class))
    ends = np.cumsum(sizes)
    starts = ends - sizes
    before, through = running[:, starts], running[:, ends]
    terms = f(running[:, 1:] - np.repeat(before, sizes, axis=1))
    terms += f(np.repeat(through, sizes, axis=1) - running[:, 1:])
    change, in_order = np.empty((2, *terms.shape))
    np.subtract(terms[:, 1:], terms[:, :-1], out=change[:, 1:])
    change[:, starts] = terms[:, starts] - f(through - before)
    in_order.reshape(-1)[by_class.reshape(-1)] = change.reshape(-1)
    return _running(in_order)
