"""Labelling files with a saved run."""

import logging
import os
from collections.abc import Iterator, Sequence
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

import polars as pl
from pydantic import NonNegativeInt

from harjax.data.config import DataConfig
from harjax.data.stream import Note, Stream
from harjax.data.units import UNITS, standard_unit
from harjax.experiment.cluster import Cluster
from harjax.experiment.cohort import NoRowsError, Summary, Task, process
from harjax.experiment.config import with_absolute_paths
from harjax.methods.predictor import Predictor, TooShortError
from harjax.reading.assemble import segmented
from harjax.reading.notes import say
from harjax.runs.folder import Run, load
from harjax.runs.predictions import Per, prediction_frames
from harjax.runs.report.figures import save, styled
from harjax.runs.report.timeline import timeline_figure
from harjax.settings import Overrides, Section, merge, parse_overrides, validate

# These say where the training labels were, or how those very files were laid out.
_NOT_INHERITED = {"path", "pattern", "intervals", "labels", "channels", "skip_lines", "sets"}
_NOT_INHERITED |= {"encoding", "delimiter", "decimal", "label_column", "people", "scheme"}
_NOT_INHERITED |= {"format", "intervals_format", "intervals_offset_s", "memory_gb"}


class ModelChoice(Section):
    predictor: str | None = None
    seed: int | None = None
    fold: NonNegativeInt = 0


class PredictConfig(ModelChoice):
    data: DataConfig = DataConfig()


def label_files(
    run: str | os.PathLike[str],
    paths: Sequence[str],
    out: str,
    per: Per = "window",
    overrides: Overrides = (),
    cluster: Cluster = Cluster(),  # noqa: B008
    plot: Path | None = None,
) -> Summary:
    """Writes the predictions for all paths to one CSV, or to a folder of them.

    With several files, `plot` without its suffix is a folder that gets a plot for each.
    """
    config = validate(
        PredictConfig, with_absolute_paths(parse_overrides(overrides), Path()), "the settings"
    )
    saved = Run(run)
    model = (str(saved.path.absolute()), config.predictor, config.seed, config.fold)
    _load.cache_clear()
    # A wrong name is refused before any file.
    predictor = _load(*model, digest := saved.digest(config.fold))
    data = reading_settings(saved.reading, config.data)
    data = data.model_copy(update={"channels": data.channels or predictor.channels})
    plot = plot and plot.absolute()
    tables = partial(_labelled, (*model, digest), data, per, plot)
    return process(
        Task(tables, repr((digest, *model[1:], per, plot)), data, config.data), paths, out, cluster
    )


def reading_settings(trained: DataConfig, given: DataConfig) -> DataConfig:
    """New files are read as the training files were, except where the user says otherwise."""
    inherited = for_new_files(trained.model_dump(exclude=_NOT_INHERITED))
    changes = given.model_dump(exclude_unset=True)
    if isinstance(unit := inherited["unit"], str) and isinstance(changes.get("unit"), dict):
        inherited["unit"] = {UNITS[standard_unit(unit) or "g"].sensor: unit}
    own = {key: value for key, value in changes.items() if key not in ("unit", "gain") or not value}
    return DataConfig(**merge(inherited, changes) | own)


def for_new_files(settings: dict[str, Any]) -> dict[str, Any]:
    """A run's `data` settings, with its rate only for those new files that have no clock."""
    if not settings["rate_hz"] or (settings["time_column"] or "").lower() == "none":
        return settings
    return settings | {"rate_hz": None, "fallback_rate_hz": settings["rate_hz"]}


@lru_cache(maxsize=1)
def _load(run: str, predictor: str | None, seed: int | None, fold: int, digest: str) -> Predictor:
    """A worker loads a model once for all its files; `digest` tells a retrained one."""
    return load(run, predictor, seed, fold)


def _labelled(
    model: tuple, data: DataConfig, per: Per, plot: Path | None, stream: Stream, name: str
) -> Iterator[pl.DataFrame]:
    predictor = _load(*model)
    stream, segments, notes = segmented(stream, data)
    say(notes)
    recordings = [each.recording for each in segments]
    say((each.note for each in predictor.check(recordings, data.gain)), logging.WARNING)
    try:
        timelines = predictor.timelines(recordings)
    except TooShortError as error:
        yield from prediction_frames(stream, [], [], predictor.classes, per)
        raise NoRowsError(error.place, error.cause, error.remedy) from None
    if short := sum(not len(each) for each in timelines):
        say([Note(stream.name, f"{short} stretch(es) shorter than one window got no prediction")])
    if plot:
        path = plot.with_suffix("") / f"{name}{plot.suffix}" if name else plot
        with styled():
            figure = timeline_figure(recordings, timelines, stream.clock)
            save(
                figure,
                path,
                stream.name,
                "The predicted band is model-labelled. White has no label.",
            )
    yield from prediction_frames(stream, segments, timelines, predictor.classes, per)
