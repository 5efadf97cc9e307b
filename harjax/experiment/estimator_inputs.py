"""From the `X`, `y` and `groups` of scikit-learn's interface to recordings, and back to rows."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from harjax.data.names import identity
from harjax.data.preprocess import Preprocessor
from harjax.data.recording import UNLABELLED, Recording
from harjax.data.timeline import Timeline
from harjax.errors import HarjaxError, listed
from harjax.reading.assemble import segmented, with_rate
from harjax.reading.config import DataConfig
from harjax.reading.memory import tracks_in_memory
from harjax.reading.notes import condensed
from harjax.reading.segments import Segment
from harjax.reading.track import Note, Track

_SHAPES = (
    "Give (n, time, channel) windows, a list of (time, channel) recordings or data frames, or one "
    "such recording."
)
# No activity changes this often; nor has any window this few samples and more channels.
_MOST_CHANGES, _FEWEST_SAMPLES = 0.25, 13


class Inputs(NamedTuple):
    """`X` as tracks: one for each of its items, or just one if it is a single recording."""

    tracks: list[Track]
    is_single: bool


def inputs_of(X: Any, config: DataConfig, channels: Sequence[str] | None) -> Inputs:
    """Reads `X`.

    Args:
        X: As `ActivityClassifier.fit` takes it.
        config: Its `rate_hz`, `unit` and other keys apply to every item.
        channels: The names of an array's columns, if they are known.
    """
    if hasattr(X, "toarray"):
        raise HarjaxError("X", "it is a sparse matrix", _SHAPES)
    is_single = _is_frame(X) or isinstance(X, Recording) or not _has_2d_items(X)
    items = [X] if is_single else list(X)
    tracks = []
    for index, item in enumerate(items):
        name = "X" if is_single else f"X[{index}]"
        if isinstance(item, Recording):
            track = _of_recording(item)
        elif _is_frame(item):
            track = with_rate(tracks_in_memory(item, config, {}, name)[0], config)
        else:
            track = with_rate(_of_array(item, name, channels), config)
        if track.time is None and not track.rate_hz:
            raise HarjaxError(
                name, "it has no time column, so its rate is unknown", "Give rate_hz."
            )
        tracks.append(track)
    if channels is None and all(
        len(each) < min(len(each.channels), _FEWEST_SAMPLES) for each in tracks
    ):
        raise HarjaxError(
            tracks[0].name,
            f"its shape, {tracks[0].values.shape}, looks like (channel, time)",
            "Swap the last two axes. If they are (time, channel) after all, name the `channels`.",
        )
    return Inputs(tracks, is_single)


def _is_frame(X: Any) -> bool:
    return isinstance(X, Mapping) or hasattr(X, "columns")


def _has_2d_items(X: Any) -> bool:
    first = next(iter(X), None) if np.iterable(X) else None
    return _is_frame(first) or isinstance(first, Recording) or np.ndim(first) >= 2  # type: ignore[arg-type]


def _of_recording(recording: Recording) -> Track:
    return Track(
        recording.name,
        recording.signal,
        recording.channels,
        recording.units,
        rate_hz=recording.rate_hz,
        labels=recording.labels,
        classes=recording.classes,
        people=(recording.person,),
    )


def _of_array(item: Any, name: str, channels: Sequence[str] | None) -> Track:
    try:
        values = np.asarray(item).astype(np.float32, casting="same_kind", copy=False)
    except (TypeError, ValueError) as error:
        raise HarjaxError(name, f"it is not an array of real numbers ({error})", _SHAPES) from None
    if values.ndim != 2 or not values.size:
        raise HarjaxError(name, f"its shape is {values.shape}, not (time, channel)", _SHAPES)
    names = tuple(channels or _default_names(values.shape[1]))
    if len(names) != values.shape[1]:
        cause = f"it has {values.shape[1]} channels, not {len(names)} ({listed(names)})"
        raise HarjaxError(name, cause, "Its last axis must be the channels.")
    return Track(name, values, names, ("",) * len(names))


def _default_names(count: int) -> list[str]:
    """An accelerometer's if there are three; three-axis sensors' if a multiple of three."""
    if count == 3:
        return ["acc_x", "acc_y", "acc_z"]
    if count % 3:
        return [f"column_{number}" for number in range(1, count + 1)]
    return [f"sensor{column // 3 + 1}_{'xyz'[column % 3]}" for column in range(count)]


def has_label_per_sample(inputs: Inputs, y: Any) -> bool:
    """Whether `y` labels each sample, as against each window or recording."""
    return y is None or inputs.is_single or np.size(_items(y, len(inputs.tracks), "y")[0]) > 1


def _items(values: Any, count: int, name: str) -> list[Any]:
    items = list(values if isinstance(values, list | tuple) else np.atleast_1d(values))
    if len(items) != count:
        cause = f"it has {len(items)} entries, and X has {count} windows or recordings"
        raise HarjaxError(name, cause, "Give one for each.")
    return items


def _by_track(inputs: Inputs, values: Any, name: str) -> list[np.ndarray]:
    """For each track, (1,) if one value holds for all its rows, or else (row,)."""
    items = [values] if inputs.is_single else _items(values, len(inputs.tracks), name)
    arrays = [np.asarray(each).reshape(-1) for each in items]
    for track, array in zip(inputs.tracks, arrays, strict=True):
        if len(array) not in (1, len(track)):
            cause = f"it has {len(array)} entries for {track.name}, which has {len(track)} rows"
            raise HarjaxError(name, cause, "Give one for each row, or one for each recording.")
    return arrays


def is_missing(values: np.ndarray) -> np.ndarray:
    """(n,) whether each is None, NaN or pandas' NA."""
    if values.dtype != object:
        return values != values
    # NA has no truth value, so it is told by its type.
    return np.array([type(v).__name__ in ("NoneType", "NAType") or v != v for v in values], bool)


def _encoded(arrays: Sequence[np.ndarray], name: str) -> tuple[np.ndarray, list[np.ndarray]]:
    """The distinct values, sorted, and the arrays as indices into them; -1 where missing."""
    values = np.concatenate(arrays)
    is_known, codes = ~is_missing(values), np.full(len(values), UNLABELLED, np.int32)
    try:
        distinct, codes[is_known] = np.unique(values[is_known], return_inverse=True)
    except TypeError:
        raise HarjaxError(name, "it mixes text and numbers", "Convert it to one of them.") from None
    if distinct.dtype == object and not isinstance(next(iter(distinct), ""), str):
        distinct = np.array(distinct.tolist())
    return distinct, np.split(codes, np.cumsum([len(each) for each in arrays])[:-1])


def own_labels(inputs: Inputs) -> list[np.ndarray]:
    """The (row,) labels that recordings, or frames with a label column, bring with them."""
    labels = []
    for track in inputs.tracks:
        if track.labels is None:
            cause = "ActivityClassifier requires y to be passed, but the target y is None"
            raise HarjaxError(track.name, cause, "Give y, or data that has a label column.")
        labels.append(np.array([*track.classes, None], object)[track.labels])
    return labels


def with_labels(inputs: Inputs, y: Any) -> tuple[Inputs, np.ndarray]:
    """The inputs labelled by `y`, or by their own labels if it is None; and the sorted classes."""
    classes, codes = _encoded(own_labels(inputs) if y is None else _by_track(inputs, y, "y"), "y")
    if classes.dtype.kind == "f" and (classes != np.round(classes)).any():
        raise HarjaxError("y", "Unknown label type: continuous", "Give class names or numbers.")
    names = tuple(str(each) for each in classes)
    if len(classes) < 2:
        raise HarjaxError("y", f"it has {len(classes)} class", "Give examples of at least two.")
    if len(set(map(identity, names))) < len(names):
        cause = f"two of its classes differ only in case or spacing ({listed(map(repr, names))})"
        raise HarjaxError("y", cause, "Merge them, or give them distinct names.")
    tracks = []
    for track, track_codes in zip(inputs.tracks, codes, strict=True):
        labels = np.broadcast_to(track_codes, len(track)).astype(np.int16)
        _check_order(track, labels)
        tracks.append(replace(track, labels=labels, classes=names))
    return inputs._replace(tracks=tracks), classes


def _check_order(track: Track, labels: np.ndarray) -> None:
    """Rows that were shuffled, or that are whole windows or features, are no signal."""
    if track.time is None and np.mean(np.diff(labels, prepend=labels[0]) != 0) > _MOST_CHANGES:
        raise HarjaxError(
            track.name,
            "its label changes every few rows, so they cannot be consecutive samples",
            "Do not shuffle the rows of a recording: split them by person, as GroupKFold does. "
            "If each row is a window, give X the shape (n, time, channel).",
        )


def with_groups(inputs: Inputs, groups: Any) -> Inputs:
    """The inputs with `groups` as their people. If it is None, they keep any that they name."""
    if groups is None:
        return inputs
    people, codes = _encoded(_by_track(inputs, groups, "groups"), "groups")
    tracks = []
    for track, track_codes in zip(inputs.tracks, codes, strict=True):
        if (track_codes < 0).any():
            raise HarjaxError("groups", f"it is missing for {track.name}", "Name every person.")
        present, person_of_row = np.unique(track_codes, return_inverse=True)
        names = tuple(str(each) for each in people[present])
        by_row = person_of_row if len(present) > 1 else None
        tracks.append(replace(track, people=names, person_of_row=by_row))
    return inputs._replace(tracks=tracks)


def segments_of(inputs: Inputs, config: DataConfig) -> tuple[list[list[Segment]], list[str]]:
    """For each track, its continuous stretches; and notes on what was assumed or repaired."""
    segments, notes = [], list[Note]()
    for track in inputs.tracks:
        _, track_segments, track_notes = segmented(track, config)
        segments.append(track_segments)
        notes += track_notes
    return segments, list(condensed(notes))


def padded_for(recording: Recording, samples: int, preprocessor: Preprocessor) -> Recording:
    """Padded at its end with its reflection, to at least `samples` at the preprocessor's rate."""
    ratio = recording.rate_hz / preprocessor.rate_for(recording)
    if samples and ratio != 1:  # One more, as resampling may round down.
        samples = math.ceil((samples + 1) * ratio)
    missing = samples - len(recording)
    if missing <= 0:
        return recording
    rows = np.pad(np.arange(len(recording)), (0, missing), mode="symmetric")
    labels = None if recording.labels is None else recording.labels[rows]
    return replace(recording, signal=recording.signal[rows], labels=labels)


def row_probabilities(
    rows: int, segments: Sequence[Segment], timelines: Sequence[Timeline]
) -> np.ndarray:
    """(row, class) of one track. A row that no segment holds repeats the row before it."""
    result = np.full((rows, len(timelines[0].classes)), np.nan, np.float32)
    for segment, timeline in zip(segments, timelines, strict=True):
        time_s = segment.recording.time_s if segment.row_time_s is None else segment.row_time_s
        result[np.asarray(segment.rows)] = timeline.probabilities[timeline.nearest(time_s)]
    predicted = np.flatnonzero(~np.isnan(result[:, 0]))
    if len(predicted) == rows:
        return result
    latest = np.searchsorted(predicted, np.arange(rows), "right") - 1
    return result[predicted[np.maximum(latest, 0)]]
