"""A recording with a teacher's class probabilities, for distillation."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Self

import numpy as np

from harjax.data.recording import Recording, recode
from harjax.data.timeline import Timeline


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Taught(Recording):
    """Its `teaching` goes by time, so it stays right through cutting and resampling.

    Attributes:
        weight: The teacher's share of the target where there is a label too.
    """

    teaching: Timeline
    weight: float

    @classmethod
    def of(cls, recording: Recording, teaching: Timeline, weight: float) -> Self:
        own = {each.name: getattr(recording, each.name) for each in fields(Recording)}
        return cls(**own, teaching=teaching, weight=weight)


def targets_of(recording: Recording, classes: Sequence[str]) -> np.ndarray:
    """(time, class) shares that sum to 1, or zeros where neither a label nor a teacher speaks."""
    one_hot = np.eye(len(classes) + 1, dtype=np.float32)[:, :-1]
    labelled = one_hot[recording.labels_in(classes)]
    if not isinstance(recording, Taught) or not len(teaching := recording.teaching):
        return labelled
    known = one_hot[recode(np.arange(len(teaching.classes)), teaching.classes, classes)]
    said = (teaching.probabilities @ known + 1e-9)[teaching.nearest(recording.time_s)]
    share = 1 - (1 - np.float32(recording.weight)) * labelled.sum(axis=1, keepdims=True)
    return share * said / said.sum(axis=1, keepdims=True) + (1 - share) * labelled
