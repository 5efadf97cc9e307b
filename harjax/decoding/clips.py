"""One label for a whole clip, such as a gesture that was recorded on its own.

A timeline's models read a moment at a time, and are trained not to use where a recording starts
or ends. For a ready-cut clip those are real evidence, so a forest on the whole clip adds them.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np
import scipy

from harjax.data.preprocess import Preprocessor
from harjax.data.recording import Recording
from harjax.data.timeline import Timeline
from harjax.features.scales import Scales, scale_features
from harjax.trees.converted import Forest

_BLOCKS = 16
_TREES, _MIN_LEAF = 100, 2
# Of a longer recording the forest reads the middle, which bounds its memory.
_LONGEST_S = 600
# A forest gives 0 when no tree votes for a class, which must not be a veto.
_VOTE_FLOOR = 0.01


def mean_log_probabilities(timelines: Sequence[Timeline]) -> np.ndarray:
    """(timeline, class) the mean over each one's steps; NaN for a timeline with none."""
    means = np.full((len(timelines), len(timelines[0].classes)), np.nan)
    for row, each in enumerate(timelines):
        if len(each):
            means[row] = np.log(each.probabilities + 1e-7).mean(axis=0, dtype=np.float64)
    return means


def clip_features(clip: Recording, inputs: Preprocessor) -> np.ndarray:
    """(feature,) the window features of the whole clip, its outline in 16 steps, and its length."""
    excess = max(len(clip) - round(_LONGEST_S * clip.rate_hz), 0)
    middle = clip.cut(excess // 2, len(clip) - excess // 2)
    signal = inputs.scale(inputs.physical(middle)).signal
    step = -(-len(signal) // _BLOCKS)
    # Stretched by less than one sample in each block, to fill whole blocks.
    places = np.linspace(0, len(signal) - 1, _BLOCKS * step)
    signal = np.stack([np.interp(places, np.arange(len(signal)), each) for each in signal.T], 1)
    scales = Scales.at(inputs.rate_hz, (1,), 1)._replace(step=step, blocks=(_BLOCKS,))
    padded = np.pad(signal, ((scales.lags[-1], 0), (0, 0)), mode="edge").astype(np.float32)
    sensors = inputs.sensors
    outline = sensors.with_magnitudes(signal).reshape(_BLOCKS, step, -1).mean(axis=1)
    features = [
        scale_features(padded, scales, sensors)[0],
        (outline - outline.mean(axis=0)).ravel(),
        [np.log(clip.duration_s)],
    ]
    return np.concatenate(features, dtype=np.float32)


def fit_clip_forest(features: np.ndarray, labels: np.ndarray, classes: int, seed: int) -> Forest:
    """Extremely randomised trees on (clip, feature) `clip_features` and (clip,) class numbers."""
    from sklearn.ensemble import ExtraTreesClassifier

    trees = ExtraTreesClassifier(_TREES, min_samples_leaf=_MIN_LEAF, random_state=seed)
    return Forest.of(trees.fit(features, labels), classes)


def clip_evidence(timelines: Sequence[Timeline], votes: np.ndarray) -> np.ndarray:
    """(clip, class, 2) log-probabilities: by the timelines, and by the (clip, class) forest."""
    return np.dstack([mean_log_probabilities(timelines), np.log(votes + _VOTE_FLOOR)])


class ClipClassifier(NamedTuple):
    """A forest on whole clips. The logits are `clip_evidence` @ (2,) weights + (class,) offset."""

    inputs: Preprocessor
    forest: Forest
    weights: np.ndarray
    offset: np.ndarray

    @classmethod
    def of(cls, inputs: Preprocessor, saved: dict[str, Any]) -> Self:
        """From a model's preprocessor and the arrays that its run keeps."""
        return cls(inputs.isotropic(), Forest(**saved["forest"]), saved["weights"], saved["offset"])


def pooled_timelines(
    clips: Sequence[Recording],
    timelines: Sequence[Timeline],
    classifier: ClipClassifier | None = None,
) -> list[Timeline]:
    """The class probabilities of whole clips.

    Args:
        clips: As they were read.
        timelines: A predictor's unsmoothed timeline of each.
        classifier: Without one, the result is the normalised geometric mean of each timeline.

    Returns:
        For each clip a timeline of one step, at its middle; or of none, if the given one has none.
    """
    if not clips:
        return []
    if classifier is None:
        logits = mean_log_probabilities(timelines)
    else:
        features = np.array([clip_features(each, classifier.inputs) for each in clips])
        evidence = clip_evidence(timelines, classifier.forest(features))
        logits = evidence @ classifier.weights + classifier.offset
    rows = scipy.special.softmax(logits, axis=1).astype(np.float32)
    return [
        Timeline(row[None], np.array([np.mean(own.span_s)]), own.classes, own.span_s)
        if len(own)
        else own
        for row, own in zip(rows, timelines, strict=True)
    ]
