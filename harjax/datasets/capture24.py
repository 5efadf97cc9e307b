"""Capture-24: a day of free living for each person, in six classes or as annotated."""

import csv
from collections.abc import Iterator, Sequence
from dataclasses import replace

from harjax.data.recording import UNLABELLED, recode
from harjax.data.stream import Stream
from harjax.data.text import decode
from harjax.datasets.benchmark import FRESH_COPY, XYZ, Benchmark, axes, csv_stream, find
from harjax.errors import HarjaxError, listed
from harjax.reading.archive import Entry

_SCHEME = "label:Willetts2018"


def read_annotations(entries: Sequence[Entry]) -> Iterator[Stream]:
    for entry, match in find(entries, r"(P\d+)\.csv(?:\.gz)?", "capture24/P001.csv.gz"):
        rows = csv_stream(entry, XYZ, time_column="time", label_column="annotation", delimiter=",")
        labels = UNLABELLED if rows.labels is None else rows.labels
        yield replace(CAPTURE24.adopt(rows, match[1], match[1], labels), classes=rows.classes)


def read(entries: Sequence[Entry]) -> Iterator[Stream]:
    name = "annotation-label-dictionary.csv"
    entry, _ = find(entries, rf"[^/]*{name}", name)[0]
    lines = csv.DictReader(decode(entry.read(), entry.place)[0].splitlines())
    if not {"annotation", _SCHEME} <= set(lines.fieldnames or ()):
        raise HarjaxError(entry.place, f"it lacks the column annotation or {_SCHEME}", FRESH_COPY)
    dictionary = {line["annotation"].strip(): line[_SCHEME] for line in lines}
    for stream in read_annotations(entries):
        names = [dictionary.get(annotation.strip(), "") for annotation in stream.classes]
        if unknown := [a for a, name in zip(stream.classes, names, strict=True) if not name]:
            stream = stream.noting(f"not in the dictionary, so unlabelled: {listed(unknown, 3)}")
        labels = None if stream.labels is None else recode(stream.labels, names, CAPTURE24.classes)
        yield replace(stream, labels=labels, classes=CAPTURE24.classes)


CAPTURE24 = Benchmark(
    name="capture24",
    summary="6 classes of free living (Willetts 2018), 151 people, wrist",
    citation="Chan Chang and Doherty 2021, Oxford University Research Archive",
    url="https://ora.ox.ac.uk/objects/uuid:99d7c092-d865-4a19-b096-cc16440cd001/download_file"
    "?file_format=&safe_filename=capture24.zip&type_of_work=Dataset",
    classes=("sleep", "sit-stand", "mixed", "walking", "vehicle", "bicycling"),
    channels=axes("acc", "g"),
    rate_hz=100,
    read=read,
)
CAPTURE24_ANNOTATIONS = replace(
    CAPTURE24,
    name="capture24-annotations",
    summary="Capture-24 with each of its annotations as a class",
    classes=(),
    read=read_annotations,
    variant_of="capture24",
)
