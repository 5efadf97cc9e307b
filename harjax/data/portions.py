"""Dividing one person's recordings, so that every side has every class."""

from collections.abc import Sequence
from itertools import compress, pairwise

import numpy as np

from harjax.data.names import natural
from harjax.data.recording import Recording, classes_of, label_counts


def portions(
    recordings: Sequence[Recording], shares: Sequence[float], gap_s: float
) -> list[list[Recording]]:
    """A list for each share. Whole recordings if that leaves no side without a class; else the
    first share of each class's time goes to the first side, and so on, with gaps at the cuts."""
    classes, edges = classes_of(recordings), np.cumsum(shares)[:-1] / sum(shares)
    rank = {name: index for index, name in enumerate(natural(r.name for r in recordings))}
    ordered = sorted(recordings, key=lambda each: (rank[each.name], each.start_s))
    whole = _by_recording(ordered, classes, edges)
    if all(len(classes_of(side)) == len(classes) for side in whole):
        return whole
    return _by_time(ordered, classes, edges, gap_s)


def _by_recording(
    recordings: Sequence[Recording], classes: Sequence[str], edges: np.ndarray
) -> list[list[Recording]]:
    """Recordings whose rarest class is the same are dealt out in order, at least one to a side."""
    has = label_counts(recordings, classes) > 0
    rarest = np.where(has, has.sum(axis=0), np.inf).argmin(axis=1)
    side = np.zeros(len(recordings), int)
    for label in range(len(classes)):
        alike = np.flatnonzero(has.any(axis=1) & (rarest == label))
        stop = len(alike)
        for number in range(len(edges), 0, -1):
            start = max(min(round(edges[number - 1] * len(alike)), stop - 1), 1)
            side[alike[start:stop]], stop = number, min(start, stop)
    return [list(compress(recordings, side == n)) for n in range(len(edges) + 1)]


def _by_time(
    recordings: Sequence[Recording], classes: Sequence[str], edges: np.ndarray, gap_s: float
) -> list[list[Recording]]:
    counts = label_counts(recordings, classes)
    sides: list[list[Recording]] = [[] for _ in range(len(edges) + 1)]
    for each, earlier in zip(recordings, np.cumsum(counts, axis=0) - counts, strict=True):
        labels, side = each.labels_in(classes), np.zeros(len(each), int)
        for label, total in enumerate(counts.sum(axis=0)):
            samples = np.flatnonzero(labels == label)
            progress = (earlier[label] + np.arange(len(samples)) + 0.5) / total
            side[samples] = np.searchsorted(edges, progress)
        # An unlabelled sample goes with the last labelled one.
        side = side[np.maximum.accumulate(np.where(labels >= 0, np.arange(len(each)), 0))]
        cuts = [0, *(np.flatnonzero(np.diff(side)) + 1).tolist(), len(each)]
        for start, stop in pairwise(cuts):
            # A gap comes out of the earlier side, so that the test keeps all its samples. It takes
            # at most a quarter of the bout at the cut.
            changes = np.flatnonzero(np.diff(labels[start:stop], prepend=-2, append=-2))
            head, tail = np.minimum(np.diff(changes)[[0, -1]] // 4, round(gap_s * each.rate_hz))
            first = start + int(head) * int(start > 0 and side[start - 1] > side[start])
            last = stop - int(tail) * int(stop < len(each) and side[stop] > side[start])
            sides[side[start]].append(each.cut(first, last))
    return sides
