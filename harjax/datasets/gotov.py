"""GOTOV: daily activities of older adults, from up to three GENEActiv devices joined on time."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from harjax.data.names import tidy
from harjax.data.splits import SplitConfig
from harjax.datasets.benchmark import XYZ, Benchmark, axes, csv_track, find
from harjax.errors import listed
from harjax.reading.archive import Entry
from harjax.reading.config import DataConfig
from harjax.reading.join import join
from harjax.reading.track import Track

_PLACES = ("ankle", "chest", "wrist")
# The ConvBoost paper leaves these people out, as they did not wear every device throughout.
_INCOMPLETE = {"2", "3", "4", "12", "19", "23"}


def _files(entries: Sequence[Entry]) -> dict[str, dict[str, Entry]]:
    pattern = r"GOTOV(\d+)-GENEActiv-(ankle|chest|wrist)\.csv"
    files: dict[str, dict[str, Entry]] = {}
    for entry, match in find(entries, pattern, "GOTOV05/GOTOV05-GENEActiv-wrist.csv"):
        files.setdefault(tidy(match[1]), {})[match[2].lower()] = entry
    return files


def _joined(benchmark: Benchmark, person: str, files: Sequence[Entry]) -> Track:
    tracks = [csv_track(entry, XYZ, time_column="time", time_unit="ms") for entry in files]
    joined = tracks[0] if len(tracks) == 1 else join(tracks, DataConfig().max_gap_s)
    labels = np.full(len(joined), -1) if joined.labels is None else joined.labels
    track = benchmark.adopt(joined, f"GOTOV{person:0>2}", person, labels)
    return replace(track, classes=joined.classes)


def read(entries: Sequence[Entry]) -> Iterator[Track]:
    """Yields a track for each person who wore all three devices."""
    people = {
        person: files for person, files in _files(entries).items() if person not in _INCOMPLETE
    }
    lacking = [person for person, files in people.items() if len(files) < len(_PLACES)]
    notes = [f"person {listed(lacking)} lacks a device, and is left out"] if lacking else []
    for person, files in people.items():
        if person not in lacking:
            yield _joined(GOTOV, person, [files[place] for place in _PLACES]).with_notes(*notes)
            notes = []


def read_wrist(entries: Sequence[Entry]) -> Iterator[Track]:
    """Yields a track for each person who wore the wrist device."""
    for person, files in _files(entries).items():
        if "wrist" in files:
            yield _joined(GOTOV_WRIST, person, [files["wrist"]])


GOTOV = Benchmark(
    name="gotov",
    summary="16 activities, 29 older adults, ankle, chest and wrist",
    citation="Paraschiakos et al. 2020, 4TU.ResearchData, article 12716081",
    url="https://data.4tu.nl/ndownloader/items/f9bae0cd-ec4e-4cfb-aaa5-41bd1c5554ce/versions/2",
    classes=(
        *("syncJumping", "standing", "step", "lyingDownLeft", "lyingDownRight", "sittingSofa"),
        *("sittingCouch", "sittingChair", "walkingStairsUp", "dishwashing", "stakingShelves"),
        *("vacuumCleaning", "walkingSlow", "walkingNormal", "walkingFast", "cycling"),
    ),
    channels={name: unit for place in _PLACES for name, unit in axes(f"{place}_acc", "g").items()},
    rate_hz=85.7,
    read=read,
    split=SplitConfig(test=("6", "17", "28", "33", "35"), val=("9", "13", "20", "30", "31")),
)
GOTOV_WRIST = replace(
    GOTOV,
    name="gotov-wrist",
    summary="GOTOV's wrist alone, for everyone who wore it",
    channels=axes("acc", "g"),
    read=read_wrist,
    variant_of="gotov",
)
