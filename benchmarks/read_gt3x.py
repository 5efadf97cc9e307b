"""Reading a generated week of .gt3x at 100 Hz: python benchmarks/read_gt3x.py

Each generation is read in a fresh process, whose whole peak memory is taken (Linux only).
"""

import json
import subprocess
import sys
import tempfile
import time
import zipfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from read_csv import memory_mb
from timing import processor

from harjax import read

RATE_HZ, HOURS, START_S = 100, 7 * 24, 1_700_000_000
INFO = (
    f"Serial Number: MOS0\nSample Rate: {RATE_HZ}\nAcceleration Scale: 256\n"
    f"Start Date: {621_355_968 * 10**9 + START_S * 10**7}\n"
)
GENERATIONS = {"16-bit records": 26, "12-bit records": 0, "activity.bin": None}


def hours(kind: int | None) -> Iterator[bytes]:
    """The samples are random bytes, which hold many that look like the start of a record."""
    random, size = np.random.default_rng(0), RATE_HZ * 6 if kind else RATE_HZ * 9 // 2
    layout = [
        ("mark", "u1"),
        ("kind", "u1"),
        ("time", "<u4"),
        ("size", "<u2"),
        ("body", "u1", size + 1),
    ]
    for hour in range(HOURS):
        records = np.zeros(3600, layout)
        records["body"][:, :-1] = random.integers(256, size=(3600, size))
        records["mark"], records["kind"], records["size"] = 0x1E, kind or 0, size
        records["time"] = START_S + 3600 * hour + np.arange(3600)
        whole = records.view(np.uint8).reshape(3600, -1)
        whole[:, -1] = ~np.bitwise_xor.reduce(whole, axis=1)
        yield (whole[:, 8:-1] if kind is None else whole).tobytes()


def measure(path: str) -> None:
    start = time.perf_counter()
    recordings = read(path)
    assert [len(each) for each in recordings] == [HOURS * 3600 * RATE_HZ], recordings.notes
    print(json.dumps([time.perf_counter() - start, memory_mb("VmHWM")]))


def main() -> None:
    print(f"{processor()}\n\n| samples | file, MB | seconds | peak, MB |\n|---|---|---|---|")
    for name, kind in GENERATIONS.items():
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "week.gt3x")
            with zipfile.ZipFile(path, "w") as archive:
                archive.writestr("info.txt", INFO)
                with archive.open("activity.bin" if kind is None else "log.bin", "w") as member:
                    member.writelines(hours(kind))
            seconds, peak_mb = json.loads(subprocess.check_output([sys.executable, __file__, path]))
            print(f"| {name} | {path.stat().st_size / 2**20:.0f} | {seconds:.1f} | {peak_mb:.0f} |")


if __name__ == "__main__":
    measure(sys.argv[1]) if sys.argv[1:] else main()
