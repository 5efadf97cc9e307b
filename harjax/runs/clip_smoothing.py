"""A note for runs whose smoothing was selected on separate clips.

Clips never change activity, so the strongest smoothing wins on them, and then erases short bouts
in a continuous recording. Such a run must predict as it always has, so it only gets a note.
"""

from collections.abc import Callable, Sequence

import numpy as np

from harjax.data.recording import Recording
from harjax.decoding.smoothing import Smoother
from harjax.methods.method import Schema
from harjax.predictors.smoothed import SmoothingConfig
from harjax.reading.track import Note

# With more evidence in a second, a smoother follows a clear change of activity within about 2 s.
_STRONG_EVIDENCE_HZ = 2
# A recording is long if it outlasts two of the longest class's clips, or else this.
_LONG_S = 300


def long_recording_notes(
    smoother: Smoother,
    config: SmoothingConfig,
    schema: Schema,
    recordings_seen: int,
    unsmoothed: str | None,
) -> Callable[[Sequence[Recording]], list[Note]] | None:
    """A function that gives a note for each long recording; None if the run needs no such note.

    Args:
        smoother, config, schema: The run's.
        recordings_seen: How many recordings it was trained and validated on.
        unsmoothed: The name of its predictor without the smoothing, if it has one.
    """
    if schema.joined_clips or config.bout_s or np.isinf(smoother.evidence_hz):
        return None
    persistence = _persistence(smoother, config, schema)
    is_strong = smoother.evidence_hz <= _STRONG_EVIDENCE_HZ or (persistence or 1) > 1
    if not is_strong or not _was_fitted_on_clips(smoother, schema, persistence, recordings_seen):
        return None
    clip_s = smoother.bouts_s.max() / (persistence or max(config.persistence))
    remedy = "say how long an activity lasts with smoothing.bout_s=SECONDS"
    if unsmoothed:
        remedy = f"use predictor={unsmoothed}, or {remedy}"
    text = (
        "this run was trained on recordings of one activity each and smooths hard, so it may miss "
        f"changes of activity in a long recording; {remedy}, or train it again"
    )

    def notes(recordings: Sequence[Recording]) -> list[Note]:
        long = [each.name for each in recordings if each.duration_s > min(2 * clip_s, _LONG_S)]
        return [Note(name, text) for name in dict.fromkeys(long)]

    return notes


def _bout_counts(smoother: Smoother, schema: Schema, persistence: float) -> np.ndarray:
    """(class,) the training labels' bouts, as `transition_rates` counted them."""
    return (np.array(schema.labelled_s) + 1) * persistence / smoother.bouts_s - 1


def _persistence(smoother: Smoother, config: SmoothingConfig, schema: Schema) -> float | None:
    """The persistence that was selected, which gives whole numbers of bouts; None if unknown."""
    if len(config.persistence) == 1:
        return config.persistence[0]
    if not schema.labelled_s:
        return None
    for each in sorted(config.persistence):
        counts = _bout_counts(smoother, schema, each)
        if counts.min() > 0.5 and np.allclose(counts, counts.round(), rtol=0, atol=0.01):
            return each
    return None


def _was_fitted_on_clips(
    smoother: Smoother, schema: Schema, persistence: float | None, recordings_seen: int
) -> bool:
    """A saved run does not say so, but its transition rates show it."""
    classes = len(smoother.rates_hz)
    if classes > 2:  # With no observed change, a class has equal transition rates to all others.
        others = smoother.rates_hz[~np.eye(classes, dtype=bool)].reshape(classes, -1)
        return bool(np.mean(np.isclose(others, others[:, :1], atol=0).all(axis=1)) > 0.5)
    if not schema.labelled_s or persistence is None:
        return False
    return bool(_bout_counts(smoother, schema, persistence).sum() < 1.1 * recordings_seen)
