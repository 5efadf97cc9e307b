"""Results go to standard output; notes and progress go to standard error."""

import json
import logging
import os
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table


def split_words(words: Sequence[str]) -> tuple[list[str], list[str]]:
    """Splits a command's positional arguments into paths and `key=value` overrides."""
    overrides = [word for word in words if "=" in word and not os.path.exists(word)]  # noqa: PTH110
    return [word for word in words if word not in overrides], overrides


def console(stderr: bool = False) -> Console:
    """A console that prints text as it is: a label such as `[red]` is not markup."""
    stream = sys.stderr if stderr else sys.stdout
    width = None if stream.isatty() else 200
    return Console(stderr=stderr, markup=False, emoji=False, highlight=False, width=width)


def print_table(header: Sequence[str], rows: Sequence[Sequence[object]]) -> None:
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
    for name in header:
        table.add_column(name, overflow="fold")
    for row in rows:
        table.add_row(*map(str, row))
    console().print(table)


def print_json(content: Any) -> None:
    print(json.dumps(content, indent=1))


class _DeduplicatingHandler(logging.Handler):
    """Prints each message once, though every fold, base model or file may log it again."""

    def __init__(self) -> None:
        super().__init__()
        self.seen: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        if record.getMessage() in self.seen:
            return
        self.seen.add(record.getMessage())
        kind = "warning" if record.levelno >= logging.WARNING else "note"
        # Looked up each time: a progress bar swaps sys.stderr, to print above itself.
        print(f"{kind}: {record.getMessage()}", file=sys.stderr)


@contextmanager
def notes_on_stderr() -> Iterator[None]:
    """Sends harjax's log to standard error, each message once."""
    logger, handler = logging.getLogger("harjax"), _DeduplicatingHandler()
    level, propagate = logger.level, logger.propagate
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    logger.propagate = False
    try:
        yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)
        logger.propagate = propagate
