"""Score-level fusion."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from harjax.data.timeline import Timeline


def fuse(timelines: Sequence[Timeline], weights: Sequence[float] | None = None) -> Timeline:
    """ConvBoost Eq. 3: the mean of class probabilities, at the steps of the finest timeline.

    The timelines describe one recording and share their classes.
    """
    finest = max(timelines, key=len)
    if len(timelines) == 1 or not len(finest):
        return finest
    weights = [1.0] * len(timelines) if weights is None else weights
    total, weight_sum = np.zeros_like(finest.probabilities), 0.0
    for timeline, weight in zip(timelines, weights, strict=True):
        if len(timeline):
            aligned = np.array_equal(timeline.time_s, finest.time_s)
            steps = slice(None) if aligned else timeline.nearest(finest.time_s)
            total += weight * timeline.probabilities[steps]
            weight_sum += weight
    return replace(finest, probabilities=total / np.float32(weight_sum))


def fuse_members(members: Iterable[list[Timeline]]) -> list[Timeline]:
    """Fuses the members' timelines of several recordings, holding only one member's at a time."""
    fused: list[Timeline] = []
    for count, timelines in enumerate(members):
        pairs = zip(fused, timelines, strict=True)
        fused = [fuse(pair, (count, 1)) for pair in pairs] if count else timelines
    return fused
