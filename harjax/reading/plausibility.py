"""Sanity checks on what was read: the sampling rate, duplicated axes, and the size of gravity."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from harjax.data.channels import is_motion, meaning_of, triples_of
from harjax.data.profile import seconds_of
from harjax.data.recording import Recording, usual_rate
from harjax.data.units import UNITS, unit_from_gravity, unit_of_gravity, zero_of_counts
from harjax.errors import HarjaxError, listed
from harjax.reading.config import DataConfig
from harjax.reading.track import Track

# The crystals of common loggers run a few percent off their nominal rate.
_RATE_TOLERANCE = 0.05
_SENSORS_HZ = (4, 2000)
_MAX_G = 90
_MISSING_REMEDY = "If so, leave those cells empty"


def rate_notes(track: Track, recordings: Sequence[Recording], given_hz: float | None) -> list[str]:
    """Checks a track's sampling rate.

    Args:
        track: The rows of one file.
        recordings: Its continuous segments.
        given_hz: `data.rate_hz`. A rate that differs from it by over 5 % raises `HarjaxError`.

    Returns:
        Notes on a rate that is implausible, or differs from the stated one.
    """
    if max(map(len, recordings)) < 2:
        return ["no two of its rows are continuous"] if len(recordings) > 1 else []
    rate_hz = usual_rate([each for each in recordings if len(each) > 1])
    description = (
        f"{'it states a rate of' if track.time is None else 'its clock gives'} {rate_hz:g} Hz"
    )
    notes = []
    if given_hz and abs(rate_hz / given_hz - 1) > _RATE_TOLERANCE:
        raise HarjaxError(
            track.name,
            f"{description}, and data.rate_hz is {given_hz:g}",
            "If the file is right, give data.rate_hz=null; preprocess.rate_hz is what resamples. "
            "If it is wrong, add data.time_column=none.",
        )
    if given_hz and abs(rate_hz / given_hz - 1) > 0.01:
        notes.append(f"{description}, which is used as it is near data.rate_hz={given_hz:g}")
    elif track.format and track.rate_hz and abs(rate_hz / track.rate_hz - 1) > _RATE_TOLERANCE:
        notes.append(f"{description}, which is used, though it states {track.rate_hz:g} Hz")
    low, high = _SENSORS_HZ
    if not low <= rate_hz <= high and any(map(is_motion, track.channels, track.units)):
        notes.append(
            f"{rate_hz:g} Hz is no rate of a worn motion sensor ({low} to {high} Hz). Check "
            "data.time_unit, and that the rows are raw samples and not summaries"
        )
    return notes


def copy_notes(recordings: Sequence[Recording]) -> list[str]:
    """Reports channels that vary but are identical, which is a fault of the logger or export."""
    longest = max(recordings, key=len)
    by_content: dict[bytes, list[str]] = {}
    for name, column in zip(
        longest.channels, longest.signal[:: len(longest) // 1000 + 1].T, strict=True
    ):
        if len(np.unique(column)) > 10:
            by_content.setdefault(column.tobytes(), []).append(name)
    return [
        f"these channels are copies of one another, so check the export: {listed(names)}"
        for names in by_content.values()
        if len(names) > 1
    ]


def gravity_notes(recordings: Sequence[Recording], config: DataConfig) -> list[str]:
    """Checks each accelerometer against gravity, if its magnitude is steady enough.

    Args:
        recordings: The continuous segments of one track.
        config: The `data` settings, for the gain and offset already applied.

    Returns:
        Notes on filler rows, sentinel values, and a wrong unit, gain or offset.
    """
    longest, notes = max(recordings, key=len), []
    for sensor, columns in _accelerometers(longest).items():
        unit = longest.units[columns[0]]
        stride = len(longest) // 1000 + 1
        rows = longest.signal[::stride, columns].astype(np.float64)
        magnitudes = np.linalg.norm(rows[rows.any(axis=1)], axis=1)
        if not len(magnitudes):
            continue
        low, magnitude, high = np.quantile(magnitudes, [0.25, 0.5, 0.75])
        samples_per_s = max(round(longest.rate_hz), 1)
        mean_magnitude = np.linalg.norm(
            rows[rows.any(axis=1)][: samples_per_s // stride + 1].mean(axis=0)
        )
        are_copies = len(np.unique(rows)) > 10 and (rows == rows[:, :1]).all()
        if high > 1.25 * low or mean_magnitude < 0.5 * magnitude or are_copies:
            continue
        if (share := 1 - len(magnitudes) / len(rows)) > 0.02:
            notes.append(
                f"{share:.0%} of {sensor} is 0, 0, 0, which may be filler. {_MISSING_REMEDY}"
            )
        extremes = (f(longest.signal[:, column]) for column in columns for f in (np.min, np.max))
        extreme = max(extremes, key=abs)
        if abs(extreme) > _MAX_G * magnitude:
            notes.append(
                f"{sensor} reaches {extreme:g}, which may mark missing values. {_MISSING_REMEDY}"
            )
        gain = config.gain.get(sensor, config.gain.get("acc")) or 1
        has_offset = sensor in config.offset or "acc" in config.offset
        offset_notes = [] if has_offset else _offset_notes(recordings, sensor, columns, gain)
        notes += offset_notes or _size_notes(sensor, unit, magnitude, gain)
    return notes


def _accelerometers(recording: Recording) -> dict[str, list[int]]:
    """The columns of each accelerometer whose name suggests that it includes gravity."""
    found = {}
    for sensor, columns in triples_of(recording.channels).items():
        meaning = meaning_of(recording.channels[columns[0]], recording.units[columns[0]])
        if "acc" in meaning and "linear" not in meaning:
            found[sensor] = columns
    return found


def _offset_notes(
    recordings: Sequence[Recording], sensor: str, columns: list[int], gain: float
) -> list[str]:
    signals = [(each.signal, each.rate_hz, columns, np.full(3, 1 / gain)) for each in recordings]
    seconds = seconds_of(signals, 500, lag_s=0)
    zero = zero_of_counts(seconds.means, seconds.samples.min()) if len(seconds) else None
    if zero is None:
        return []
    one_g = np.median(np.linalg.norm(seconds.means - zero, axis=1))
    return [
        f"{sensor} is never negative, as counts with an offset are. If so, give their zero and "
        f"their worth in g, near data.offset.{sensor}={zero:.4g}, "
        f"data.gain.{sensor}={1 / one_g:.3g} and data.unit.{sensor}=g"
    ]


def _size_notes(sensor: str, unit: str, size: float, gain: float) -> list[str]:
    inferred = unit_of_gravity(size)
    is_plausible = abs(size * UNITS[unit].size - 1) < 0.3 if unit in UNITS else bool(inferred)
    if is_plausible:
        return []
    if inferred:
        return [
            f"{sensor} is declared in {unit}, but its size of {size:.3g} is gravity in {inferred}. "
            "Correct the file's header or data.unit; without either, it is inferred from gravity"
        ]
    if unit in UNITS and unit != "g":  # The file's own unit would override data.unit.
        right_gain = gain / (size * UNITS[unit].size)
        return [
            f"{sensor} has a size of {size:.3g} {unit}, which fits none of g, mg and m/s^2. If "
            f"these are counts, give their worth in {unit}, near "
            f"data.gain.{sensor}={right_gain:.3g}"
        ]
    return [
        f"{sensor} has a size of {size:.3g}, which fits none of g, mg and m/s^2. If these are "
        f"counts, give their worth in g, near data.gain.{sensor}={gain / size:.3g}, and "
        f"data.unit.{sensor}=g"
    ]


def infer_mixed_units(recordings: Sequence[Recording]) -> tuple[list[Recording], list[str]]:
    """Infers undeclared units of acceleration from gravity, if the files differ.

    Args:
        recordings: Those of all files.

    Returns:
        The recordings with those units set, and notes naming the files whose unit is not the most
        common.
    """
    files: dict[tuple[str, str], list[Recording]] = {}
    for each in recordings:
        files.setdefault((each.name, each.person), []).append(each)
    if len(files) < 2:
        return list(recordings), []
    inferred: dict[tuple[str, str], dict[int, str]] = {}
    notes = []
    for sensor in _accelerometers(recordings[0]):
        units, undeclared = {}, {}
        for key, segments in files.items():
            columns = _accelerometers(segments[0]).get(sensor)
            if columns is None:
                continue
            if declared := segments[0].units[columns[0]]:
                units[key] = declared
                continue
            signals = ((each.signal, each.rate_hz) for each in segments)
            if from_gravity := unit_from_gravity(signals, columns):
                units[key], undeclared[key] = from_gravity, columns
        counts = Counter(units.values())
        if not undeclared or len(counts) < 2:
            continue
        usual = counts.most_common(1)[0][0]
        for key, columns in undeclared.items():
            inferred.setdefault(key, {}).update(dict.fromkeys(columns, units[key]))
        is_one_file = len({name for name, _ in files}) == 1
        for unit in [unit for unit in counts if unit != usual]:
            outliers = [
                f"person {key[1]}" if is_one_file else key[0] for key in units if units[key] == unit
            ]
            notes.append(
                f"{listed(dict.fromkeys(outliers), 20)}: {sensor} is in {unit}, and that of the "
                f"others in {usual}. Undeclared units were inferred from gravity, and converted"
            )

    def with_units(recording: Recording) -> Recording:
        new_units = inferred.get((recording.name, recording.person))
        if not new_units:
            return recording
        return replace(
            recording,
            units=tuple(new_units.get(index, unit) for index, unit in enumerate(recording.units)),
        )

    return [with_units(each) for each in recordings], notes
