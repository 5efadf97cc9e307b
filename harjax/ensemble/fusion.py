"""Combining an ensemble's members: by their scores, or by their weights in a model soup."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import jax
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
            total += weight * aligned(timeline, finest)
            weight_sum += weight
    return replace(finest, probabilities=total / np.float32(weight_sum))


def aligned(timeline: Timeline, like: Timeline) -> np.ndarray:
    """(step, class) a timeline's probabilities at the steps of another."""
    is_same = np.array_equal(timeline.time_s, like.time_s)
    return timeline.probabilities[slice(None) if is_same else timeline.nearest(like.time_s)]


def with_member(mean: list[Timeline], count: int, member: list[Timeline]) -> list[Timeline]:
    """The mean of `count` members' timelines of several recordings, with one more member's."""
    return [fuse(pair, (count, 1)) for pair in zip(mean, member, strict=True)] if count else member


def fuse_members(members: Iterable[list[Timeline]]) -> list[Timeline]:
    """Fuses all members, holding only one's timelines at a time."""
    mean: list[Timeline] = []
    for count, member in enumerate(members):
        mean = with_member(mean, count, member)
    return mean


def soup(members: Any) -> Any:
    """ConvBoost section 4.5.2: the mean of (member, ...) parameters, as one member."""
    return jax.tree.map(lambda leaf: leaf.mean(axis=0, keepdims=True), members)
