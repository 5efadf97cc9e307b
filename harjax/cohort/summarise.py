"""Wear time, movement and minutes at each intensity, with no model and without JAX."""

from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np
import polars as pl

from harjax.cohort.cluster import Cluster
from harjax.cohort.predictions import (
    NON_WEAR_MINUTES_COLUMN,
    WORN_COLUMN,
    integrals_by_day,
    time_column,
)
from harjax.cohort.process import Summary, Task, own_path, process
from harjax.cohort.quality import QualityRow
from harjax.cohort.wear import NoAccelerometerError, Wear, wear_of
from harjax.data.recording import Recording, people_of
from harjax.data.stillness import Accelerometer, Spans
from harjax.data.timeline import Timeline
from harjax.data.wear import NonWearConfig, is_within
from harjax.errors import HarjaxError, listed
from harjax.features.intensity import INTENSITIES, Epochs, IntensityConfig, epochs_of
from harjax.reading.config import DataConfig
from harjax.reading.notes import say
from harjax.reading.track import Note, Track
from harjax.settings import Overrides, Section, Switch, parse_overrides, validate
from harjax.spreadsheet import as_text

# The usual size of a ten-second mean, in g, of an accelerometer that feels gravity.
_GRAVITY_RANGE_G = (0.4, 1.6)
# From this error on, calibration matters beside the ENMO of a usual day, which is about 30 mg.
_NOTABLE_ERROR_MG = 10
_LABEL_KEYS = ("intervals", "labels", "background", "scheme", "tier")


class SummaryConfig(Section):
    data: DataConfig = DataConfig()
    intensity: IntensityConfig = IntensityConfig()
    non_wear: Switch[NonWearConfig] = NonWearConfig()


class _Measured(NamedTuple):
    """One recording's epochs, with the (epoch,) `intensity` of each and whether it `is_worn`."""

    recording: Recording
    epochs: Epochs
    intensity: np.ndarray
    is_worn: np.ndarray


def summarise_files(
    paths: Sequence[str],
    out: str,
    per: Literal["day", "epoch"] = "day",
    overrides: Overrides = (),
    cluster: Cluster = Cluster(),  # noqa: B008
    plot: Path | None = None,
    quality: Path | None = None,
) -> Summary:
    """Measures the wear time, ENMO, MAD and intensity of files, and writes CSV.

    Args:
        paths: Files, folders or archives.
        out: A CSV file, or a folder for one CSV for each input.
        per: What a row stands for.
        overrides: The settings of `SummaryConfig`.
        cluster, plot, quality: As for `label_files`.

    Returns:
        The numbers of rows and files written, and the errors of the files that failed.
    """
    config = validate(SummaryConfig, parse_overrides(overrides), "the settings")
    for key in sorted(config.data.model_fields_set):
        if key.startswith(_LABEL_KEYS):
            raise HarjaxError(f"data.{key}", "summarise reads no labels", "Leave it out.")
        if key in ("path", "sets"):
            raise HarjaxError(f"data.{key}", "the files are arguments", "Leave it out.")
    plot = plot and plot.absolute()
    tables, recipe = partial(_tables, config, per, plot), repr((config, per, plot))
    task = Task(tables, recipe, config.data, config.data, always_writes_subject=True)
    return process(task, paths, out, cluster, quality)


def _tables(
    config: SummaryConfig,
    per: str,
    plot: Path | None,
    track: Track,
    name: str,
    quality_row: QualityRow,
) -> Iterator[pl.DataFrame]:
    try:
        wear = wear_of(track, config.data, config.non_wear, quality_row)
    except NoAccelerometerError:
        raise _without_accelerometer(track) from None
    sensor, notes = _wrist_sensor(wear)
    error_mg = quality_row.get("calibration_error_mg") or 0
    if error_mg >= _NOTABLE_ERROR_MG and not config.data.calibrate:
        text = "at rest it reads 10 mg or more off 1 g, which biases ENMO (see data.calibrate)"
        notes.append(Note(track.name, text))
    track, notes = wear.track, wear.notes + notes
    quality_row["notes"] = [note.text for note in notes if note.place == track.name]
    say(notes)

    measured = []
    for person in people_of(wear.recordings):
        pairs = [
            (recording, non_wear_s)
            for recording, non_wear_s in zip(wear.recordings, wear.non_wear_s, strict=True)
            if recording.person == person
        ]
        first_s = min(recording.start_s for recording, _ in pairs)
        # With dates, epochs start on the clock's round times, as other tools' do.
        origin_s = 0.0 if track.clock.is_date else first_s
        of_person = [_measured(*pair, sensor, config.intensity, origin_s) for pair in pairs]
        measured += of_person
        if per == "day":
            frames = [_day_table(of_person, track, first_s)]
        else:
            frames = [_epoch_table(each, track) for each in of_person]
        for frame in frames:
            yield frame.with_columns(subject=pl.lit(as_text(person)))
    if plot:
        _draw(own_path(plot, name), track, measured)


def _without_accelerometer(track: Track) -> HarjaxError:
    return HarjaxError(
        track.name,
        f"its channels ({listed(track.channels, 6)}) hold no three axes of acceleration in a "
        "known unit",
        "Give data.unit, and name the axes as in data.rename={a: acc_x, b: acc_y, c: acc_z}.",
    )


def _wrist_sensor(wear: Wear) -> tuple[Accelerometer, list[Note]]:
    """The file's one accelerometer with gravity; or of several, the one named for the wrist."""
    track, (low_g, high_g) = wear.track, _GRAVITY_RANGE_G
    if not wear.sensors:
        raise _without_accelerometer(track)
    sizes_g = [
        float(np.median(np.linalg.norm(Spans.joined(each.spans).mean, axis=1)))
        for each in wear.sensors
    ]
    usable = [
        each for each, size in zip(wear.sensors, sizes_g, strict=True) if low_g < size < high_g
    ]
    if not usable:
        raise HarjaxError(
            track.name,
            f"its acceleration averages {sizes_g[0]:.2g} g, and ENMO needs gravity's 1 g in it",
            "Check data.unit and data.gain, or export the raw acceleration, with gravity.",
        )
    named = [each for each in usable if "wrist" in each.name.lower()] or usable
    if len(named) > 1:
        axes = ",".join(track.channels[column] for column in named[0].columns)
        cause = f"it has several accelerometers ({listed(each.name for each in named)})"
        raise HarjaxError(track.name, cause, f"Choose one, as in data.channels={axes}.")
    if len(wear.sensors) == 1:
        return named[0], []
    text = f"of its accelerometers, one was summarised (see data.channels): {named[0].name}"
    return named[0], [Note(track.name, text)]


def _measured(
    recording: Recording,
    non_wear_s: np.ndarray,
    sensor: Accelerometer,
    config: IntensityConfig,
    origin_s: float,
) -> _Measured:
    epochs = epochs_of(recording, sensor.columns, sensor.factor, config.epoch_s, origin_s)
    is_worn = ~is_within(_middles_s(epochs), non_wear_s)
    return _Measured(recording, epochs, config.intensity_of(epochs.enmo_mg), is_worn)


def _middles_s(epochs: Epochs) -> np.ndarray:
    return (epochs.edges_s[:-1] + epochs.edges_s[1:]) / 2


def _epoch_table(measured: _Measured, track: Track) -> pl.DataFrame:
    epochs, is_worn = measured.epochs, measured.is_worn
    intensity = np.where(is_worn, measured.intensity, len(INTENSITIES))
    columns = {
        "time": time_column(epochs.edges_s[:-1], track.clock),
        "duration_s": np.diff(epochs.edges_s).round(4),
        "enmo_mg": epochs.enmo_mg.round(3),
        "mad_mg": epochs.mad_mg.round(3),
        "intensity": pl.Series([*INTENSITIES, None], dtype=pl.String).gather(intensity),
        WORN_COLUMN: is_worn,
    }
    return pl.DataFrame(columns)


def _day_table(of_person: Sequence[_Measured], track: Track, first_s: float) -> pl.DataFrame:
    """The means and the minutes at each intensity are of the time when the device was worn."""
    totals: dict[str | int, np.ndarray] = {}
    for _, epochs, intensity, is_worn in of_person:
        is_at = intensity[:, None] == np.arange(len(INTENSITIES))
        while_worn = np.c_[epochs.enmo_mg, epochs.mad_mg, is_at] * is_worn[:, None]
        values = np.c_[is_worn, ~is_worn, while_worn]
        for day, sums in integrals_by_day(epochs.edges_s, values, track.clock, first_s).items():
            totals[day] = totals.get(day, 0) + sums
    days = sorted(totals)
    worn, not_worn, enmo, mad, *at_intensity = np.array([totals[day] for day in days]).T
    divisor = np.where(worn > 1e-6, worn, np.nan)
    columns = {
        "minutes_worn": worn,
        NON_WEAR_MINUTES_COLUMN: not_worn,
        "enmo_mg": enmo / divisor,
        "mad_mg": mad / divisor,
    }
    for name, minutes in zip(INTENSITIES, at_intensity, strict=True):
        columns[f"minutes_{name}"] = minutes
    rounded = {name: values.round(2) for name, values in columns.items()}
    return pl.DataFrame({"day": days, **rounded}, nan_to_null=True)


def _draw(path: Path, track: Track, measured: Sequence[_Measured]) -> None:
    from harjax.runs.report.actogram import save_timeline  # Matplotlib is slow to import.

    timelines = []
    for recording, epochs, intensity, is_worn in measured:
        one_hot = np.where(is_worn[:, None], np.eye(len(INTENSITIES))[intensity], np.nan)
        timelines.append(Timeline(one_hot, _middles_s(epochs), INTENSITIES, recording.span_s))
    recordings = [each.recording for each in measured]
    source = "The intensities follow from cut-points on ENMO."
    save_timeline(path, track.name, recordings, timelines, track.clock, source)
