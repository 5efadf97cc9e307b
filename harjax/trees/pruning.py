"""C4.5's collapse and error-based pruning with subtree raising, a level at a time.

The functions change a tree in place, and leave cut-off nodes behind; `compacted` drops those.
"""

from itertools import pairwise
from statistics import NormalDist

import numpy as np

from harjax.trees.growing import Sorted
from harjax.trees.tree import LEAF, Cases, Trees, descend, step_down

# A simpler tree is preferred unless it is expected to make this many more errors.
_MARGIN = 0.1 + 1e-6


def added_errors(total: np.ndarray, errors: np.ndarray, confidence: float) -> np.ndarray:
    """C4.5's pessimistic correction, from the upper confidence limit of a binomial.

    Args:
        total: (node,) training weight.
        errors: (node,) misclassified weight.
        confidence: The pruning confidence.

    Returns:
        (node,) errors to expect beyond those observed.

    Example:
        >>> added_errors(np.array([6.0]), np.array([0.0]), confidence=0.25).round(3)
        array([1.238])
    """
    z = NormalDist().inv_cdf(1 - confidence)
    n, at_least_one = np.maximum(total, 1e-300), np.maximum(errors, 1)
    h = at_least_one + 0.5
    limit = (h + z**2 / 2 + z * np.sqrt(h * np.maximum(1 - h / n, 0) + z**2 / 4)) / (n + z**2)
    normal = np.where(h >= n, np.maximum(n - at_least_one, 0), n * limit - at_least_one)
    exact = n * (1 - confidence ** (1 / n))
    return np.where(errors < 1, exact + errors * (normal - exact), normal)


def _expected_errors(counts: np.ndarray, confidence: float) -> np.ndarray:
    total = counts.sum(axis=1)
    errors = total - counts.max(axis=1)
    return errors + added_errors(total, errors, confidence)


def levels_of(tree: Trees) -> list[np.ndarray]:
    """The nodes at each depth that can be reached from the root."""
    levels = [tree.root]
    while len(left := tree.left[levels[-1][tree.feature[levels[-1]] != LEAF]]):
        levels.append((left[:, None] + np.arange(2)).reshape(-1))
    return levels


def collapse(tree: Trees) -> None:
    """Turns a subtree into a leaf if it makes no fewer training errors than the leaf would."""
    errors = tree.counts.sum(axis=1) - tree.counts.max(axis=1)
    below = errors.copy()
    for nodes in reversed(levels_of(tree)):
        nodes = nodes[tree.feature[nodes] != LEAF]
        below[nodes] = below[tree.left[nodes]] + below[tree.left[nodes] + 1]
    tree.feature[below >= errors - 1e-3] = LEAF


def prune(tree: Trees, data: Sorted, weight: np.ndarray, confidence: float, raising: bool) -> None:
    """Error-based pruning, in place, of a tree grown on `data` with (row,) `weight`. See `C45`."""
    rows = np.flatnonzero(weight > 0)
    cases = Cases(rows, np.zeros(len(rows), np.intp), weight[rows])
    _prune(tree, data, tree.root, cases, np.zeros(len(tree.feature)), confidence, raising)


def _prune(
    tree: Trees,
    data: Sorted,
    roots: np.ndarray,
    cases: Cases,
    expected: np.ndarray,
    confidence: float,
    raising: bool,
) -> None:
    """Prunes the subtrees at `roots` for their cases, and fills in each one's `expected` errors."""
    levels = []
    for nodes in levels_of(tree._replace(root=roots)):
        tree.counts[nodes] = _counts_at(nodes, cases, data, len(expected))
        expected[nodes] = _expected_errors(tree.counts[nodes], confidence)
        cases = cases.where(np.flatnonzero(tree.feature.take(cases.node) != LEAF))
        levels.append((nodes[tree.feature[nodes] != LEAF], cases))
        cases = step_down(tree, data.x, cases)[0]
    for nodes, cases in reversed(levels[:-1]):
        left = tree.left[nodes]
        as_leaf, as_subtree = expected[nodes], expected[left] + expected[left + 1]
        heavy = left + (tree.counts[left + 1].sum(axis=1) >= tree.counts[left].sum(axis=1) - 1e-6)
        # Raising a leaf is the same as becoming one.
        can_raise = (tree.feature[heavy] != LEAF) & raising
        as_raised = np.full(len(nodes), np.inf)
        if can_raise.any():
            as_raised[can_raise] = _if_raised(
                tree, data, nodes[can_raise], heavy[can_raise], cases, expected, confidence
            )
        to_leaf = as_leaf <= np.minimum(as_subtree, as_raised) + _MARGIN
        to_raise = ~to_leaf & (as_raised <= as_subtree + _MARGIN)
        tree.feature[nodes[to_leaf]] = LEAF
        expected[nodes] = np.where(to_leaf, as_leaf, as_subtree)
        if to_raise.any():
            raised = nodes[to_raise]
            for field in (tree.feature, tree.threshold, tree.left):
                field[raised] = field[heavy[to_raise]]
            raised_cases = cases.where(_slots(raised, len(expected)).take(cases.node) >= 0)
            _prune(tree, data, raised, raised_cases, expected, confidence, raising)


def _slots(nodes: np.ndarray, size: int) -> np.ndarray:
    """For every node of the tree, its position in `nodes`, or -1."""
    slots = np.full(size, -1)
    slots[nodes] = np.arange(len(nodes))
    return slots


def _counts_at(nodes: np.ndarray, cases: Cases, data: Sorted, size: int) -> np.ndarray:
    cell = _slots(nodes, size).take(cases.node) * data.classes + data.y.take(cases.row)
    return np.bincount(cell, cases.weight, len(nodes) * data.classes).reshape(len(nodes), -1)


def _if_raised(
    tree: Trees,
    data: Sorted,
    nodes: np.ndarray,
    heavy: np.ndarray,
    cases: Cases,
    expected: np.ndarray,
    confidence: float,
) -> np.ndarray:
    """Each node's expected errors if all its cases went through its heavier child's subtree."""
    size = len(tree.feature)
    slot = _slots(nodes, size).take(cases.node)
    chosen = np.flatnonzero(slot >= 0)
    slot, cases = slot[chosen], cases.where(chosen)
    if data.is_complete:  # The heavier child's own cases stay where they are, and are counted.
        chosen = np.flatnonzero(step_down(tree, data.x, cases)[0].node != heavy[slot])
        slot, cases = slot[chosen], cases.where(chosen)
    reached, origin = descend(tree, data.x, cases._replace(node=heavy[slot]))
    owner = np.full(size, -1)
    owner[reached.node] = slot[origin]
    leaves = np.flatnonzero(owner >= 0)
    counts = _counts_at(leaves, reached, data, size)
    if not data.is_complete:
        return np.bincount(owner[leaves], _expected_errors(counts, confidence), len(nodes))
    rise = _expected_errors(counts + tree.counts[leaves], confidence) - expected[leaves]
    return expected[heavy] + np.bincount(owner[leaves], rise, len(nodes))


def compacted(tree: Trees) -> Trees:
    """Drops unreachable nodes. An empty node gets its parent's class frequencies."""
    levels = levels_of(tree)
    for parents, children in pairwise(levels):
        parents = np.repeat(parents[tree.feature[parents] != LEAF], 2)
        empty = tree.counts[children].sum(axis=1) <= 0
        tree.counts[children[empty]] = 1e-9 * tree.counts[parents[empty]]
    reachable = np.concatenate(levels)
    left = np.where(tree.feature[reachable] == LEAF, 0, tree.left[reachable])
    left = _slots(reachable, len(tree.feature))[left]
    return Trees(
        tree.root, tree.feature[reachable], tree.threshold[reachable], left, tree.counts[reachable]
    )
