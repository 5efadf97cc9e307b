"""`harjax review`: from a run, and perhaps unlabelled files, to a list of stretches and a page."""

import logging
import os
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import polars as pl

from harjax.cohort.annotations import (
    Source,
    annotation_place,
    labelled_bouts,
    write_interface,
    write_people,
)
from harjax.cohort.jobs import jobs_of
from harjax.cohort.predictions import time_column
from harjax.cohort.wear import NoAccelerometerError, wear_of
from harjax.data.names import in_set
from harjax.data.recording import Recording, extended_classes
from harjax.data.wear import NonWearConfig
from harjax.datasets import datasets_of, load_tracks
from harjax.errors import HarjaxError, muted
from harjax.experiment.out_of_fold import training_data
from harjax.experiment.presets import with_absolute_paths
from harjax.experiment.review import Review, ReviewConfig, suspect_labels, worth_labelling
from harjax.export.annotations import Annotated, Annotation, check_one_clock, is_annotation_path
from harjax.metrics.label_errors import Flagged
from harjax.paths import below, expanded
from harjax.reading.assemble import with_rate
from harjax.reading.config import DataConfig
from harjax.reading.notes import each_kind_once, say
from harjax.reading.track import Clock, Track
from harjax.runs.applying import reading_settings
from harjax.runs.folder import Run
from harjax.runs.report.review import MAX_SHOWN, describe, write_review_page
from harjax.settings import Overrides, Switch, merge, parse_overrides, validate
from harjax.spreadsheet import has_header, write_rows

log = logging.getLogger(__name__)

_PLAIN_SECONDS = Source(Clock(), {"": 0.0})
_ONLY_FOR_FILES = ("predictor", "fold", "stretch_s", "non_wear")


class FileReviewConfig(ReviewConfig):
    non_wear: Switch[NonWearConfig] = NonWearConfig()


class Written(NamedTuple):
    """How many stretches were listed and where, and the errors of files that were left out."""

    rows: int
    place: str
    page: Path
    failures: list[HarjaxError]


@each_kind_once()
def review_files(
    run: str | os.PathLike[str],
    paths: Sequence[str],
    out: str,
    minutes: float | None = None,
    overrides: Overrides = (),
) -> Written:
    """Reviews a run's training labels, or chooses what to label in other files.

    Args:
        run: The run folder.
        paths: Unlabelled files, folders or archives. With none, the training data is reviewed.
        out: A .csv for a table, .eaf for ELAN or .json for Label Studio. The page is beside it.
        minutes: As for `harjax.review`.
        overrides: The settings of `FileReviewConfig`.
    """
    changes = with_absolute_paths(parse_overrides(overrides), Path())
    config, saved = validate(FileReviewConfig, changes, "the settings"), Run(run)
    target = expanded(out)
    if target.suffix.lower() != ".csv" and not is_annotation_path(target):
        remedy = "End it with .csv, with .eaf for ELAN, or with .json for Label Studio."
        raise HarjaxError(out, "its name says nothing of its format", remedy)
    if target.suffix.lower() == ".csv":
        _check_not_in_use(target)
    if paths:
        files = _Unlabelled(saved, paths, config, target)
        found = worth_labelling(saved, files, minutes, config)
        sources, failures, title = files.sources, files.failures, "What to label next"
    else:
        for key in config.model_fields_set.intersection(_ONLY_FOR_FILES):
            raise HarjaxError(key, "it applies to unlabelled files", "Name some, or leave it out.")
        settings = merge(saved.reading.model_dump(mode="json"), changes.get("data", {}))
        reading = validate(DataConfig, settings, "the settings")
        found = suspect_labels(saved, training_data(saved, reading, None), minutes, config.seed)
        sources, failures, title = _sources_of(reading), [], "Labels to check"
    table = _table(found, sources)
    if is_annotation_path(target):
        is_single = _write_annotations(target, found, sources, are_labelled=not paths)
        out = annotation_place(out, is_single)
    else:
        write_rows(target, table.columns, table.to_dicts())
    page = target.with_suffix(".html")
    places = [_place(row) for row in table.head(MAX_SHOWN).iter_rows(named=True)]
    write_review_page(page, title, found.flagged, places, found.timelines)
    return Written(len(table), out, page, failures)


def _check_not_in_use(table: Path) -> None:
    """Refuses another file; and a list of stretches to label, once someone has begun to."""
    if not table.is_file() or not table.stat().st_size:
        return
    if not has_header(table, ("file", "start", "end", "label", "suggested")):
        raise HarjaxError(table, "it exists, and is no table of review", "Give another --out.")
    try:
        rows = pl.read_csv(table, columns=["label", "reason"], infer_schema=False).drop_nulls()
        is_edited = rows["reason"].is_in(["uncertain", "novel"]).any()
    except pl.exceptions.PolarsError:
        is_edited = True
    if is_edited:
        raise HarjaxError(table, "someone has written labels into it", "Give another --out.")


class _Unlabelled:
    """Reads files as `predict` does, and yields each recording with its non-wear.

    Attributes:
        sources: By the name that its recordings have, each file that has been read.
        failures: The errors of the others.
    """

    def __init__(self, run: Run, paths: Sequence[str], config: FileReviewConfig, out: Path) -> None:
        self.config, self.predictor = config, run.predictor(config.predictor, config.seed, 0)
        data = reading_settings(run.reading, config.data)
        self.data = data.model_copy(update={"channels": data.channels or self.predictor.channels})
        self.jobs, self.failures = jobs_of(paths, self.data, config.data, exclude=out)
        self.sources: dict[str, Source] = {}

    def __iter__(self) -> Iterator[tuple[Recording, np.ndarray]]:
        uses = Counter(name for job in self.jobs for name in job.names[:1])
        for job in self.jobs:
            try:
                for title, track in job.tracks(self.data, self.config.data):
                    if uses[track.name] > 1:  # Files of one name, in different arguments.
                        track = replace(track, name=title)
                    yield from self._recordings_of(track)
            except HarjaxError as error:
                self.failures.append(error)
        if not self.sources and self.failures:
            raise self.failures[0]
        for failure in self.failures:
            log.warning(failure)

    def _recordings_of(self, track: Track) -> Iterator[tuple[Recording, np.ndarray]]:
        units = dict(zip(self.predictor.channels, self.predictor.preprocessor.units, strict=True))
        try:
            wear = wear_of(track, self.data, self.config.non_wear, {}, units)
        except NoAccelerometerError:
            if "non_wear" in self.config.model_fields_set:
                raise
            wear = wear_of(track, self.data, None, {}, units)
        say(wear.notes)
        findings = self.predictor.check(wear.worn, self.data.gain)
        say((each.note for each in findings), logging.WARNING)
        self.sources[track.name] = Source.of(wear.track)
        return zip(wear.recordings, wear.non_wear_s, strict=True)


def _sources_of(reading: DataConfig) -> dict[str, Source]:
    """The clocks of a run's own files, which recordings do not keep. A benchmark has seconds."""
    sources = {}
    for key, dataset in datasets_of(reading):
        if dataset.name == "files":
            with muted("harjax"):
                for track in load_tracks(dataset.model_copy(update={"intervals": None})):
                    name = in_set(key, track.name) if key else track.name
                    sources[name] = Source.of(with_rate(track, dataset))._replace(dataset=key)
    return sources


def _table(found: Review, sources: Mapping[str, Source]) -> pl.DataFrame:
    """`Review.to_frame`, with each file's times as that file writes them."""
    table = found.to_frame().with_row_index("rank")
    parts = []
    for (name,), rows in table.group_by("file"):
        clock = sources.get(str(name), _PLAIN_SECONDS).clock
        times = {key: time_column(rows[key].to_numpy(), clock) for key in ("start", "end")}
        parts.append(rows.with_columns(**times).cast(dict.fromkeys(times, pl.String)))
    return (pl.concat(parts).sort("rank") if parts else table).drop("rank")


def _place(row: Mapping[str, object]) -> str:
    person = f", person {row['subject']}" if row["subject"] else ""
    segment = f", segment {row['segment']}" if row["segment"] not in (None, 1) else ""
    return f"{row['file']}{person}{segment}: {row['start']} to {row['end']}"


def _write_annotations(
    out: Path, found: Review, sources: Mapping[str, Source], are_labelled: bool
) -> bool:
    """Returns whether there was only one input.

    Labelled data is written whole, so that the corrected files can take the place of its labels.
    """
    flagged: dict[tuple[str, str], list[Flagged]] = defaultdict(list)
    for each in found.flagged:
        flagged[each.recording.name, each.recording.person].append(each)
    groups: dict[tuple[str, str], list[Recording]] = defaultdict(list)
    for recording in found.recordings:
        if are_labelled or (recording.name, recording.person) in flagged:
            groups[recording.name, recording.person].append(recording)
    classes = extended_classes(next(iter(found.timelines.values())).classes, found.recordings)
    by_file: dict[str, list[Annotated]] = defaultdict(list)
    for (name, person), recordings in groups.items():
        check_one_clock(recordings)
        own = flagged[name, person]
        if are_labelled:
            labels, spans_s = [bout for each in recordings for bout in labelled_bouts(each)], None
        else:
            # The model is unsure of them, so finer bouts would be mostly noise.
            labels = [Annotation(each.start_s, each.end_s, each.suggested) for each in own]
            spans_s = sorted((each.start_s, each.end_s) for each in own)
        source = sources.get(name, _PLAIN_SECONDS)
        recordings = list(map(source.as_read, recordings))
        first_s, remarks = source.origin_s(recordings[0].person), list(map(_remark, own))
        by_file[name].append(Annotated(recordings, first_s, classes, labels, remarks, spans_s))
    is_single = len({each.name for each in found.recordings}) == 1
    stems = Counter(_stem(name).casefold() for name in by_file)
    for name, annotated in by_file.items():
        stem = _stem(name) if stems[_stem(name).casefold()] == 1 else below(name)
        write_people(out, "" if is_single else stem, annotated)
    write_interface(out, classes, found.recordings[0].channels)
    return is_single


def _stem(name: str) -> str:
    return below(os.path.splitext(name.removesuffix(".gz"))[0])  # noqa: PTH122


def _remark(flagged: Flagged) -> Annotation:
    """That on a shifted recording marks only its first second, to leave room for the others."""
    end_s = flagged.start_s + 1 if flagged.shift_s else flagged.end_s
    return Annotation(flagged.start_s, end_s, f"{describe(flagged)} ({flagged.score:.2f})")
