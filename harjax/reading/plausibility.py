"""Whether what was read can be a recording of motion: its rate, its axes, and gravity."""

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
_MOST_G = 90
_EMPTY_THEM = "If so, leave those cells empty"


def rate_notes(track: Track, recordings: Sequence[Recording], given_hz: float | None) -> list[str]:
    """Raises if the track's own rate is not the one that is given."""
    if max(map(len, recordings)) < 2:
        return ["no two of its rows are continuous"] * (len(recordings) > 1)
    rate_hz = usual_rate([each for each in recordings if len(each) > 1])
    found = f"{'it states a rate of' if track.time is None else 'its clock gives'} {rate_hz:g} Hz"
    notes = []
    if given_hz and abs(rate_hz / given_hz - 1) > _RATE_TOLERANCE:
        raise HarjaxError(
            track.name,
            f"{found}, and data.rate_hz is {given_hz:g}",
            "If the file is right, give data.rate_hz=null; preprocess.rate_hz is what resamples. "
            "If it is wrong, add data.time_column=none.",
        )
    if given_hz and abs(rate_hz / given_hz - 1) > 0.01:
        notes.append(f"{found}, which is used as it is near data.rate_hz={given_hz:g}")
    elif track.format and track.rate_hz and abs(rate_hz / track.rate_hz - 1) > _RATE_TOLERANCE:
        notes.append(f"{found}, which is used, though it states {track.rate_hz:g} Hz")
    low, high = _SENSORS_HZ
    if not low <= rate_hz <= high and any(map(is_motion, track.channels, track.units)):
        notes.append(
            f"{rate_hz:g} Hz is no rate of a worn motion sensor ({low} to {high} Hz). Check "
            "data.time_unit, and that the rows are raw samples and not summaries"
        )
    return notes


def copy_notes(recordings: Sequence[Recording]) -> list[str]:
    """Channels that vary, and are equal throughout: a fault of the logger or of its export."""
    longest = max(recordings, key=len)
    alike: dict[bytes, list[str]] = {}
    for name, column in zip(
        longest.channels, longest.signal[:: len(longest) // 1000 + 1].T, strict=True
    ):
        if len(np.unique(column)) > 10:
            alike.setdefault(column.tobytes(), []).append(name)
    return [
        f"these channels are copies of one another, so check the export: {listed(own)}"
        for own in alike.values()
        if len(own) > 1
    ]


def gravity_notes(recordings: Sequence[Recording], config: DataConfig) -> list[str]:
    """For acceleration that is steady, as gravity is: what in it cannot be acceleration."""
    longest, notes = max(recordings, key=len), []
    for sensor, columns in _accelerometers(longest).items():
        unit = longest.units[columns[0]]
        rows = longest.signal[:: (stride := len(longest) // 1000 + 1), columns].astype(np.float64)
        if not len(sizes := np.linalg.norm(rows[rows.any(axis=1)], axis=1)):
            continue
        low, size, high = np.quantile(sizes, [0.25, 0.5, 0.75])
        second = max(round(longest.rate_hz), 1)
        steady = np.linalg.norm(rows[rows.any(axis=1)][: second // stride + 1].mean(axis=0))
        are_copies = len(np.unique(rows)) > 10 and (rows == rows[:, :1]).all()
        if high > 1.25 * low or steady < 0.5 * size or are_copies:
            continue
        if (share := 1 - len(sizes) / len(rows)) > 0.02:
            notes.append(f"{share:.0%} of {sensor} is 0, 0, 0, which may be filler. {_EMPTY_THEM}")
        extremes = (f(longest.signal[:, column]) for column in columns for f in (np.min, np.max))
        if abs(extreme := max(extremes, key=abs)) > _MOST_G * size:
            notes.append(
                f"{sensor} reaches {extreme:g}, which may mark missing values. {_EMPTY_THEM}"
            )
        gain, offset = (own.get(sensor, own.get("acc")) for own in (config.gain, config.offset))
        if offset is None and (found := _offset_notes(recordings, sensor, columns, gain or 1)):
            notes += found
        else:
            notes += _size_notes(sensor, unit, size, gain or 1)
    return notes


def _accelerometers(recording: Recording) -> dict[str, list[int]]:
    """Those with gravity in them, as far as their names tell."""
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
    if not len(seconds) or (zero := zero_of_counts(seconds.means, seconds.samples.min())) is None:
        return []
    one_g = np.median(np.linalg.norm(seconds.means - zero, axis=1))
    return [
        f"{sensor} is never negative, as counts with an offset are. If so, give their zero and "
        f"their worth in g, near data.offset.{sensor}={zero:.4g}, "
        f"data.gain.{sensor}={1 / one_g:.3g} and data.unit.{sensor}=g"
    ]


def _size_notes(sensor: str, unit: str, size: float, gain: float) -> list[str]:
    fitting = unit_of_gravity(size)
    if abs(size * UNITS[unit].size - 1) < 0.3 if unit in UNITS else fitting:
        return []
    if fitting:
        return [
            f"{sensor} is declared in {unit}, but its size of {size:.3g} is gravity in {fitting}. "
            "Correct the file's titles or data.unit; without either, each file's gravity tells"
        ]
    if unit in UNITS and unit != "g":  # The file's own unit would stand over data.unit.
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


def with_mixed_units_told(recordings: Sequence[Recording]) -> tuple[list[Recording], list[str]]:
    """Where files differ in the unit of acceleration, gravity tells those that do not say theirs.

    The note names the files whose unit is not that of most.
    """
    files: dict[tuple[str, str], list[Recording]] = {}
    for each in recordings:
        files.setdefault((each.name, each.person), []).append(each)
    told: dict[tuple[str, str], dict[int, str]] = {}
    notes = []
    for sensor in _accelerometers(recordings[0]) if len(files) > 1 else ():
        units, undeclared = {}, {}
        for key, own in files.items():
            if (columns := _accelerometers(own[0]).get(sensor)) is None:
                continue
            if unit := own[0].units[columns[0]]:
                units[key] = unit
            elif unit := unit_from_gravity(((r.signal, r.rate_hz) for r in own), columns) or "":
                units[key], undeclared[key] = unit, columns
        if not undeclared or len(counts := Counter(units.values())) < 2:
            continue
        usual = counts.most_common(1)[0][0]
        for key, columns in undeclared.items():
            told.setdefault(key, {}).update(dict.fromkeys(columns, units[key]))
        is_one_file = len({name for name, _ in files}) == 1
        for unit in [unit for unit in counts if unit != usual]:
            odd = [
                f"person {key[1]}" if is_one_file else key[0] for key in units if units[key] == unit
            ]
            notes.append(
                f"{listed(dict.fromkeys(odd), 20)}: {sensor} is in {unit}, and that of the "
                f"others in {usual}. Gravity told the undeclared units, so they are converted"
            )

    def with_units(recording: Recording) -> Recording:
        if not (own := told.get((recording.name, recording.person))):
            return recording
        return replace(
            recording, units=tuple(own.get(at, unit) for at, unit in enumerate(recording.units))
        )

    return [with_units(each) for each in recordings], notes
