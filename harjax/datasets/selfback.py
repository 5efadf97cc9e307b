"""selfBACK: the Axivity AX3 on the wrist."""

from collections.abc import Iterator, Sequence

from harjax.datasets.benchmark import UCI, XYZ, Benchmark, axes, csv_track, find
from harjax.reading.archive import Entry
from harjax.reading.track import Track


def read(entries: Sequence[Entry]) -> Iterator[Track]:
    """Yields a track for each person and activity."""
    pattern = rf"w/({'|'.join(SELFBACK.classes)})/(\d+)\.csv"
    for entry, match in find(entries, pattern, "selfBACK/w/jogging/026.csv"):
        activity, person = match[1].lower(), match[2]
        rows = csv_track(entry, XYZ, time_column="time", label_column="none")
        yield SELFBACK.adopt(rows, f"{person}-{activity}", person, SELFBACK.classes.index(activity))


SELFBACK = Benchmark(
    name="selfback",
    summary="9 activities, 33 people, wrist",
    citation="Sani et al. 2016, UCI Machine Learning Repository, dataset 521",
    url=UCI + "521/selfback.zip",
    classes=(
        *("downstairs", "upstairs", "jogging", "lying", "sitting", "standing"),
        *("walk_slow", "walk_mod", "walk_fast"),
    ),
    channels=axes("acc", "g"),
    rate_hz=100,
    read=read,
)
