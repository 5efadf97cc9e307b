"""harjax stream"""

import json
import sys
from argparse import Namespace
from functools import partial

import polars as pl

from harjax.cohort.predictions import labelled_frame
from harjax.cohort.stream import label_rows
from harjax.data.timeline import Timeline

_CHUNK_BYTES = 1 << 16


def run(arguments: Namespace) -> None:
    # `read1` returns the bytes that have arrived, without waiting to fill a chunk.
    chunks = iter(partial(sys.stdin.buffer.read1, _CHUNK_BYTES), b"")  # type: ignore[union-attr]
    is_first = True
    for time, timeline in label_rows(arguments.run, chunks, arguments.overrides, _report):
        if arguments.json:
            sys.stdout.write(_as_json(time, timeline))
        elif len(timeline) or is_first:
            frame = labelled_frame({"time": time}, timeline.probabilities, timeline.classes)
            sys.stdout.write(frame.write_csv(include_header=is_first))
        is_first = False
        sys.stdout.flush()


def _report(text: str) -> None:
    """Bypasses the log, whose memory of past messages would grow without bound in a stream."""
    print(f"note: {text}", file=sys.stderr, flush=True)


def _as_json(time: pl.Series, timeline: Timeline) -> str:
    names = [f"p_{name}" for name in timeline.classes]
    rows = zip(time, timeline.labels.tolist(), timeline.probabilities.tolist(), strict=True)
    lines = []
    for when, label, probabilities in rows:
        rounded = {name: round(p, 6) for name, p in zip(names, probabilities, strict=True)}
        lines.append(json.dumps({"time": when, "label": label, **rounded}) + "\n")
    return "".join(lines)
