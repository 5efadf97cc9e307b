"""Sliding windows over recordings. No window spans two recordings."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from pydantic import Field, PositiveFloat

from harjax.data.memmap import growing_like
from harjax.data.recording import UNLABELLED, Recording
from harjax.data.run_length import check_countable
from harjax.data.timeline import Timeline
from harjax.errors import HarjaxError
from harjax.settings import Section

LabelRule = Literal["last", "centre", "majority"]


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
    """Unset: the benchmark's own; else 2.56 s (3.2 s for trees), or the model's minimum."""
    step_s: PositiveFloat | None = None
    """Distance between training windows. Unset: `overlap` decides."""
    overlap: float = Field(default=0.5, ge=0, lt=1)
    """Share of a training window that the next one repeats."""
    predict_step_s: PositiveFloat | None = None
    """Distance between windows when predicting. Unset: an eighth of the length."""
    label: LabelRule = "centre"
    """Which sample labels a window: `last`, `centre` or `majority`."""

    def in_samples(self, rate_hz: float, min_length: int = 1, default_s: float = 2.56) -> Window:
        length = round((self.length_s or default_s) * rate_hz)
        if length < min_length and self.length_s is not None:
            raise HarjaxError(
                "window.length_s",
                f"{self.length_s:g} s is {length} samples at {rate_hz:g} Hz, "
                f"and this model needs at least {min_length}",
                f"Set window.length_s to {np.ceil(100 * min_length / rate_hz) / 100:g} or more.",
            )
        length = max(length, min_length)
        step = self.step_s * rate_hz if self.step_s else length * (1 - self.overlap)
        predict_step = self.predict_step_s * rate_hz if self.predict_step_s else length // 8
        return Window(length, max(round(step), 1), max(round(predict_step), 1), self.label)


def padded(recording: Recording, window: Window) -> Recording:
    """With the window's padding, which has no label."""
    (before, after), labels = window.padding, recording.labels
    if not before + after:
        return recording
    signal = recording.signal
    if labels is not None:
        none = np.full(before + after, UNLABELLED, labels.dtype)
        labels = np.concatenate([none[:before], labels, none[before:]])
    return replace(
        recording,
        signal=np.concatenate([signal[:1].repeat(before, 0), signal, signal[-1:].repeat(after, 0)]),
        labels=labels,
        start_s=recording.start_s - before / recording.rate_hz,
    )


def window_starts(samples: int, length: int, step: int) -> np.ndarray:
    """(window,) first samples of every window that fits, the exact fit included."""
    return np.arange(0, samples - length + 1, step)


def majority(labels: np.ndarray, starts: np.ndarray, length: int) -> np.ndarray:
    """(window,) the commonest label. Unlabelled samples vote too, and lose ties."""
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
    """Of a recording's (time,) labels, those at rising times; or the commonest around each."""
    samples = np.rint((time_s - recording.start_s) * recording.rate_hz).astype(int)
    samples = samples.clip(0, len(recording) - 1)
    if not majority_s or not len(samples):
        return labels[samples]
    length = max(round(majority_s * recording.rate_hz), 1)
    starts = np.maximum(samples - length // 2, 0)
    return majority(labels[starts[0] : starts[-1] + length], starts - starts[0], length)


class WindowedSignal(NamedTuple):
    """Recordings laid end to end, so that a window is known by its first sample alone.

    Attributes:
        signal: (time, channel).
        label: (time,) the label of the window that starts here; -1 if it has none or does not fit.
        start: (window,) where the windows of the regular grid start.
        slack: (window,) by how many samples the window's recording exceeds one window.
        last_start: (window,) the last start that fits in the window's recording.
    """

    signal: np.ndarray
    label: np.ndarray
    start: np.ndarray
    slack: np.ndarray
    last_start: np.ndarray

    @property
    def labelled_start(self) -> np.ndarray:
        return self.start[self.label[self.start] >= 0]


def lay_out(
    recordings: Sequence[Recording],
    window: Window,
    classes: Sequence[str],
    prepare: Callable[[Recording], Recording] = lambda each: each,
) -> WindowedSignal:
    """Joins prepared recordings and labels every possible window. Short recordings yield none.

    What is as long as the signal is on disk if the recordings are.
    """
    check_countable(sum(map(len, recordings)))
    signal, labels = (growing_like(recordings) for _ in range(2))
    starts, slacks, last_starts = [], [], []
    for recording in map(prepare, recordings):
        per_sample, slack = recording.labels_in(classes), len(recording) - window.length
        label, count = np.full(len(recording), UNLABELLED, np.int16), max(slack + 1, 0)
        label[:count] = (
            majority(per_sample, np.arange(count), window.length)
            if window.label == "majority"
            else per_sample[window.anchor :][:count]
        )
        grid = window_starts(len(recording), window.length, window.step)
        starts.append(len(signal) + grid)
        slacks.append(np.full(len(grid), slack))
        last_starts.append(np.full(len(grid), len(signal) + slack))
        signal.add(recording.signal)
        labels.add(label)
    indices = (np.concatenate(each, dtype=np.int32) for each in (starts, slacks, last_starts))
    return WindowedSignal(signal.array, labels.array, *indices)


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
