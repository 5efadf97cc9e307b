"""Growing a C4.5 tree a level at a time, from columns that were sorted once."""

from typing import NamedTuple

import numpy as np

from harjax.trees.cuts import TOLERANCE, Cuts, best_cuts, best_features, histogram, scan
from harjax.trees.tree import LEAF, Cases, Trees, step_down

# C4.5 takes values closer than 1e-5 for equal, which depends on a feature's unit. Here only
# values that differ by rounding are.
_RELATIVE_GAP = 1e-9
# Features are searched a few at a time, so that the temporary arrays stay in the cache.
_BLOCK_VALUES = 1 << 15
# With no more distinct values than this in any feature, counting beats scanning.
_FEW_VALUES = 40


class Sorted(NamedTuple):
    """A training set, prepared once for every tree that is grown on it.

    Attributes:
        x: (row, feature), NaN where missing.
        y: (row,) classes, counted from 0.
        order: (feature, row) rows by rising value.
        rank: (feature, row) the rank of each row's value among the feature's distinct values.
        values: The most distinct values of any feature. It is also the rank of a missing one.
        is_complete: Whether no value is missing.
    """

    x: np.ndarray
    y: np.ndarray
    classes: int
    order: np.ndarray
    rank: np.ndarray
    values: int
    is_complete: bool

    def select(self, features: np.ndarray) -> "Sorted":
        x = np.ascontiguousarray(self.x[:, features])
        return self._replace(x=x, order=self.order[features], rank=self.rank[features])


def presort(x: np.ndarray, y: np.ndarray, classes: int) -> Sorted:
    """Sorts each feature once, for every tree that will be grown on the rows.

    Args:
        x: (row, feature); NaN is missing.
        y: (row,) class indices.
        classes: The number of classes.

    Returns:
        The training set for `grow` and `C45`.
    """
    x = np.ascontiguousarray(x, np.float64)
    order = np.argsort(x.T, axis=1, kind="stable")
    values = np.take_along_axis(x.T, order, axis=1)
    rises = np.diff(values, axis=1, prepend=values[:, :1]) > _RELATIVE_GAP * np.abs(values)
    ranks, missing = rises.cumsum(axis=1), np.isnan(values)
    distinct_values = int(ranks.max()) + 1
    rank = np.empty(order.shape, np.intp)
    np.put_along_axis(rank, order, np.where(missing, distinct_values, ranks), axis=1)
    labels = y.astype(np.min_scalar_type(classes))  # Small integers sort by radix, in linear time.
    return Sorted(x, labels, classes, order, rank, distinct_values, not missing.any())


def grow(data: Sorted, weight: np.ndarray, min_leaf: float = 2, midpoints: bool = False) -> Trees:
    """Grows an unpruned tree.

    Args:
        data: The training set, from `presort`.
        weight: (row,) weights, which count as numbers of cases.
        min_leaf, midpoints: As for `C45`.

    Returns:
        A tree whose nodes are numbered breadth first, so a child comes after its parent.
    """
    used = weight > 0
    ascending = (
        data.order if used.all() else data.order[used[data.order]].reshape(len(data.order), -1)
    )
    cases = Cases(np.flatnonzero(used), np.zeros(used.sum(), np.intp), weight[used])
    # Each feature's cases, by node and then by value. Counting needs none.
    order = (np.cumsum(used) - 1)[ascending if data.values > _FEW_VALUES else ascending[:0]]
    levels, nodes, first_child = [], 1, 1
    while nodes:
        cell = cases.node * data.classes + data.y.take(cases.row)
        counts = np.bincount(cell, cases.weight, nodes * data.classes).reshape(nodes, -1)
        totals = counts.sum(axis=1)
        is_open = (totals > 2 * min_leaf - TOLERANCE) & (totals - counts.max(axis=1) > TOLERANCE)
        feature, threshold = np.full(nodes, LEAF), np.zeros(nodes)
        if is_open.any():
            cases, order = _only_at(is_open, cases, order)
            cuts = _search(data, cases, order, totals[is_open], min_leaf)
            feature[is_open] = chosen = best_features(cuts)
            rank = cuts.rank[chosen, np.arange(len(chosen))]
            threshold[is_open] = _midpoints(data, cases, chosen, rank)
        splits = feature != LEAF
        left, nodes = 2 * np.cumsum(splits) - 2, 2 * int(splits.sum())
        levels.append((feature, threshold, first_child + left, counts))
        first_child += nodes
        if nodes:
            level = Trees(np.zeros(1), feature[splits], threshold[splits], left[splits], counts)
            cases, order = _split(level, data.x, *_only_at(splits[is_open], cases, order))
    tree = Trees(np.zeros(1, np.intp), *map(np.concatenate, zip(*levels, strict=True)))
    return tree if midpoints else _with_observed_thresholds(tree, data.x, ascending)


def _only_at(wanted: np.ndarray, cases: Cases, order: np.ndarray) -> tuple[Cases, np.ndarray]:
    """The cases of some nodes, with nodes and cases numbered afresh. `order` is sorted by node."""
    if wanted.all():
        return cases, order
    is_wanted = wanted.take(cases.node)
    if len(order):  # A node has the same positions for every feature.
        order = (np.cumsum(is_wanted) - 1).take(order.compress(is_wanted[order[0]], axis=1))
    cases = cases.where(np.flatnonzero(is_wanted))
    return cases._replace(node=(np.cumsum(wanted) - 1).take(cases.node)), order


def _blocks(features: int, values_each: int) -> list[slice]:
    size = max(_BLOCK_VALUES // values_each, 1)
    return [slice(start, start + size) for start in range(0, features, size)]


def _search(
    data: Sorted, cases: Cases, order: np.ndarray, totals: np.ndarray, min_leaf: float
) -> Cuts:
    label = data.y.take(cases.row)
    cell = cases.node * data.classes + label
    present = np.bincount(cell, minlength=len(totals) * data.classes).reshape(len(totals), -1)
    size = len(label) if len(order) else int((present > 0).sum()) * data.values // 2 + 1
    parts = []
    for block in _blocks(len(data.rank), size):
        rank = data.rank[block].take(cases.row, axis=1)
        if len(order):
            index = order[block]
            rank = rank.take(index + len(label) * np.arange(len(index))[:, None])
            weight = cases.weight.take(index)
            if not data.is_complete:
                weight[rank == data.values] = 0
            candidates = scan(rank, label.take(index), weight, present)
        else:
            candidates = histogram(rank, data.values, cell, cases.weight, present)
        parts.append(best_cuts(candidates, totals, data.classes, min_leaf))
    return Cuts(*map(np.concatenate, zip(*parts, strict=True)))


def _midpoints(data: Sorted, cases: Cases, feature: np.ndarray, rank: np.ndarray) -> np.ndarray:
    """(node,) halfway between the values of the node's cases on each side of its cut."""
    column = np.maximum(feature, 0).take(cases.node)
    value = data.x.take(cases.row * data.x.shape[1] + column)
    is_right = data.rank.take(column * len(data.x) + cases.row) > rank.take(cases.node)
    nearest = np.full(2 * len(feature), -np.finfo(float).max)
    signed = np.nan_to_num(np.where(is_right, -value, value), nan=nearest[0])
    np.maximum.at(nearest, 2 * cases.node + is_right, signed)
    low, high = nearest[::2], -nearest[1::2]
    return np.where(low / 2 + high / 2 < high, low / 2 + high / 2, low)


def _split(
    level: Trees, x: np.ndarray, cases: Cases, order: np.ndarray
) -> tuple[Cases, np.ndarray]:
    """The next level's cases, and each feature's order of them."""
    count = len(cases.row)
    cases, origin = step_down(level, x, cases)
    if not len(order):
        return cases, order
    if origin is not None:  # A case that went both ways has its copy put right beside it.
        copy = np.full(count, -1)
        copy[origin[count:]] = np.arange(count, len(origin))
        pairs = np.stack([order, copy.take(order)], axis=-1)
        order = pairs[pairs >= 0].reshape(len(order), -1)
    key = cases.node.astype(np.min_scalar_type(2 * len(level.left)))
    regrouped = np.empty_like(order)
    for block in _blocks(*order.shape):
        by_node = np.argsort(key.take(order[block]), axis=1, kind="stable")
        by_node += order.shape[1] * np.arange(len(by_node))[:, None]
        regrouped[block] = order[block].take(by_node)
    return cases, regrouped


def _with_observed_thresholds(tree: Trees, x: np.ndarray, ascending: np.ndarray) -> Trees:
    """Lowers each threshold to the largest training value that does not exceed it."""
    for feature in np.unique(tree.feature[tree.feature != LEAF]):
        values, nodes = x[ascending[feature], feature], tree.feature == feature
        tree.threshold[nodes] = values[np.searchsorted(values, tree.threshold[nodes], "right") - 1]
    return tree
