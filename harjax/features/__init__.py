"""Features of windows, and the table of their sets."""

from collections.abc import Callable
from typing import Literal, NamedTuple

import numpy as np

from harjax.data.recording import Recording
from harjax.data.sensors import Sensors
from harjax.features.reiss import reiss_features
from harjax.features.wrist import wrist_features, wrist_names

_WINDOWS_AT_ONCE = 256


class Features(NamedTuple):
    """(window, feature) values, and a name for each feature."""

    x: np.ndarray
    names: list[str]


def wrist(recording: Recording, starts: np.ndarray, length: int) -> Features:
    sensors = Sensors.of(recording.channels, recording.units)
    view = np.lib.stride_tricks.sliding_window_view(recording.signal, length, axis=0)
    batches = [
        wrist_features(view[batch].swapaxes(1, 2), recording.rate_hz, sensors)
        for batch in np.array_split(starts, -(-len(starts) // _WINDOWS_AT_ONCE))
    ]
    return Features(np.concatenate(batches), wrist_names(recording.channels, sensors))


def reiss(recording: Recording, starts: np.ndarray, length: int, extended: bool = True) -> Features:
    columns = reiss_features(recording, starts, length, extended)
    return Features(np.stack(list(columns.values()), axis=1), list(columns))


FeatureSet = Literal["wrist", "reiss"]
FEATURE_SETS: dict[FeatureSet, Callable[[Recording, np.ndarray, int], Features]] = {
    "wrist": wrist,
    "reiss": reiss,
}
"""Each takes a physical recording, the starts of one or more windows, and their length."""
