"""C4.5's choice of a cut for every feature at every node of one level, as in Weka's J48.

With f(w) = w log w, the weighted entropy of a side is f(its weight) minus its class terms, the sum
over classes of f(class weight). `scan` and `histogram` are two ways to find those terms.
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


def f(weight: np.ndarray) -> np.ndarray:
    result = np.maximum(weight, 1e-300)
    np.log2(result, out=result)
    result *= weight
    return result


def best_cuts(found: Candidates, totals: np.ndarray, classes: int, min_leaf: float) -> Cuts:
    """The cut of highest gain in each cell. `totals` is each node's weight, missing or not."""
    smallest = 0.1 * found.known / classes
    smallest = np.where(smallest <= min_leaf, min_leaf, np.minimum(smallest, 25)) - TOLERANCE
    right = found.known.take(found.cell) - found.left
    wide = np.minimum(found.left, right) >= np.maximum(smallest, TOLERANCE).take(found.cell)
    allowed = np.flatnonzero(wide)
    cuts = Cuts(*np.zeros((3, len(found.known))))
    if len(allowed):
        counts = np.bincount(found.cell.take(allowed))
        cells = np.flatnonzero(counts)
        counts, known, total = counts[cells], found.known[cells], totals[cells % len(totals)]
        offsets = np.cumsum(counts) - counts
        sides = f(found.left.take(allowed)) + f(right.take(allowed))
        merit = found.terms.take(allowed) - sides
        floor = np.maximum.reduceat(merit, offsets) - TOLERANCE * total
        near_best = np.flatnonzero(merit >= np.repeat(floor, counts))
        best = near_best[np.searchsorted(near_best, offsets)]  # Of equals, the lowest cut.
        gain = (merit[best] + f(known) - np.log2(counts)) / total
        information = (f(total) - sides[best] - f(total - known)) / total
        cuts.gain[cells] = gain = np.where(gain > TOLERANCE, gain, 0)
        cuts.ratio[cells] = gain / np.maximum(information, TOLERANCE)
        cuts.rank[cells] = found.rank[allowed[best]]
    return Cuts(*(each.reshape(-1, len(totals)) for each in cuts))


def best_features(cuts: Cuts) -> np.ndarray:
    """(node,) the highest gain ratio among features of at least average gain; -1 if none."""
    valid = cuts.gain > 0
    average = cuts.gain.sum(axis=0) / np.maximum(valid.sum(axis=0), 1)
    ratio = np.where(valid & (cuts.gain >= average - 1e-3), cuts.ratio, 0)
    best = ratio.max(axis=0)
    return np.where(best > TOLERANCE, (ratio >= best - TOLERANCE).argmax(axis=0), -1)
