"""Recordings laid end to end in one array, from which every method takes its examples."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from harjax.data.memmap import growing_like
from harjax.data.recording import UNLABELLED, Recording
from harjax.data.soft_labels import SoftLabelled, targets_of
from harjax.data.windows import Window, majority
from harjax.errors import HarjaxError

EVERY_SAMPLE = Window(length=1, step=1, predict_step=1, label="last")
"""The window of a model that is trained on the label of each sample."""

_MAX_SAMPLES = 2**31 - 2**20  # Accelerators index in 32 bits.


class ConcatenatedSignal(NamedTuple):
    """Recordings end to end, so that a window is identified by the index of its first sample.

    It is a pytree, so it can be passed to a compiled function.

    Attributes:
        signal: (time, channel).
        label: (time,) the class of the window that starts here; -1 if that window is unlabelled
            or does not fit in its recording.
        bounds: (recording + 1,) where each recording starts, and then the total length.
        stop: (recording,) where each recording stops. Padding may follow it.
        window_length: Samples in a window.
        step: Samples between two windows of the regular grid.
        soft_labels: (time, class) target probabilities for distillation, or None.
    """

    signal: np.ndarray
    label: np.ndarray
    bounds: np.ndarray
    stop: np.ndarray
    window_length: int = 1
    step: int = 1
    soft_labels: np.ndarray | None = None

    @property
    def start(self) -> np.ndarray:
        """(window,) the starts of the regular grid, which begins anew in each recording."""
        first = self.bounds[:-1]
        counts = np.maximum((self.stop - first - self.window_length) // self.step + 1, 0)
        position = np.arange(counts.sum()) - np.repeat(counts.cumsum() - counts, counts)
        return (np.repeat(first, counts) + self.step * position).astype(np.int32)

    @property
    def labelled_start(self) -> np.ndarray:
        """(window,) those of `start` that have a label."""
        start = self.start
        return start[self.label[start] >= 0]

    def recording_of(self, samples: Any) -> Any:
        """The index of each sample's recording, in NumPy or JAX."""
        return self.bounds.searchsorted(samples, side="right") - 1


def lay_out(
    recordings: Sequence[Recording],
    window: Window,
    classes: Sequence[str],
    prepare: Callable[[Recording], Recording] = lambda each: each,
    *,
    padding: int = 0,
    aligned: bool = False,
    soft_labels: bool = False,
) -> ConcatenatedSignal:
    """Concatenates recordings, and labels the window that starts at each sample.

    Arrays that are as long as the signal are memory-mapped if the recordings are.

    Args:
        recordings: With the same channels and rate. One shorter than a window yields no window.
        window: The windows' length, step and labelling rule.
        classes: The class names that labels index. If there are none, nothing is labelled.
        prepare: Applied to one recording at a time, so that prepared copies do not fill memory.
        padding: Unlabelled copies of each recording's last sample to put after it.
        aligned: Pad further, so that every recording starts at a multiple of `window.step`.
        soft_labels: Keep the teacher's probabilities, if a recording has any. An unlabelled
            sample then gets the teacher's most probable class. For use with `EVERY_SAMPLE`.

    Example:
        >>> clip = Recording(np.zeros((5, 1)), ("x",), 1, labels=np.zeros(5, int), classes=("sit",))
        >>> data = lay_out([clip, clip], Window(3, 2, 2, "last"), ["sit"])
        >>> data.start.tolist(), data.recording_of(data.start).tolist()
        ([0, 2, 5, 7], [0, 0, 1, 1])
    """
    if (samples := sum(map(len, recordings))) > _MAX_SAMPLES:
        cause = f"they have {samples:,} samples, and the limit is {_MAX_SAMPLES:,}"
        raise HarjaxError("the recordings", cause, "Lower preprocess.rate_hz.")
    soft_labels = soft_labels and any(isinstance(each, SoftLabelled) for each in recordings)
    signal, labels, targets = (growing_like(recordings) for _ in range(3))
    bounds, stops = [0], []
    for recording in map(prepare, recordings):
        length = len(recording) + padding
        if aligned:
            length += -length % window.step
        signal.add(recording.signal)
        stops.append(len(signal))
        if length > len(recording):
            signal.add(recording.signal[-1:].repeat(length - len(recording), axis=0))
        bounds.append(len(signal))
        if not classes:
            continue
        label = _window_labels(recording.labels_in(classes), window, length)
        if soft_labels:
            target = np.pad(targets_of(recording, classes), ((0, length - len(recording)), (0, 0)))
            teacher_only = (label < 0) & target.any(axis=1)
            label[teacher_only] = target[teacher_only].argmax(axis=1)
            targets.add(target)
        labels.add(label)
    return ConcatenatedSignal(
        signal.array,
        labels.array if classes else np.broadcast_to(np.int16(UNLABELLED), len(signal)),
        np.array(bounds, np.int32),
        np.array(stops, np.int32),
        window.length,
        window.step,
        targets.array if soft_labels else None,
    )


def _window_labels(sample_labels: np.ndarray, window: Window, length: int) -> np.ndarray:
    """(length,) the label of the window that starts at each sample, or -1 where none fits."""
    count = max(len(sample_labels) - window.length + 1, 0)
    label = np.full(length, UNLABELLED, np.int16)
    if window.label == "majority":
        label[:count] = majority(sample_labels, np.arange(count), window.length)
    else:
        label[:count] = sample_labels[window.anchor :][:count]
    return label
