"""Two levels of classes (wrist report, section 5.2): a group first, then a class within it."""

from collections.abc import Mapping

import numpy as np
import scipy


def groups_from_confusions(confusion: np.ndarray, min_share: float) -> np.ndarray:
    """(class,) group numbers from 0, by average linkage.

    Two classes are as close as the mean share of each that is taken for the other.
    """
    shares = confusion / np.maximum(confusion.sum(axis=1, keepdims=True), 1)
    distances = scipy.spatial.distance.squareform(1 - (shares + shares.T) / 2, checks=False)
    return (
        scipy.cluster.hierarchy.fcluster(
            scipy.cluster.hierarchy.linkage(distances, "average"), 1 - min_share, "distance"
        )
        - 1
    )


def descend(
    group_of: np.ndarray, by_group: np.ndarray, within: Mapping[int, np.ndarray]
) -> np.ndarray:
    """(row, class) from (row, group), and each larger group's (row, class in it) probabilities.

    A group's best class scores what the group does, so the likeliest class is the one that the
    report reaches: the best of the best group.
    """
    scores = by_group[:, group_of]
    for group, probabilities in within.items():
        scores[:, group_of == group] *= probabilities / probabilities.max(axis=1, keepdims=True)
    return scores / scores.sum(axis=1, keepdims=True)
