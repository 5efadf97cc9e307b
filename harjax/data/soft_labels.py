"""A recording with a teacher's class probabilities, for distillation."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Self

import numpy as np

from harjax.data.recording import Recording, recode
from harjax.data.timeline import Timeline


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SoftLabelled(Recording):
    """A recording with soft labels.

    Attributes:
        soft_labels: The teacher's probabilities. They are indexed by time, and so stay aligned
            through cutting and resampling.
        weight: The teacher's share of the target where there is a hard label too.
    """

    soft_labels: Timeline
    weight: float

    @classmethod
    def of(cls, recording: Recording, soft_labels: Timeline, weight: float) -> Self:
        values = {each.name: getattr(recording, each.name) for each in fields(Recording)}
        return cls(**values, soft_labels=soft_labels, weight=weight)


def with_uniform_targets(recording: Recording, classes: Sequence[str]) -> SoftLabelled:
    """An example of "anything else", on which a classifier should favour no class.

    Cross-entropy with these targets is the Entropic Open-Set loss (Dhamija et al. 2018).
    """
    time_s = recording.time_s[:: max(round(5 * recording.rate_hz), 1)]
    # The sampler files a sample under its most probable class. A tiny lead that goes round the
    # classes spreads these over all of them, so that they crowd out none.
    leads = 1e-3 * np.eye(len(classes))[np.arange(len(time_s)) % len(classes)]
    probabilities = ((1 + leads) / len(classes)).astype(np.float32)
    uniform = Timeline(probabilities, time_s, tuple(classes), recording.span_s)
    return SoftLabelled.of(replace(recording, labels=None), uniform, weight=1)


def targets_of(recording: Recording, classes: Sequence[str]) -> np.ndarray:
    """(time, class) target probabilities; zeros where there is neither a label nor a teacher."""
    one_hot = np.eye(len(classes) + 1, dtype=np.float32)[:, :-1]  # Row -1 is all zeros.
    hard = one_hot[recording.labels_in(classes)]
    if not isinstance(recording, SoftLabelled) or not len(recording.soft_labels):
        return hard
    teacher = recording.soft_labels
    class_map = one_hot[recode(np.arange(len(teacher.classes)), teacher.classes, classes)]
    soft = (teacher.probabilities @ class_map + 1e-9)[teacher.nearest(recording.time_s)]
    share = 1 - (1 - np.float32(recording.weight)) * hard.sum(axis=1, keepdims=True)
    return share * soft / soft.sum(axis=1, keepdims=True) + (1 - share) * hard
