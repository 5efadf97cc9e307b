"""Leotta et al. 2021 (Act_cp): the wrist device. Label 0, OTHER, is unlabelled.

Dataverse serves each table as the original .csv or as its own tab-separated .tab.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from harjax.datasets.benchmark import (
    Benchmark,
    axes,
    check_shape,
    csv_track,
    decode_labels,
    find,
)
from harjax.reading.archive import Entry
from harjax.reading.track import Track


def read(entries: Sequence[Entry]) -> Iterator[Track]:
    """Yields a track for each person."""
    columns = [f"Accelerometer {axis}" for axis in "XYZ"]
    for person, entry in _tables(entries, "X").items():
        label_file = _tables(entries, "Y", person)[person]
        values = csv_track(entry, columns, time_column="none").values
        codes = csv_track(label_file, ["label"], time_column="none").values
        check_shape(label_file, codes, (len(values), 1))
        labels = decode_labels(
            np.nan_to_num(codes[:, 0]), range(1, 18), label_file, unlabelled=(0,)
        )
        yield LEOTTA.track(f"wrist-{person}", person, values, labels)


def _tables(entries: Sequence[Entry], kind: str, person: str | None = None) -> dict[str, Entry]:
    """By person, the signal (X) or the labels (Y). Of a table in both forms, the .csv is taken."""
    number = person or r"\d+"
    example = f"wrist/wrist_{kind}_{person or '01'}.csv or .tab"
    tables: dict[str, Entry] = {}
    for entry, match in find(entries, rf"wrist_{kind}_({number})\.(csv|tab)", example):
        if match[1] not in tables or match[2].lower() == "csv":
            tables[match[1]] = entry
    return tables


LEOTTA = Benchmark(
    name="leotta",
    summary="17 activities of daily living, 8 people, wrist",
    citation="Leotta, Fasciglione and Verri 2021, doi:10.7910/DVN/G23QTS",
    url="https://dataverse.harvard.edu/dataset.xhtml?persistentId=doi:10.7910/DVN/G23QTS",
    classes=(
        *("RELAX", "KEYBOARD_WRITING", "LAPTOP", "HANDWRITING", "HANDWASHING", "FACEWASHING"),
        *("TEETHBRUSH", "SWEEPING", "VACUUMING", "EATING", "DUSTING", "RUBBING", "DOWNSTAIRS"),
        *("WALKING", "WALKING_FAST", "UPSTAIRS_FAST", "UPSTAIRS"),
    ),
    channels=axes("acc", "g"),
    rate_hz=256,
    read=read,
    manual=True,
)
