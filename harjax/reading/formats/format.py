"""What a format's module provides, and the file that it is shown."""

import re
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import PurePosixPath
from typing import Any

from harjax.errors import HarjaxError, UnusableError
from harjax.reading.archive import Entry
from harjax.reading.binary import FROM_WFDB, is_binary, refuse_what_is_no_table
from harjax.reading.config import DataConfig
from harjax.reading.tables.column_names import name_and_unit
from harjax.reading.tables.delimited import open_delimited
from harjax.reading.tables.intervals import Intervals
from harjax.reading.tables.rows import table_to_track
from harjax.reading.tables.table import Table
from harjax.reading.text import wide_encoding
from harjax.reading.track import Track

_HEAD_BYTES = 1 << 14


def plain_name(title: str) -> str:
    """`Acc_X (m/s^2)` as `accx`."""
    return re.sub(r"[\W_]", "", name_and_unit(title)[0]).casefold()


@dataclass(frozen=True)
class File:
    """A file with the settings to read it by.

    Attributes:
        sensor: The sensor that its name gives, in the standard spelling; or "".
        strict: Whether every column that the config names must be there.
    """

    entry: Entry
    config: DataConfig
    sensor: str = ""
    strict: bool = True

    @cached_property
    def head(self) -> bytes:
        """Its first bytes."""
        with self.entry.open() as handle:
            return handle.read(_HEAD_BYTES)

    @cached_property
    def text(self) -> str:
        """Its first lines, good enough to recognise it by; "" if it is not text."""
        if is_binary(self.head):
            return ""
        encoding = wide_encoding(self.head) or "utf-8-sig"
        with suppress(UnicodeError):
            encoding = self.config.encoding or encoding
            self.head[:64].decode(encoding)
        text = self.head.decode(encoding, errors="replace").replace("\0", "").lstrip("\ufeff")
        lines = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n").split("\n")
        return "\n".join(lines[self.config.skip_lines :])

    def table(self, **layout: Any) -> Table:
        """As a text table. `layout` has `data` keys of its own, such as `skip_lines`."""
        if layout:
            return File(self.entry, self.config.model_copy(update=layout)).table()
        return self._table

    @cached_property
    def _table(self) -> Table:
        stem, _, suffix = PurePosixPath(self.entry.name).name.rpartition(".")
        if suffix == "dat" and self.entry.beside(f"{stem}.hea"):
            raise UnusableError(self.entry.place, "it is the signal of a WFDB record", FROM_WFDB)
        refuse_what_is_no_table(self.entry.place, self.head, self.text)
        return open_delimited(self.entry, self.config)

    @cached_property
    def if_table(self) -> Table | None:
        """As a text table, if it is one."""
        with suppress(HarjaxError):
            return self._table
        return None

    @cached_property
    def titles(self) -> list[str]:
        """Its header's names as `plain_name` gives them, so that they outlast being saved again."""
        return [plain_name(title) for title in (self.if_table and self.if_table.header) or ()]

    def track(self, table: Table) -> Track:
        return table_to_track(table, self.entry.name, self.config, self.strict)


def as_a_table(file: File) -> Track:
    return file.track(file.table())


@dataclass(frozen=True)
class Format:
    """A device, an app or a container.

    Attributes:
        name: Its value of `data.format`.
        title, about: For the manual: what it is, and what is made of it.
        recognises: It is asked of every file, so it looks only at `head`, `text` or `titles`.
        read: Gives a track, or one for each trial that the file holds.
        suffixes: Endings by which its files are found in a folder, other than `.csv`.
        rank: In a folder, only files of the lowest rank that holds recordings are read.
        extras: From a folder's files by name, the names of those that come with an export and are
            not to be read.
        finish: Applied once its sensors' files have been joined.
        members: For a container, the tables in it, each of which may have a format of its own.
    """

    name: str
    title: str
    about: str
    recognises: Callable[[File], object]
    read: Callable[[File], Track | list[Track]] = as_a_table
    suffixes: tuple[str, ...] = ()
    rank: int = 0
    extras: Callable[[Mapping[str, Entry]], Iterable[str]] = lambda _: ()
    finish: Callable[[Track, DataConfig], Track] = lambda track, _: track
    members: Callable[[File], list[Entry]] | None = None


@dataclass(frozen=True)
class LabelFormat:
    """A labelling tool. `name` is its value of `data.intervals_format`."""

    name: str
    title: str
    about: str
    recognises: Callable[[File], object]
    read: Callable[[File], Intervals]
