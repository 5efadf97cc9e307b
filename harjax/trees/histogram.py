"""Candidate cuts of features with few values, by counting. It needs no sorted order."""

import numpy as np

from harjax.trees.cuts import Candidates, f


def histogram(
    rank: np.ndarray, values: int, cell: np.ndarray, weight: np.ndarray, present: np.ndarray
) -> Candidates:
    """`rank` is (feature, case), and equals `values` where missing.

    Each case has a `weight` and a `cell`, which indexes the (node, class) counts `present`. Only
    the pairs of node and class that occur get a column.
    """
    occurs, features = present > 0, len(rank)
    pairs, per_node = int(occurs.sum()), occurs.sum(axis=1)
    pair = (np.cumsum(occurs) - 1).take(cell)
    # Values come first, so that a running sum adds whole rows.
    left = np.empty((values, features, pairs))
    for feature, ranks in enumerate(rank):
        counts = np.bincount(ranks * pairs + pair, weight, (values + 1) * pairs)
        left[:, feature] = counts.reshape(-1, pairs)[:-1]
    starts = np.cumsum(per_node) - per_node
    at_value = np.add.reduceat(left, starts, axis=2).reshape(values, -1)
    for value in range(1, values):
        left[value] += left[value - 1]
    terms = f(left)
    terms += f(left[-1] - left)
    terms = np.add.reduceat(terms, starts, axis=2).reshape(values, -1)
    running = np.cumsum(at_value, axis=0)
    cells, ranks = np.nonzero(at_value.T)
    index = ranks * at_value.shape[1] + cells
    return Candidates(
        cells, ranks, running.take(index), (terms - terms[-1]).take(index), running[-1]
    )
