"""Decision trees as flat arrays, and their vectorised traversal."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

LEAF = -1


class Trees(NamedTuple):
    """One tree or many, with all their nodes in the same arrays.

    Attributes:
        root: (tree,) the first node of each.
        feature: (node,) the column that is tested; -1 at a leaf.
        threshold: (node,) values up to this go left.
        left: (node,) the left child; the right one follows it.
        counts: (node, class) training weight. An empty leaf has a trace of its parent's.
    """

    root: np.ndarray
    feature: np.ndarray
    threshold: np.ndarray
    left: np.ndarray
    counts: np.ndarray

    @property
    def leaves(self) -> int:
        return int((self.feature == LEAF).sum())


class Cases(NamedTuple):
    """Rows at nodes. A row whose tested value is missing shares its weight between the sides."""

    row: np.ndarray
    node: np.ndarray
    weight: np.ndarray

    def where(self, chosen: np.ndarray) -> "Cases":
        return Cases(self.row[chosen], self.node[chosen], self.weight[chosen])


def concatenate(parts: Sequence[Cases]) -> Cases:
    return Cases(*map(np.concatenate, zip(*parts, strict=True)))


def forest(trees: Sequence[Trees]) -> Trees:
    """Several trees in one set of arrays."""
    offsets = np.cumsum([0] + [len(each.feature) for each in trees[:-1]])
    shifted = [
        each._replace(root=each.root + offset, left=each.left + offset)
        for each, offset in zip(trees, offsets, strict=True)
    ]
    return Trees(*map(np.concatenate, zip(*shifted, strict=True)))


def step_down(
    trees: Trees, x: np.ndarray, cases: Cases, left_share: np.ndarray | None = None
) -> tuple[Cases, np.ndarray | None]:
    """Moves cases at inner nodes to the children. Also returns which case each new one came from.

    A missing value is shared by the (node,) `left_share`, or else as the known cases divide. The
    second result is None if nothing was missing, and so the cases are in their old order.
    """
    value = x.reshape(-1).take(cases.row * x.shape[1] + trees.feature.take(cases.node))
    goes_right = value > trees.threshold.take(cases.node)
    moved = cases._replace(node=trees.left.take(cases.node) + goes_right)
    missing = np.flatnonzero(np.isnan(value))
    if not len(missing):
        return moved, None
    if left_share is None:
        known = np.where(np.isnan(value), 0, cases.weight)
        left, both = (
            np.bincount(cases.node, w, len(trees.left)) for w in (known * ~goes_right, known)
        )
        left_share = np.divide(left, both, out=np.full(len(both), 0.5), where=both > 0)
    share, copies = left_share[cases.node[missing]], moved.where(missing)
    weight = moved.weight.copy()
    weight[missing] *= share
    right = Cases(copies.row, copies.node + 1, copies.weight * (1 - share))
    origin = np.r_[np.arange(len(weight)), missing]
    return concatenate([moved._replace(weight=weight), right]), origin


def descend(
    trees: Trees, x: np.ndarray, cases: Cases, left_share: np.ndarray | None = None
) -> tuple[Cases, np.ndarray]:
    """Moves cases down to leaves, a level at a time. Also returns which case each came from."""
    arrived, origins, origin = [], [], np.arange(len(cases.row))
    while True:
        inner = trees.feature.take(cases.node) != LEAF
        if not inner.all() or not len(inner):
            done, rest = np.flatnonzero(~inner), np.flatnonzero(inner)
            arrived.append(cases.where(done))
            origins.append(origin[done])
            if not len(rest):
                return concatenate(arrived), np.concatenate(origins)
            cases, origin = cases.where(rest), origin[rest]
        cases, came_from = step_down(trees, x, cases, left_share)
        origin = origin if came_from is None else origin[came_from]


def recounted(tree: Trees, x: np.ndarray, y: np.ndarray, weight: np.ndarray) -> Trees:
    """One tree, with the (row,) weights of the rows that reach each node as its counts."""
    counts, classes = 1e-12 * tree.counts.astype(np.float64), tree.counts.shape[1]
    cases = Cases(np.arange(len(x)), np.repeat(tree.root, len(x)), weight)
    while len(cases.row):
        cells = cases.node.astype(np.intp) * classes + y[cases.row]
        counts += np.bincount(cells, cases.weight, counts.size).reshape(counts.shape)
        cases = step_down(tree, x, cases.where(tree.feature.take(cases.node) != LEAF))[0]
    return tree._replace(counts=counts.astype(tree.counts.dtype))


def predict(trees: Trees, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each tree's predicted class and its confidence (ConfAdaBoost Eq. 1).

    Args:
        trees: The trees.
        x: (row, feature); NaN is missing.

    Returns:
        (tree, row) class indices, and the (tree, row) weighted frequency of that class in the leaf.
    """
    if np.isnan(x).any():
        each = probabilities(trees, x)
        return each.argmax(axis=-1), each.max(axis=-1)
    leaf, counts = leaves_of(trees, x), trees.counts
    return counts.argmax(axis=1)[leaf], (counts.max(axis=1) / counts.sum(axis=1))[leaf]


def leaves_of(trees: Trees, x: np.ndarray) -> np.ndarray:
    """(tree, row) the leaf that each row reaches. No value may be missing."""
    reached, origin = _reach_leaves(trees, x)
    leaf = np.empty((len(trees.root), len(x)), np.intp)
    leaf.reshape(-1)[origin] = reached.node
    return leaf


def probabilities(trees: Trees, x: np.ndarray) -> np.ndarray:
    """The (tree, row, class) weighted class frequencies in the leaves of (row, feature) `x`.

    A row with a missing value gets a mixture of the leaves that it could reach.
    """
    reached, origin = _reach_leaves(trees, x)
    counts = trees.counts[reached.node]
    result = np.zeros((len(trees.root) * len(x), counts.shape[1]))
    np.add.at(result, origin, counts * (reached.weight / counts.sum(axis=1))[:, None])
    return result.reshape(len(trees.root), len(x), -1)


def _reach_leaves(trees: Trees, x: np.ndarray) -> tuple[Cases, np.ndarray]:
    rows = np.tile(np.arange(len(x)), len(trees.root))
    left_share = None
    if np.isnan(x).any():
        totals = trees.counts.sum(axis=1)
        left_share = totals[np.where(trees.feature == LEAF, 0, trees.left)] / totals
    cases = Cases(rows, np.repeat(trees.root, len(x)), np.ones(len(rows)))
    return descend(trees, np.ascontiguousarray(x), cases, left_share)
