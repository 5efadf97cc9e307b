"""Labelling files with a saved run."""

import logging
import os
from collections.abc import Iterator, Sequence
from pathlib import Path

import polars as pl
from pydantic import NonNegativeInt

from harjax.data.archive import ARCHIVES, entries_of
from harjax.data.assemble import configured
from harjax.data.config import DataConfig
from harjax.data.files.folder import read_streams
from harjax.data.segments import segment
from harjax.data.stream import Stream
from harjax.datasets import benchmark_of
from harjax.datasets.benchmark import NotThisDatasetError
from harjax.errors import HarjaxError
from harjax.methods.predictor import Predictor, TooShortError
from harjax.runs.folder import Run, load
from harjax.runs.predictions import Per, append_csv, as_text, prediction_frames
from harjax.settings import Overrides, Section, parse_overrides, validate
from harjax.storage import atomic

log = logging.getLogger(__name__)

# These say where the training labels were, or how those very files were laid out.
_NOT_INHERITED = {"path", "pattern", "intervals", "labels", "channels", "skip_lines"}
_NOT_INHERITED |= {"encoding", "delimiter", "decimal", "label_column", "people"}


class PredictConfig(Section):
    predictor: str | None = None
    seed: int | None = None
    fold: NonNegativeInt = 0
    data: DataConfig = DataConfig()


def label_files(
    run: str | os.PathLike[str],
    paths: Sequence[str],
    out: Path,
    per: Per = "window",
    overrides: Overrides = (),
) -> int:
    """Writes one CSV for all paths, whole or not at all. Returns its number of rows."""
    config = validate(PredictConfig, parse_overrides(overrides), "the settings")
    predictor = load(run, config.predictor, config.seed, config.fold)
    data = reading_settings(Run(run).config.data, config.data)
    if out.is_dir() or any(out.resolve() == Path(path).resolve() for path in paths):
        raise HarjaxError(out, "it is an input or a folder", "Give a new file name to --out.")
    several = len(paths) > 1 or not Path(paths[0]).is_file() or paths[0].lower().endswith(ARCHIVES)
    rows, too_short = 0, None
    with atomic(out) as scratch, scratch.open("wb") as file:
        for path in paths:
            for stream in streams_at(path, data, given=config.data):
                if Path(path, stream.name).resolve() == out.resolve():
                    raise HarjaxError(out, "it is one of the inputs", "Write it to another folder.")
                frames, too_short = _labelled(stream, predictor, data, per)
                if too_short and not several:
                    raise too_short
                if too_short:
                    log.warning(too_short)
                name = path if Path(path).name == stream.name else Path(path, stream.name)
                subject = ["subject"] if several or len(set(stream.people)) > 1 else []
                for frame in frames:
                    if several:
                        frame = frame.with_columns(file=pl.lit(as_text(str(name))))
                    append_csv(file, frame.select(pl.exclude("subject"), *subject))
                    rows += len(frame)
        if too_short and not rows:
            raise too_short
    return rows


def reading_settings(trained: DataConfig, given: DataConfig) -> DataConfig:
    """New files are read as the training files were, except where the user says otherwise."""
    inherited = trained.model_dump(exclude=_NOT_INHERITED)
    return DataConfig(**inherited | given.model_dump(exclude_unset=True))


def streams_at(path: str, data: DataConfig, given: DataConfig) -> Iterator[Stream]:
    """Reads a benchmark's own files with its reader, and anything else as the user's files."""
    with entries_of(path) as entries:
        if benchmark := benchmark_of(data):
            try:
                yield from benchmark.read_all(entries)
                return
            except NotThisDatasetError:
                if "name" in given.model_fields_set:
                    raise
        strict = any(key.endswith("_column") for key in given.model_fields_set)
        yield from read_streams(entries, data, path, strict)


def _labelled(
    stream: Stream, predictor: Predictor, data: DataConfig, per: Per
) -> tuple[Iterator[pl.DataFrame], HarjaxError | None]:
    stream = configured(stream, data).select(predictor.channels)
    segments, notes = segment(stream, data.max_gap_s)
    for note in notes:
        log.info(note)
    try:
        timelines, failure = predictor.predict([each.recording for each in segments]), None
    except TooShortError as error:
        segments, timelines, failure = [], [], error
    if short := sum(not len(each) for each in timelines):
        log.info(f"{stream.name}: {short} stretch(es) shorter than one window got no prediction")
    return prediction_frames(stream, segments, timelines, predictor.classes, per), failure
