"""Notes on many files, with each kind said once."""

import logging
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from harjax.errors import listed
from harjax.reading.track import Note

log = logging.getLogger(__name__)

_NUMBER = re.compile(r"(?<![A-Za-z_])-?\d+(?:[.,:]\d+)*(?:e[-+]?\d+)?")


def say(notes: Iterable[Note], level: int = logging.INFO) -> None:
    for note in notes:
        log.log(level, note)


@contextmanager
def each_kind_once() -> Iterator[None]:
    """Holds back what `say` is given, and says it at the end, condensed."""
    held: dict[int, list[Note]] = {}

    def holds(record: logging.LogRecord) -> bool:
        if isinstance(record.msg, Note):
            held.setdefault(record.levelno, []).append(record.msg)
        return not isinstance(record.msg, Note)

    log.addFilter(holds)
    try:
        yield
    finally:
        log.removeFilter(holds)
        for level in sorted(held):
            for text in condensed(held[level], files_named=3 if level < logging.WARNING else 20):
                log.log(level, text)


def condensed(notes: Iterable[Note], files_named: int = 3) -> list[str]:
    """Notes are of one kind if they differ only in their numbers, or in the list after a colon."""
    kinds: dict[str, list[Note]] = {}
    for note in sorted(dict.fromkeys(notes), key=lambda note: not note.is_a_loss):
        kinds.setdefault(_NUMBER.sub("0", note.text.partition(": ")[0]), []).append(note)
    return [_as_one(own, files_named) for own in kinds.values()]


def _as_one(notes: list[Note], files_named: int) -> str:
    places = list(dict.fromkeys(note.place for note in notes))
    heads, marks, tails = zip(*(note.text.partition(": ") for note in notes), strict=True)
    names = dict.fromkeys(name for tail in tails for name in tail.split(", "))
    text = heads[0] + marks[0] + (listed(names) if len(set(tails)) > 1 else tails[0])
    if len(places) == 1:
        return f"{places[0]}: {text}" + f" (and {len(notes) - 1} more such)" * (len(set(heads)) > 1)
    others = " (the figures are the first file's)" * (len(set(heads)) > 1)
    return f"{len(places)} files ({listed(places, files_named)}): {text}{others}"
