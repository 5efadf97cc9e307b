"""scikit-learn's forests as flat arrays, so that a saved run holds no pickle."""

from typing import Any

import numpy as np

from harjax.trees.tree import LEAF, Trees, forest, leaves_of

_CASES_AT_ONCE = 1 << 16


def from_sklearn(fitted: Any, classes: int) -> Trees:
    """The trees of a forest that was fitted to class numbers below `classes`."""
    parts = []
    for estimator in fitted.estimators_:
        tree = estimator.tree_
        inner = np.flatnonzero(tree.children_left >= 0)
        # Renumbered so that each right child follows its left one.
        order = np.r_[0, np.c_[tree.children_left[inner], tree.children_right[inner]].ravel()]
        left = np.zeros(tree.node_count, np.int32)
        left[inner] = 1 + 2 * np.arange(len(inner))
        counts = np.zeros((tree.node_count, classes), np.float32)
        counts[:, fitted.classes_] = tree.value[order, 0]
        feature = np.maximum(tree.feature, LEAF)[order].astype(np.int32)
        parts.append(Trees(np.zeros(1, int), feature, tree.threshold[order], left[order], counts))
    return forest(parts)


def mean_probabilities(trees: Trees, x: np.ndarray) -> np.ndarray:
    """(row, class) the trees' mean leaf, for rows with no missing value."""
    size = max(_CASES_AT_ONCE // len(trees.root), 1)
    result = np.empty((len(x), trees.counts.shape[1]), np.float32)
    for start in range(0, len(x), size):
        leaves = leaves_of(trees, x[start : start + size])
        result[start : start + size] = trees.counts.take(leaves, axis=0).mean(axis=0)
    return result
