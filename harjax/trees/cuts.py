"""C4.5's choice of a split for every feature at every node of one level, as in Weka's J48.

With f(w) = w log w, the weighted entropy of a side is f(its weight) minus its class terms, the sum
over classes of f(class weight). Features with few values find those terms by a histogram. The
others are scanned in sorted order: moving a case across a cut changes only its own class's terms,
so those changes, summed along the order, give the terms of every cut with no axis for classes.
"""

from typing import NamedTuple

import numpy as np

TOLERANCE = 1e-6


class Candidates(NamedTuple):
    """Places between two values that occur at a node, in the order of cell and then of rank.

    A cell is a feature at a node, numbered feature * nodes + node.

    Attributes:
        cell: (candidate,).
        rank: (candidate,) the rank of the value to its left.
        left: (candidate,) the weight to its left.
        terms: (candidate,) the class terms of its two sides, less those of the uncut node.
        known: (cell,) the weight whose value is not missing.
    """

    cell: np.ndarray
    rank: np.ndarray
    left: np.ndarray
    terms: np.ndarray
    known: np.ndarray


class Cuts(NamedTuple):
    """(feature, node) each. `gain` is in bits, after the MDL penalty, and 0 if there is no cut."""

    gain: np.ndarray
    ratio: np.ndarray
    rank: np.ndarray


def w_log_w(weight: np.ndarray) -> np.ndarray:
    """f(w) = w log2 w, with f(0) = 0."""
    result = np.maximum(weight, 1e-300)
    np.log2(result, out=result)
    result *= weight
    return result


def best_cuts(candidates: Candidates, totals: np.ndarray, classes: int, min_leaf: float) -> Cuts:
    """The split of highest information gain for each feature at each node.

    Args:
        candidates: From `histogram` or `scan`.
        totals: (node,) weights, including cases whose value is missing.
        classes: The number of classes.
        min_leaf: The least weight on each side of a split.

    Returns:
        The (feature, node) gains, gain ratios and ranks of the split points.
    """
    smallest = 0.1 * candidates.known / classes
    smallest = np.where(smallest <= min_leaf, min_leaf, np.minimum(smallest, 25)) - TOLERANCE
    right = candidates.known.take(candidates.cell) - candidates.left
    is_large_enough = np.minimum(candidates.left, right) >= np.maximum(smallest, TOLERANCE).take(
        candidates.cell
    )
    allowed = np.flatnonzero(is_large_enough)
    cuts = Cuts(*np.zeros((3, len(candidates.known))))
    if len(allowed):
        counts = np.bincount(candidates.cell.take(allowed))
        cells = np.flatnonzero(counts)
        counts, known, total = counts[cells], candidates.known[cells], totals[cells % len(totals)]
        offsets = np.cumsum(counts) - counts
        sides = w_log_w(candidates.left.take(allowed)) + w_log_w(right.take(allowed))
        merit = candidates.terms.take(allowed) - sides
        floor = np.maximum.reduceat(merit, offsets) - TOLERANCE * total
        near_best = np.flatnonzero(merit >= np.repeat(floor, counts))
        best = near_best[np.searchsorted(near_best, offsets)]  # Of equals, the lowest cut.
        gain = (merit[best] + w_log_w(known) - np.log2(counts)) / total
        split_information = (w_log_w(total) - sides[best] - w_log_w(total - known)) / total
        cuts.gain[cells] = gain = np.where(gain > TOLERANCE, gain, 0)
        cuts.ratio[cells] = gain / np.maximum(split_information, TOLERANCE)
        cuts.rank[cells] = candidates.rank[allowed[best]]
    return Cuts(*(each.reshape(-1, len(totals)) for each in cuts))


def best_features(cuts: Cuts) -> np.ndarray:
    """(node,) the highest gain ratio among features of at least average gain; -1 if none."""
    valid = cuts.gain > 0
    average = cuts.gain.sum(axis=0) / np.maximum(valid.sum(axis=0), 1)
    ratio = np.where(valid & (cuts.gain >= average - 1e-3), cuts.ratio, 0)
    best = ratio.max(axis=0)
    return np.where(best > TOLERANCE, (ratio >= best - TOLERANCE).argmax(axis=0), -1)


def histogram(
    rank: np.ndarray, values: int, cell: np.ndarray, weight: np.ndarray, present: np.ndarray
) -> Candidates:
    """Finds candidate splits by counting, which needs no sorted order.

    Args:
        rank: (feature, case) ranks of the values; `values` where missing.
        values: The most distinct values of any feature.
        cell: (case,) flat indices into `present`.
        weight: (case,) weights.
        present: (node, class) numbers of cases. Only the pairs that occur get a column.

    Returns:
        The candidates of every feature at every node.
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
    terms = w_log_w(left)
    terms += w_log_w(left[-1] - left)
    terms = np.add.reduceat(terms, starts, axis=2).reshape(values, -1)
    running = np.cumsum(at_value, axis=0)
    cells, ranks = np.nonzero(at_value.T)
    index = ranks * at_value.shape[1] + cells
    return Candidates(
        cells, ranks, running.take(index), (terms - terms[-1]).take(index), running[-1]
    )


def scan(
    rank: np.ndarray, label: np.ndarray, weight: np.ndarray, present: np.ndarray
) -> Candidates:
    """Finds candidate splits by one pass along the sorted order.

    Args:
        rank: (feature, position) ranks of the values, sorted by node and then by rank.
        label: (feature, position) class indices, in the same order.
        weight: (feature, position) weights; 0 where the value is missing.
        present: (node, class) numbers of cases.

    Returns:
        The candidates of every feature at every node.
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
    terms = w_log_w(running[:, 1:] - np.repeat(before, sizes, axis=1))
    terms += w_log_w(np.repeat(through, sizes, axis=1) - running[:, 1:])
    change, in_order = np.empty((2, *terms.shape))
    np.subtract(terms[:, 1:], terms[:, :-1], out=change[:, 1:])
    change[:, starts] = terms[:, starts] - w_log_w(through - before)
    in_order.reshape(-1)[by_class.reshape(-1)] = change.reshape(-1)
    return _running(in_order)
