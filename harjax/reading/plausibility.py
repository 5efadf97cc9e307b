"""Whether what was read can be a recording of motion: its rate, and the size of gravity."""

from collections.abc import Sequence

import numpy as np

from harjax.data.channels import is_motion, meaning_of, triples_of
from harjax.data.recording import Recording, usual_rate
from harjax.data.units import UNITS, unit_of_gravity
from harjax.errors import HarjaxError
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


def gravity_notes(recordings: Sequence[Recording]) -> list[str]:
    """For acceleration that is steady, as gravity is: what in it cannot be acceleration."""
    longest, notes = max(recordings, key=len), []
    for sensor, columns in triples_of(longest.channels).items():
        unit = longest.units[columns[0]]
        if (
            "acc" not in (meaning := meaning_of(longest.channels[columns[0]], unit))
            or "linear" in meaning
        ):
            continue
        rows = longest.signal[:: (stride := len(longest) // 1000 + 1), columns].astype(np.float64)
        if not len(sizes := np.linalg.norm(rows[rows.any(axis=1)], axis=1)):
            continue
        low, size, high = np.quantile(sizes, [0.25, 0.5, 0.75])
        second = max(round(longest.rate_hz), 1)
        steady = np.linalg.norm(rows[rows.any(axis=1)][: second // stride + 1].mean(axis=0))
        if high > 1.25 * low or steady < 0.5 * size:
            continue
        if (share := 1 - len(sizes) / len(rows)) > 0.02:
            notes.append(f"{share:.0%} of {sensor} is 0, 0, 0, which may be filler. {_EMPTY_THEM}")
        extremes = (f(longest.signal[:, column]) for column in columns for f in (np.min, np.max))
        if abs(extreme := max(extremes, key=abs)) > _MOST_G * size:
            notes.append(
                f"{sensor} reaches {extreme:g}, which may mark missing values. {_EMPTY_THEM}"
            )
        notes += _size_notes(sensor, unit, size)
    return notes


def _size_notes(sensor: str, unit: str, size: float) -> list[str]:
    fitting = unit_of_gravity(size)
    if abs(size * UNITS[unit].size - 1) < 0.3 if unit in UNITS else fitting:
        return []
    if fitting:
        return [
            f"{sensor} is declared in {unit}, but its size of {size:.3g} is gravity in {fitting}. "
            "Correct data.unit or the file's titles"
        ]
    return [
        f"{sensor} has a size of {size:.3g}, which fits none of g, mg and m/s^2. If these are "
        f"counts, give their worth in g, near data.gain.{sensor}={1 / size:.3g}, and "
        f"data.unit.{sensor}=g"
    ]
