"""Combining an ensemble's members: by averaging probabilities, or parameters (a model soup)."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import jax
import numpy as np

from harjax.data.timeline import Timeline


def fuse(timelines: Sequence[Timeline], weights: Sequence[float] | None = None) -> Timeline:
    """ConvBoost Eq. 3: the mean of the members' class probabilities.

    Args:
        timelines: One for each member, of the same recording and classes. Empty ones are skipped.
        weights: One for each timeline. None weights them equally.

    Returns:
        A timeline at the steps of the one that has most.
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
    """The (step, class) probabilities of `timeline` at its nearest steps to those of `like`."""
    is_same = np.array_equal(timeline.time_s, like.time_s)
    return timeline.probabilities[slice(None) if is_same else timeline.nearest(like.time_s)]


def with_member(mean: list[Timeline], count: int, member: list[Timeline]) -> list[Timeline]:
    """Updates the running `mean` of `count` members with one more. Lists are by recording."""
    if count == 0:
        return member
    return [fuse(pair, (count, 1)) for pair in zip(mean, member, strict=True)]


def fuse_members(members: Iterable[list[Timeline]]) -> list[Timeline]:
    """Averages the members' probabilities, with only one member in memory at a time.

    Args:
        members: For each member, a timeline for each recording.

    Returns:
        A timeline for each recording.
    """
    mean: list[Timeline] = []
    for count, member in enumerate(members):
        mean = with_member(mean, count, member)
    return mean


def soup(members: Any) -> Any:
    """A uniform model soup (ConvBoost section 4.5.2): the mean of the members' parameters.

    Args:
        members: A pytree whose leaves are (member, ...).

    Returns:
        The same pytree with leaves of shape (1, ...).

    Example:
        >>> soup({"bias": np.array([[1.0, 2.0], [3.0, 6.0]])})
        {'bias': array([[2., 4.]])}
    """
    return jax.tree.map(lambda leaf: leaf.mean(axis=0, keepdims=True), members)
