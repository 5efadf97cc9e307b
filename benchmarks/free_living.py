"""Generated days of wrist wear, as Capture-24's files and as a .cwa. They test size, not skill."""

import gzip
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import polars as pl

RATE_HZ, START_S = 100, 1_709_542_800  # 2024-03-04 09:00
# The class, its share of the bouts, and the frequency and size of its movement.
ACTIVITIES = {
    "7030 sleeping;MET 0.95": ("sleep", 0.3, 0.25, 0.01),
    "home activity;9060 sitting;MET 1.3": ("sit-stand", 0.35, 0.7, 0.05),
    "home activity;5035 kitchen activity;MET 3.3": ("mixed", 0.15, 1.1, 0.2),
    "transportation;17270 walking;MET 3.5": ("walking", 0.1, 1.9, 0.4),
    "transportation;16010 driving;MET 2.5": ("vehicle", 0.06, 7.0, 0.08),
    "transportation;1010 bicycling;MET 4.0": ("bicycling", 0.04, 4.5, 0.25),
}


def bouts(hours: float, seed: int) -> Iterator[tuple[str, np.ndarray]]:
    """Bouts of up to ten minutes: an annotation, and (time, 3) acceleration in g."""
    random, left = np.random.default_rng(seed), round(hours * 3600 * RATE_HZ)
    while left:
        name = random.choice(list(ACTIVITIES), p=[each[1] for each in ACTIVITIES.values()])
        count, (_, _, hz, size) = min(left, 120 * random.integers(25, 500)), ACTIVITIES[name]
        down, phase = random.normal(size=3), random.uniform(0, 6, 3)
        turns = np.arange(count)[:, None] * (2 * np.pi * hz * random.uniform(0.8, 1.2) / RATE_HZ)
        noise = (0.004 + size / 4) * random.standard_normal((count, 3), np.float32)
        yield str(name), down / np.linalg.norm(down) + size * np.sin(turns + phase) + noise
        left -= count


def write_capture24(folder: Path, hours: float) -> None:
    """30 people: P001 to P020, who train, and P101 to P110, who test."""
    folder.mkdir(parents=True, exist_ok=True)
    for number in (*range(1, 21), *range(101, 111)):
        with gzip.open(folder / f"P{number:03}.csv.gz", "wb", compresslevel=1) as file:
            done = 0
            for index, (name, signal) in enumerate(bouts(hours, number)):
                ms = START_S * 1000 + np.arange(done, done := done + len(signal)) * 10
                time = pl.Series(ms).cast(pl.Datetime("ms")).dt.to_string("%Y-%m-%d %H:%M:%S%.6f")
                columns = {"time": time, **dict(zip("xyz", signal.T, strict=True))}
                frame = pl.DataFrame(columns | {"annotation": None if index % 4 == 3 else name})
                file.write(frame.write_csv(include_header=not index, float_precision=4).encode())
    lines = "".join(f"{name},{each[0]}\n" for name, each in ACTIVITIES.items())
    (folder / "annotation-label-dictionary.csv").write_text(
        "annotation,label:Willetts2018\n" + lines
    )


def write_cwa(path: Path, hours: float) -> None:
    """An AX3 whose clock wanders, as real ones do, and which lies on a table for 3 hours a day."""
    layout = [("mark", "S2"), ("size", "<u2"), ("fraction", "<u2"), ("session", "<u4")]
    layout += [("number", "<u4"), ("time", "<u4"), ("light", "<u2"), ("warmth", "<u2")]
    layout += [("events", "u1"), ("battery", "u1"), ("rate", "u1"), ("axes", "u1")]
    layout += [("offset", "<i2"), ("count", "<u2"), ("body", "<u4", 120), ("sum", "<u2")]
    header, done = bytearray(1024), 0
    header[:4], header[36] = b"MD\xfc\x03", 0x4A
    with path.open("wb") as file:
        file.write(header)
        for _, signal in bouts(hours, 0):
            blocks = np.zeros(len(signal) // 120, layout)
            number = np.arange(done, done := done + len(blocks))
            since_s = np.round(1.2 * number + 20 * np.sin(number / 20_000), 2)
            is_off = since_s % 86_400 // 3600 // 3 == 3
            counts = np.rint(signal * 256).clip(-511, 511).astype(int).reshape(-1, 120, 3)
            counts[is_off] = counts[is_off] % 2 + [0, 0, 256]
            blocks["body"] = ((counts & 1023) << [0, 10, 20]).sum(axis=2)
            blocks["mark"], blocks["size"], blocks["number"] = b"AX", 508, number
            blocks["rate"], blocks["axes"], blocks["count"] = 0x4A, 0x30, 120
            blocks["time"], blocks["warmth"] = _packed(START_S + since_s), 275 - 35 * is_off
            blocks["offset"] = -np.rint(since_s % 1 * RATE_HZ)
            words = blocks.view("<u2").reshape(len(blocks), -1)
            blocks["sum"] = -words.sum(axis=1, dtype=np.int64) % 65_536
            file.write(blocks.tobytes())


def _packed(time_s: np.ndarray) -> np.ndarray:
    date = pl.Series(time_s.astype(np.int64) * 1000).cast(pl.Datetime("ms")).dt
    fields = date.year() - 2000, date.month(), date.day(), date.hour(), date.minute(), date.second()
    shifts = 26, 22, 17, 12, 6, 0
    return sum(f.to_numpy().astype(np.int64) << n for f, n in zip(fields, shifts, strict=True))
