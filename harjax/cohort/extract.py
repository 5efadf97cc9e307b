"""Writing the preprocessed signal of files, or their window features, as a config describes."""

import os
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import polars as pl

from harjax.cohort.cluster import Cluster
from harjax.cohort.predictions import time_column
from harjax.cohort.process import NoRowsError, Summary, Task, process
from harjax.data.chunking import window_pieces
from harjax.data.preprocess import Preprocessor
from harjax.data.recording import Recording
from harjax.data.windows import Window, labels_at, window_starts
from harjax.errors import HarjaxError
from harjax.fitting.presets import ConfigSource, load_with_given
from harjax.fitting.unused import find_lacking, find_unused_in_extraction, warn_of_unused
from harjax.methods.config import Config
from harjax.methods.shared.tabular import TabularConfig
from harjax.outputs import kinds
from harjax.paths import expanded
from harjax.reading.assemble import segmented
from harjax.reading.channel_sets import ChannelSurvey
from harjax.reading.config import DataConfig
from harjax.reading.notes import say
from harjax.reading.track import Note, Track
from harjax.settings import Overrides, flatten, parse_overrides, validate
from harjax.spreadsheet import as_text

_SAMPLE = Window(1, 1, 1, "last")


def extract(
    source: ConfigSource,
    paths: Sequence[str],
    out: str,
    features: bool,
    overrides: Overrides = (),
    cluster: Cluster = Cluster(),  # noqa: B008
    force: bool = False,
) -> Summary:
    """Writes the preprocessed signal of files, or their window features, as CSV.

    Args:
        source: A preset's name, a config file or a mapping.
        paths: Files, folders or archives.
        out: A CSV file, or a folder for one CSV for each input.
        features: Whether to write a row for each training window. Otherwise there is one for each
            sample, in physical units.
        overrides: Changes to the config.
        cluster: Where to run.
        force: Whether to replace a file that harjax did not write.

    Returns:
        The numbers of rows and files written, and the errors of the files that failed.
    """
    config, written = load_with_given(source, overrides)
    tabular = config if features and isinstance(config, TabularConfig) else None
    if features and not tabular:
        cause = f"method {config.method} has no features"
        raise HarjaxError(source, cause, "Start from the preset hierarchical or confadaboost.")
    given = flatten(parse_overrides(overrides))
    # A config file is for training too, so of its keys only those that nothing has are named.
    given = {key: written[key] for key in find_lacking(config, written)} | given
    warn_of_unused(given, find_unused_in_extraction(config, given, features))
    data_overrides = validate(
        DataConfig, parse_overrides(overrides).get("data", {}), "the settings"
    )
    task = Task(
        partial(_tables, config, tabular), repr((config, features)), config.data, data_overrides
    )
    task = task._replace(
        always_writes_subject=not features,  # So that it reads back as it was.
        kind=kinds.FEATURES if features else kinds.SIGNAL,
        inputs=[expanded(source)] if isinstance(source, str | os.PathLike) else [],
        force=force,
    )
    return process(task, paths, out, cluster)


def _tables(
    config: Config, tabular: TabularConfig | None, track: Track, *_: object
) -> Iterator[pl.DataFrame]:
    track, segments, notes = segmented(track, config.data)
    say(notes)
    survey = ChannelSurvey(config.data)
    survey.add(track)
    recordings, left_out = survey.without_codes([each.recording for each in segments])
    say(Note(track.name, text) for text in left_out)
    preprocessor = Preprocessor.unscaled(recordings, config.preprocess)
    window = tabular.build_window_at(preprocessor.rate_hz) if tabular else _SAMPLE
    is_local, rows = not tabular or tabular.is_local(preprocessor.outputs), 0
    for recording in recordings:
        pieces: Iterable[Recording]
        if is_local:
            pieces = window_pieces(preprocessor, recording, window.length, window.step)
        else:
            pieces = [preprocessor.physical(replace(recording, labels=None))]
        for piece in pieces:
            starts = window_starts(len(piece), window.length, window.step)
            if not len(starts):
                continue
            if tabular:
                extract = tabular.build_features(preprocessor.rate_hz)
                x, names = extract(piece, starts, window.length)
            else:
                x, names = piece.signal, _with_units(piece)
            time_s = piece.start_s + (starts + window.anchor) / piece.rate_hz
            leading = {
                "time": time_column(time_s, track.clock),
                "label": _labels(recording, time_s, window, piece.rate_hz),
            }
            table = pl.DataFrame(x, [as_text(name) for name in names], orient="row")
            yield (
                pl.DataFrame(leading)
                .hstack(table)
                .with_columns(subject=pl.lit(as_text(piece.person)))
            )
            rows += len(starts)
    if not rows:
        cause = f"no stretch without a gap fills a window of {window.length} samples"
        raise NoRowsError(track.name, cause, "Shorten window.length_s.")


def _with_units(recording: Recording) -> list[str]:
    pairs = zip(recording.channels, recording.units, strict=True)
    return [f"{name} ({unit})" if unit else name for name, unit in pairs]


def _labels(recording: Recording, time_s: np.ndarray, window: Window, rate_hz: float) -> pl.Series:
    """The raw recording's label for each window, whose anchor is at `time_s`."""
    majority_s = window.length / rate_hz if window.label == "majority" else 0.0
    codes = labels_at(recording, recording.labels_in(recording.classes), time_s, majority_s)
    names = pl.Series([as_text(name) for name in recording.classes] + [None], dtype=pl.String)
    return names.gather(codes % len(names))
