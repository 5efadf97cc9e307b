"""USC-HAD. Person and activity come from the path, as some files' own fields are wrong."""

from collections.abc import Iterator, Sequence

from harjax.datasets.benchmark import (
    SEVEN_ONE_TWO,
    Benchmark,
    axes,
    check_shape,
    find,
    matlab_array,
)
from harjax.reading.archive import Entry
from harjax.reading.track import Track


def read(entries: Sequence[Entry]) -> Iterator[Track]:
    """Yields a track for each trial."""
    pattern = r"Subject(\d+)/(a([1-9]|1[0-2])t\d+)\.mat"
    for entry, match in find(entries, pattern, "Subject1/a1t1.mat"):
        person, trial, activity = match.groups()
        values = matlab_array(entry, "sensor_readings")
        check_shape(entry, values, (len(values), 6))
        yield USC_HAD.track(f"{person}-{trial}", person, values, int(activity) - 1)


USC_HAD = Benchmark(
    name="usc-had",
    summary="12 activities, 14 people, inertial unit on the hip",
    citation="Zhang and Sawchuk 2012, UbiComp, pages 1036 to 1043",
    url="https://sipi.usc.edu/had/USC-HAD.zip",
    classes=(
        *("walking forward", "walking left", "walking right", "upstairs", "downstairs"),
        *("running forward", "jumping up", "sitting", "standing", "sleeping"),
        *("elevator up", "elevator down"),
    ),
    channels=axes("acc", "g") | axes("gyro", "deg/s"),
    rate_hz=100,
    read=read,
    split=SEVEN_ONE_TWO,
)
