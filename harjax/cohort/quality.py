"""Quality control: a table with a row for each file of a cohort."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from harjax.cohort.predictions import time_column
from harjax.data.autocalibration import error_mg, still_points
from harjax.data.recording import Recording, people_of, usual_rate
from harjax.data.stillness import Accelerometer
from harjax.reading.segments import Segment
from harjax.reading.summary import gaps_of
from harjax.reading.track import Track
from harjax.spreadsheet import write_rows

QualityRow = dict[str, Any]
"""Some of the `COLUMNS`, as plain data. `warnings` and `notes` are lists."""

COLUMNS = (
    *("file", "subject", "format", "start", "minutes", "rate_hz", "gaps", "gap_minutes"),
    *("clipped_share", "minutes_worn", "minutes_not_worn", "calibration_error_mg"),
    *("calibrated_error_mg", "warnings", "notes", "error"),
)
# Gravity alone reaches this, and stays there without any clipping.
_MIN_RANGE_G = 1.1


def quality_row_of(track: Track, segments: Sequence[Segment]) -> QualityRow:
    """The columns that describe a file's people, duration, rate and gaps."""
    recordings, gaps = [each.recording for each in segments], gaps_of(track, segments)
    start_s = min(each.start_s for each in recordings)
    return {
        "subject": ", ".join(filter(None, people_of(recordings))),
        "format": track.format,
        "start": time_column(np.array([start_s]), track.clock).item(),
        "minutes": round(sum(each.duration_s for each in recordings) / 60, 2),
        "rate_hz": usual_rate(recordings),
        "gaps": len(gaps),
        "gap_minutes": round(sum(each["length_s"] for each in gaps) / 60, 2),
    }


def calibration_error_mg(sensors: Sequence[Accelerometer]) -> float | None:
    """The largest calibration error of the sensors; None if none was ever stationary."""
    errors = (error_mg(still_points(each)) for each in sensors)
    return max((round(each, 2) for each in errors if each is not None), default=None)


def clipped_share(recordings: Sequence[Recording], sensors: Sequence[Accelerometer]) -> float:
    """The fraction of samples at which some axis is saturated.

    An axis's most extreme value counts as the end of its range if two consecutive samples have it.
    """
    limits = []
    for sensor in sensors:
        for side, extreme in (("high", np.max), ("low", np.min)):
            by_axis = extreme(np.vstack([getattr(spans, side) for spans in sensor.spans]), 0)
            for axis, limit in enumerate(by_axis):
                if abs(limit) > _MIN_RANGE_G:
                    limits.append((sensor, axis, side, limit))
    hits: list[list[np.ndarray]] = [[np.empty(0, int)] for _ in limits]
    offsets = np.cumsum([0] + [len(each) for each in recordings])
    for indices, (sensor, axis, side, limit) in zip(hits, limits, strict=True):
        for recording, spans, offset in zip(recordings, sensor.spans, offsets, strict=False):
            stops = np.cumsum(spans.samples)
            for span in np.flatnonzero(getattr(spans, side)[:, axis] == limit):
                first = stops[span] - spans.samples[span]
                values = recording.signal[first : stops[span], sensor.columns[axis]]
                indices.append(
                    offset + first + np.flatnonzero(values.astype(float) * sensor.factor == limit)
                )
    plateaus = [each for each in map(np.concatenate, hits) if (np.diff(each) == 1).any()]
    clipped = np.unique(np.concatenate([[], *plateaus]))
    return float(f"{len(clipped) / offsets[-1]:.3g}")


def write_quality(path: Path, rows: Sequence[QualityRow]) -> None:
    def joined(value: Any) -> Any:
        return " | ".join(value) if isinstance(value, list) else value

    write_rows(path, COLUMNS, [{key: joined(value) for key, value in row.items()} for row in rows])
