"""An LSTM epoch's plan: lanes of consecutive samples, walked window by window.

With HYPAV, the number of lanes, their starts and each window's length are random. A size is drawn
in two steps: first a bucket, which fixes the compiled shape and is the same for all members, then
each member's own size within the bucket. Sizes are still uniform over their range.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

BUCKETS = 3
# In a range this narrow, padding to the top costs less than compiling for each bucket.
_ONE_BUCKET_RATIO = 1.5


class Sizes(NamedTuple):
    """The smallest and largest size, both included."""

    low: int
    high: int

    @property
    def buckets(self) -> list[np.ndarray]:
        sizes = np.arange(self.low, self.high + 1)
        is_narrow = self.high <= _ONE_BUCKET_RATIO * self.low
        return np.array_split(sizes, 1 if is_narrow else min(BUCKETS, len(sizes)))

    def draw_buckets(self, random: np.random.Generator, count: int) -> np.ndarray:
        tops = [bucket[-1] for bucket in self.buckets]
        return np.searchsorted(tops, random.integers(self.low, self.high + 1, count))

    def draw_within(self, random: np.random.Generator, buckets: np.ndarray) -> np.ndarray:
        low, high = np.array([bucket[[0, -1]] for bucket in self.buckets])[buckets].T
        return random.integers(low, high + 1)


class Lanes(NamedTuple):
    """One epoch.

    Attributes:
        start: (member, lane) each lane's first sample.
        in_use: (member, lane) false for lanes that only pad the bucket.
        length: (member, update) each window's length; 0 once a member has finished.
        bucket: (update,) which window shape each update has.
    """

    start: np.ndarray
    in_use: np.ndarray
    length: np.ndarray
    bucket: np.ndarray


def plan_epoch(
    epoch: int,
    seeds: Sequence[Sequence[int]],
    samples: int,
    lanes: Sizes,
    window: Sizes,
    scatter: bool,
    max_samples: int | None = None,
) -> Lanes:
    """Draws one epoch, in which each member covers `samples` in all.

    Args:
        seeds: For each member, the numbers that seed its draws.
        lanes: The range of the batch size.
        window: The range of a window's samples.
        scatter: Whether lanes start at random samples, rather than evenly spaced.
        max_samples: If there are more than this, only so many are covered, from random starts.
    """
    covered = min(samples, max_samples or samples)
    scatter = scatter or covered < samples
    shared = np.random.default_rng(epoch)
    lane_bucket = lanes.draw_buckets(shared, 1)
    most_updates = -(-_lane_length(covered, lanes.low) // window.low)
    bucket = window.draw_buckets(shared, most_updates)
    lane = np.arange(lanes.buckets[lane_bucket[0]][-1])
    members = []
    for seed in seeds:
        member_random = np.random.default_rng([*seed, epoch])
        count = lanes.draw_within(member_random, lane_bucket)[0]
        span = _lane_length(covered, count)
        start = member_random.integers(samples, size=len(lane)) if scatter else lane * span
        ends = np.minimum(np.cumsum(window.draw_within(member_random, bucket)), span)
        members.append((start, lane < count, np.diff(ends, prepend=0)))
    start, in_use, length = map(np.stack, zip(*members, strict=True))
    return Lanes(start.astype(np.int32), in_use, length.astype(np.int32), bucket.astype(np.int32))


def _lane_length(samples: int, lanes: int) -> int:
    return -(-samples // lanes)
