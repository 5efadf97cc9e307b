"""Labelling files with a saved run."""

import logging
import os
from collections.abc import Iterator, Sequence
from functools import lru_cache, partial
from pathlib import Path

import polars as pl
from pydantic import NonNegativeInt

from harjax.data.config import DataConfig
from harjax.data.stream import Stream
from harjax.experiment.cluster import Cluster
from harjax.experiment.cohort import NoRowsError, Summary, Task, process
from harjax.experiment.config import with_absolute_paths
from harjax.methods.predictor import Predictor, TooShortError
from harjax.reading.assemble import configured
from harjax.reading.segments import segment_sparingly
from harjax.runs.folder import Run, load
from harjax.runs.predictions import Per, prediction_frames
from harjax.runs.report.figures import save, styled
from harjax.runs.report.timeline import timeline_figure
from harjax.settings import Overrides, Section, parse_overrides, validate

log = logging.getLogger(__name__)

# These say where the training labels were, or how those very files were laid out.
_NOT_INHERITED = {"path", "pattern", "intervals", "labels", "channels", "skip_lines", "sets"}
_NOT_INHERITED |= {"encoding", "delimiter", "decimal", "label_column", "people", "scheme"}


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
    _load(*model, digest := saved.digest(config.fold))  # A wrong name is refused before any file.
    data = reading_settings(saved.config.data, config.data)
    plot = plot and plot.absolute()
    tables = partial(_labelled, (*model, digest), data, per, plot)
    return process(
        Task(tables, repr((digest, *model[1:], per, plot)), data, config.data), paths, out, cluster
    )


def reading_settings(trained: DataConfig, given: DataConfig) -> DataConfig:
    """New files are read as the training files were, except where the user says otherwise."""
    inherited = trained.model_dump(exclude=_NOT_INHERITED)
    return DataConfig(**inherited | given.model_dump(exclude_unset=True))


@lru_cache(maxsize=1)
def _load(run: str, predictor: str | None, seed: int | None, fold: int, digest: str) -> Predictor:
    """A worker loads a model once for all its files; `digest` tells a retrained one."""
    return load(run, predictor, seed, fold)


def _labelled(
    model: tuple, data: DataConfig, per: Per, plot: Path | None, stream: Stream, name: str
) -> Iterator[pl.DataFrame]:
    predictor = _load(*model)
    stream = configured(stream, data).select(predictor.channels)
    stream, segments, notes = segment_sparingly(stream, data.max_gap_s)
    for note in notes:
        log.info(note)
    try:
        timelines = predictor.predict([each.recording for each in segments])
    except TooShortError as error:
        yield from prediction_frames(stream, [], [], predictor.classes, per)
        raise NoRowsError(error.place, error.cause, error.remedy) from None
    if short := sum(not len(each) for each in timelines):
        log.info(f"{stream.name}: {short} stretch(es) shorter than one window got no prediction")
    if plot:
        path = plot.with_suffix("") / f"{name}{plot.suffix}" if name else plot
        with styled():
            figure = timeline_figure([each.recording for each in segments], timelines, stream.clock)
            save(
                figure,
                path,
                stream.name,
                "The predicted band is model-labelled. White has no label.",
            )
    yield from prediction_frames(stream, segments, timelines, predictor.classes, per)
