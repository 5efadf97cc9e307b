"""From a file's rows to calibrated recordings, their non-wear, and the file's quality row."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from harjax.cohort.process import NoRowsError
from harjax.cohort.quality import QualityRow, calibration_error_mg, clipped_share, quality_row_of
from harjax.data.names import identity
from harjax.data.recording import Recording
from harjax.data.stillness import Accelerometer, accelerometers
from harjax.data.wear import NonWearConfig, Warmth, not_worn, worn_parts
from harjax.errors import HarjaxError
from harjax.reading.assemble import segmented, with_calibration
from harjax.reading.config import DataConfig
from harjax.reading.segments import Segment
from harjax.reading.track import Note, Track

_LONG_RECORDING_S = 3 * 3600


class NoAccelerometerError(HarjaxError):
    """A file has no three axes of acceleration in a known unit."""


class Wear(NamedTuple):
    """One file, ready to be labelled or summarised.

    Attributes:
        track: Its rows, with the `data` settings applied.
        segments: Its recordings, calibrated if `data.calibrate` asks.
        sensors: Their accelerometers.
        non_wear_s: For each recording, the (period, 2) starts and stops to leave out.
        notes: What was assumed or repaired.
    """

    track: Track
    segments: list[Segment]
    sensors: list[Accelerometer]
    non_wear_s: list[np.ndarray]
    notes: list[Note]

    @property
    def recordings(self) -> list[Recording]:
        return [each.recording for each in self.segments]

    @property
    def worn(self) -> list[Recording]:
        """The parts of the recordings outside `non_wear_s`."""
        pairs = zip(self.recordings, self.non_wear_s, strict=True)
        return [part for pair in pairs for part in worn_parts(*pair)]


def wear_of(
    track: Track,
    data: DataConfig,
    non_wear: NonWearConfig | None,
    quality_row: QualityRow,
    usual_units: Mapping[str, str] | None = None,
) -> Wear:
    """Cuts a file at its gaps, finds non-wear, and calibrates it.

    Args:
        track: The file's rows.
        data: How to read them.
        non_wear: The rule. None: no time is left out, though the quality row still counts it.
        quality_row: Gets the columns that describe the file.
        usual_units: By channel, the unit to assume where neither the file nor gravity tells it.
    """
    # Calibrated below, once the raw signal has been measured.
    track, segments, notes = segmented(track, data.model_copy(update={"calibrate": False}))
    segments = _of_people(track, segments, data)
    recordings = [each.recording for each in segments]
    quality_row |= quality_row_of(track, segments)
    if sensors := list(accelerometers(recordings, usual_units)):
        quality_row["clipped_share"] = clipped_share(recordings, sensors)
        quality_row["calibration_error_mg"] = calibration_error_mg(sensors)
    non_wear_s = _non_wear_periods(track, recordings, sensors, non_wear, quality_row, notes)
    if data.calibrate:
        segments, calibration_notes = with_calibration(segments)
        notes = notes + [Note(track.name, text) for text in calibration_notes]
        sensors = list(accelerometers([each.recording for each in segments], usual_units))
        quality_row["calibrated_error_mg"] = calibration_error_mg(sensors)
    return Wear(track, segments, sensors, non_wear_s, notes)


def _of_people(track: Track, segments: list[Segment], data: DataConfig) -> list[Segment]:
    """All of a file's segments, or those of the people whom `data.people` names."""
    if not data.people:
        return segments
    wanted = set(map(identity, data.people))
    kept = [each for each in segments if identity(each.recording.person) in wanted]
    if not kept:
        raise NoRowsError(track.name, "it has nobody of data.people", "Check the names.")
    return kept


def _non_wear_periods(
    track: Track,
    recordings: Sequence[Recording],
    sensors: Sequence[Accelerometer],
    config: NonWearConfig | None,
    quality_row: QualityRow,
    notes: list[Note],
) -> list[np.ndarray]:
    """Each recording's (period, 2) times to mask. Wear time is measured even if none are masked."""
    no_periods = [np.empty((0, 2))] * len(recordings)
    if config and not sensors:
        cause = "non_wear needs three axes of acceleration in a known unit, and it has none"
        raise NoAccelerometerError(track.name, cause, "Give data.unit, or leave non_wear out.")
    if not sensors:
        return no_periods
    temperature = track.temperature
    warmth = temperature and Warmth(temperature.time / track.clock.ticks_per_s, temperature.celsius)
    non_wear_s = not_worn(recordings, sensors, config or NonWearConfig(), warmth)
    minutes = round(float(sum(np.diff(each).sum() for each in non_wear_s)) / 60, 2)
    quality_row |= {
        "minutes_worn": max(round(quality_row["minutes"] - minutes, 2), 0),
        "minutes_not_worn": minutes,
    }
    if not config and (minutes or quality_row["minutes"] * 60 >= _LONG_RECORDING_S):
        detected = f"{minutes:.0f} minutes look like that" if minutes else "none looks like that"
        text = f"time when it was not worn is not left out, unless non_wear=true ({detected})"
        notes.append(Note(track.name, text))
    return non_wear_s if config else no_periods
