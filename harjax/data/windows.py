"""Sliding windows over recordings. No window spans two recordings."""

from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from pydantic import Field, PositiveFloat, PositiveInt

from harjax.data.recording import UNLABELLED, Recording
from harjax.data.timeline import Timeline
from harjax.errors import HarjaxError
from harjax.settings import Section

LabelRule = Literal["last", "centre", "majority"]
# Below this rate, running and tremor would be lost.
MIN_DIVIDED_RATE_HZ = 16


class Window(NamedTuple):
    """A window's shape in samples, and the rule that labels it.

    With `lookahead`, the label is that many samples before the window's last, and a recording is
    padded so that its every sample can stand there.
    """

    length: int
    step: int
    predict_step: int
    label: LabelRule
    lookahead: int | None = None

    @property
    def anchor(self) -> int:
        """The sample within the window at which its label, and so its prediction, stands."""
        if self.lookahead is not None:
            return self.length - 1 - self.lookahead
        return self.length - 1 if self.label == "last" else self.length // 2

    @property
    def padding(self) -> tuple[int, int]:
        """Copies of a recording's first sample before it, and of its last after it."""
        return (0, 0) if self.lookahead is None else (self.anchor, self.lookahead)


class WindowConfig(Section):
    length_s: PositiveFloat | None = None
    """Unset: the benchmark's own; else by `max_length_s`; else 2.56 s (3.2 s for trees), or the
    model's minimum."""
    max_length_s: PositiveFloat | None = None
    """If `length_s` is unset, fit it to the training data: `bout_share` of a usual bout, and at
    most this. If it is shorter, `step_s` is capped at half of it, and `predict_step_s` at a
    quarter."""
    bout_share: PositiveFloat = 0.5
    """With `max_length_s`, the window's length over that of a usual bout: the median class's
    median."""
    max_samples: PositiveInt | None = None
    """If `preprocess.rate_hz` is unset, divide the rate by the least whole number that leaves a
    window at most this many samples; but not to under 16 Hz."""
    max_count: PositiveInt | None = None
    """The most windows that a network draws in an epoch, or that a method on features learns
    from. Unset: all."""
    pad: bool = False
    """Repeat a recording's first and last sample, so that a short one has windows too."""
    step_s: PositiveFloat | None = None
    """Distance between training windows. Unset: `overlap` decides."""
    overlap: float = Field(default=0.5, ge=0, lt=1)
    """Share of a training window that the next one repeats."""
    predict_step_s: PositiveFloat | None = None
    """Distance between windows when predicting. Unset: an eighth of the length."""
    max_predict_step_s: PositiveFloat | None = None
    """Upper limit on that distance when `predict_step_s` is unset."""
    label: LabelRule = "centre"
    """Which sample labels a window: `last`, `centre` or `majority`."""

    def in_samples(self, rate_hz: float, min_length: int = 1, default_s: float = 2.56) -> Window:
        """This window at a sampling rate, for a model that needs `min_length` samples."""
        length = round((self.length_s or self.max_length_s or default_s) * rate_hz)
        if length < min_length and self.length_s is not None:
            raise HarjaxError(
                "window.length_s",
                f"{self.length_s:g} s is {length} samples at {rate_hz:g} Hz, "
                f"and this model needs at least {min_length}",
                f"Set window.length_s to {np.ceil(100 * min_length / rate_hz) / 100:g} or more.",
            )
        length = max(length, min_length)
        step = self.step_s * rate_hz if self.step_s else length * (1 - self.overlap)
        predict_step = min(length // 8, (self.max_predict_step_s or np.inf) * rate_hz)
        if self.predict_step_s:
            predict_step = self.predict_step_s * rate_hz
        window = Window(length, max(round(step), 1), max(round(predict_step), 1), self.label)
        return window._replace(lookahead=length - 1 - window.anchor) if self.pad else window


def padded(recording: Recording, window: Window) -> Recording:
    """The recording with `window.padding`, which is unlabelled."""
    (before, after), labels = window.padding, recording.labels
    if not before + after:
        return recording
    signal = recording.signal
    if labels is not None:
        labels = np.pad(labels, (before, after), constant_values=UNLABELLED)
    return replace(
        recording,
        signal=np.concatenate([signal[:1].repeat(before, 0), signal, signal[-1:].repeat(after, 0)]),
        labels=labels,
        start_s=recording.start_s - before / recording.rate_hz,
    )


def window_starts(samples: int, length: int, step: int) -> np.ndarray:
    """(window,) first samples of every window that fits, the exact fit included.

    Example:
        >>> window_starts(samples=10, length=4, step=3).tolist()
        [0, 3, 6]
    """
    return np.arange(0, samples - length + 1, step)


def majority(labels: np.ndarray, starts: np.ndarray, length: int) -> np.ndarray:
    """(window,) the commonest of (time,) labels. Unlabelled samples vote too, and lose ties.

    Example:
        >>> majority(np.array([0, 0, 1, 1, 1]), starts=np.array([0, 2]), length=3).tolist()
        [0, 1]
    """
    winner, votes = np.full(len(starts), UNLABELLED, labels.dtype), np.zeros(len(starts), int)
    stops = np.minimum(starts + length, len(labels))
    for label in sorted(np.unique(labels).tolist(), key=lambda label: (label < 0, label)):
        running = np.r_[0, np.cumsum(labels == label)]
        count = running[stops] - running[starts]
        winner[count > votes] = label
        votes = np.maximum(votes, count)
    return winner


def labels_at(
    recording: Recording, labels: np.ndarray, time_s: np.ndarray, majority_s: float
) -> np.ndarray:
    """The true label at each of a timeline's steps.

    Args:
        labels: (time,) the recording's labels.
        time_s: (step,) increasing times.
        majority_s: If not 0, take the commonest label in a window this long around each time.
    """
    samples = np.rint((time_s - recording.start_s) * recording.rate_hz).astype(int)
    samples = samples.clip(0, len(recording) - 1)
    if not majority_s or not len(samples):
        return labels[samples]
    length = max(round(majority_s * recording.rate_hz), 1)
    starts = np.maximum(samples - length // 2, 0)
    return majority(labels[starts[0] : starts[-1] + length], starts - starts[0], length)


def windows_of(signal: np.ndarray, starts: np.ndarray, length: int) -> np.ndarray:
    """(..., length, channel) copies of the windows at some starts."""
    return sliding_window_view(signal, (length, signal.shape[1]))[starts, 0]


def window_timeline(
    recording: Recording, window: Window, probabilities: np.ndarray, classes: tuple[str, ...]
) -> Timeline:
    """Places the (window, class) probabilities of a recording's prediction windows in time."""
    anchors = window_starts(len(recording), window.length, window.predict_step) + window.anchor
    return Timeline(
        probabilities=probabilities,
        time_s=recording.start_s + anchors / recording.rate_hz,
        classes=classes,
        span_s=recording.span_s,
        majority_s=window.length / recording.rate_hz if window.label == "majority" else 0.0,
    )
