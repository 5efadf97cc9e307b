"""Shoulder exercises recorded with a smartwatch. The data file ships in the seglearn package."""

import hashlib
import io
from collections.abc import Iterator, Sequence
from importlib.metadata import distribution

import numpy as np

from harjax.data.splits import SplitConfig
from harjax.datasets.benchmark import Benchmark, find
from harjax.errors import HarjaxError
from harjax.reading.archive import Entry
from harjax.reading.track import Track

_SHA256 = "eb122f23cdf06ef6bd6c6c5312958ec5cf9d038e2e6d457b8081662c75a42537"


def installed_path() -> str:
    """The path of the data file within the installed seglearn."""
    return str(distribution("seglearn").locate_file("seglearn/data/watch_dataset.npy"))


def read(entries: Sequence[Entry]) -> Iterator[Track]:
    """Yields a track for each person, exercise and arm."""
    entry, _ = find(entries, r"watch_dataset\.npy", "watch_dataset.npy")[0]
    content = entry.read()
    # The file is a pickle, which could run code: only the known bytes are ever loaded.
    if hashlib.sha256(content).hexdigest() != _SHA256:
        raise HarjaxError(
            entry.place,
            "this is not the file that seglearn 1.2.5 ships",
            "Leave data.path unset, and run `pip install --force-reinstall seglearn==1.2.5`.",
        )
    data = np.load(io.BytesIO(content), allow_pickle=True).item()
    columns = (data[key] for key in ("X", "y", "subject", "side"))
    for values, label, person, side in zip(*columns, strict=True):
        name = f"{person}-{WATCH.classes[label]}-{'right' if side else 'left'}"
        yield WATCH.track(name, person, values, label)


WATCH = Benchmark(
    name="watch",
    summary="7 shoulder exercises, 10 people, smartwatch",
    citation="Burns et al. 2018, arXiv:1802.01489",
    url="https://github.com/dmbee/seglearn",
    classes=("PEN", "ABD", "FEL", "IR", "ER", "TRAP", "ROW"),
    channels={"ax": "g", "ay": "g", "az": "g", "wx": "rad/s", "wy": "rad/s", "wz": "rad/s"},
    rate_hz=50,
    read=read,
    split=SplitConfig(test=("9", "10"), val=("7", "8")),
)
