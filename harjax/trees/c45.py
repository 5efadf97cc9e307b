"""C4.5 (Quinlan 1993) on numeric features: grow, collapse, prune."""

from typing import NamedTuple

import numpy as np

from harjax.trees.growing import Sorted, grow
from harjax.trees.pruning import collapse, compacted, prune
from harjax.trees.tree import Trees


class C45(NamedTuple):
    """The learner's settings, with the defaults of Weka's J48.

    Attributes:
        confidence: The pruning confidence, at most 0.5; lower prunes more. None does not prune.
        min_leaf: The least weight on each side of a split.
        raising: Whether a subtree may take its parent's place.
        midpoints: Whether thresholds stay halfway between two values, which leaves a margin.
    """

    confidence: float | None = 0.25
    min_leaf: float = 2
    raising: bool = True
    midpoints: bool = False

    def __call__(self, data: Sorted, weight: np.ndarray) -> Trees:
        """Fits one tree.

        Args:
            data: The training set, from `presort`.
            weight: (row,) weights, which count as numbers of cases.

        Returns:
            The pruned tree.

        Example:
            >>> from harjax.trees.growing import presort
            >>> data = presort(np.arange(8.0)[:, None], np.repeat([0, 1], 4), classes=2)
            >>> C45()(data, np.ones(8)).leaves
            2
        """
        tree = grow(data, weight, self.min_leaf, self.midpoints)
        collapse(tree)
        if self.confidence is not None:
            prune(tree, data, weight, self.confidence, self.raising)
        return compacted(tree)
