"""UniMiB-SHAR: activities and falls, cut into windows. Each is one recording of 151 samples."""

from collections.abc import Iterator, Sequence

from harjax.datasets.benchmark import (
    SEVEN_ONE_TWO,
    Benchmark,
    axes,
    check_shape,
    decode_labels,
    find,
    matlab_array,
)
from harjax.errors import HarjaxError
from harjax.reading.archive import Entry
from harjax.reading.track import Track

_LENGTH = 151


def read(entries: Sequence[Entry]) -> Iterator[Track]:
    """Yields a (151, 3) track for each window."""
    data_file, label_file = (
        find(entries, rf"{name}\.mat", f"data/{name}.mat")[0][0]
        for name in ("acc_data", "acc_labels")
    )
    data, table = matlab_array(data_file, "acc_data"), matlab_array(label_file, "acc_labels")
    if data.shape[1] == 51:
        cause = "this is the 2016 release, whose windows have 51 samples"
        raise HarjaxError(data_file.place, cause, f"Use the later one, from {UNIMIB.url}")
    check_shape(data_file, data, (len(data), 3 * _LENGTH))
    check_shape(label_file, table, (len(data), 3))
    labels = decode_labels(table[:, 0], range(1, 18), label_file)
    for row, window in enumerate(data.reshape(-1, 3, _LENGTH)):
        yield UNIMIB.track(f"window-{row + 1}", table[row, 1], window.T, labels[row])


UNIMIB = Benchmark(
    name="unimib",
    summary="9 activities and 8 falls, 30 people, phone in a pocket, cut into windows",
    citation="Micucci et al. 2017, Applied Sciences 7(10):1101",
    url="https://www.dropbox.com/s/raw/x2fpfqj0bpf8ep6/UniMiB-SHAR.zip",
    classes=(
        *("StandingUpFS", "StandingUpFL", "Walking", "Running", "GoingUpS", "Jumping"),
        *("GoingDownS", "LyingDownFS", "SittingDown", "FallingForw", "FallingRight"),
        *("FallingBack", "HittingObstacle", "FallingWithPS", "FallingBackSC", "Syncope"),
        "FallingLeft",
    ),
    channels=axes("acc", "m/s^2"),
    rate_hz=50,
    read=read,
    defaults={"window.length_s": _LENGTH / 50},
    split=SEVEN_ONE_TWO,
)
