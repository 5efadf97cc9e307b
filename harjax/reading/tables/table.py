"""A table of any origin, seen in pieces, and the conversion of its cells."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import polars as pl

from harjax.errors import HarjaxError

MISSING = ("", "NA", "N/A", "n/a", "na", "NaN", "nan", "NAN", "NULL", "#N/A", "<NA>", "\\N")
"""Cells that hold nothing. `null` and `none` are not among them: they can be classes."""

SAMPLE_ROWS = 400
"""How many rows are looked at to tell what a column holds."""

_NO_NUMBER = (*MISSING, "null", "None", "none", "-", "--", "?", ".", "\N{EM DASH}", "\N{EN DASH}")
_NUMBER = re.compile(r"[-+\N{MINUS SIGN}]?(\d[\d.,'\s]*|[.,]\d+)([eE][-+]?\d+)?;?")
_DOTTED_DATE = re.compile(r"\d\d?\.\d\d?\.\d{2,4}( .*)?")
_CALENDAR = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec|mon|tue|wed|thu|fri|sat|sun)[a-z]*"
_TIME = re.compile(
    rf"(?i)(?=.*(?:\d:\d\d|\d([-/.])\w{{1,9}}\1\d))(?:[-+\d\s:/.,tz]|[ap]m|utc|gmt|{_CALENDAR}){{3,40}}"
)


class Piece(NamedTuple):
    """Some rows, and the line or row number of each. Columns are named "0", "1" and so on."""

    frame: pl.DataFrame
    lines: Sequence[int]


@dataclass(frozen=True)
class Table:
    """Columns by position, before anything is known of their meaning.

    Attributes:
        place: The file, for messages.
        header: The columns' titles; None if it has none.
        sample: The first rows.
        pieces: Reads all rows. It is told which types are hoped for, and may give text instead.
        decimal: The decimal mark of numbers written as text.
        banner: The lines above the header.
        notes: What was assumed; reading the pieces may add to it.
    """

    place: str
    header: tuple[str, ...] | None
    sample: pl.DataFrame
    pieces: Callable[[Mapping[int, pl.DataType]], Iterator[Piece]]
    decimal: str = "."
    banner: str = ""
    notes: list[str] = field(default_factory=list)
    row_word: str = "line"

    @classmethod
    def of_frame(cls, frame: pl.DataFrame, place: str, has_header: bool = True) -> "Table":
        header = tuple(frame.columns) if has_header else None
        frame = frame.rename({name: str(index) for index, name in enumerate(frame.columns)})
        piece = Piece(frame, range(1, len(frame) + 1))
        return cls(place, header, frame.head(SAMPLE_ROWS), lambda _: iter([piece]), row_word="row")

    def error(self, piece: Piece, row: int, cause: str, remedy: str) -> HarjaxError:
        return HarjaxError(f"{self.place}, {self.row_word} {piece.lines[row]}", cause, remedy)


def looks_like_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell)) and not _DOTTED_DATE.fullmatch(cell)


def looks_like_time(cell: str) -> bool:
    return bool(_TIME.fullmatch(cell)) and not looks_like_number(cell)


def as_numbers(cells: pl.Series, decimal: str) -> tuple[pl.Series, np.ndarray]:
    """The cells as numbers, null where missing; and the rows of any that are something else."""
    if cells.dtype.is_numeric():
        return cells.cast(pl.Float64) if cells.dtype.is_decimal() else cells, np.empty(0, int)
    if cells.dtype in (pl.Boolean, pl.Null):
        return cells.cast(pl.Float64), np.empty(0, int)
    text = cells.cast(pl.String).str.strip_chars().str.strip_chars_end(";")
    plain = text.str.replace("\N{MINUS SIGN}", "-", literal=True)
    mark = r"\." if decimal == "," else ","
    grouped = plain.str.contains(rf"^[-+]?[1-9]\d{{0,2}}([{mark}'\s]\d{{3}})+(\{decimal}\d*)?$")
    plain = plain.str.replace_all(rf"[{mark}'\s]", "").zip_with(grouped.fill_null(False), plain)
    if decimal == ",":
        plain = plain.str.replace(",", ".", literal=True)
    absent = text.is_null() | text.is_in(_NO_NUMBER)
    whole = plain.cast(pl.Int64, strict=False)
    if whole.null_count() == absent.sum():
        return whole, np.empty(0, int)
    numbers = plain.cast(pl.Float64, strict=False)
    return numbers, (numbers.is_null() & ~absent).arg_true().to_numpy()


class Vocabulary:
    """Gives each distinct text of a column a number, the same in every piece."""

    def __init__(self) -> None:
        self.codes: dict[str, int] = {}

    def encode(self, cells: pl.Series) -> np.ndarray:
        """(row,) codes, -1 for an empty cell."""
        runs = cells.rle().struct.unnest()  # Labels come in long runs.
        texts = runs["value"].cast(pl.String).fill_null("")
        table = {
            text: -1 if text.strip() in MISSING else self.codes.setdefault(text, len(self.codes))
            for text in texts.unique(maintain_order=True)
        }
        codes = texts.replace_strict(table, return_dtype=pl.Int32).to_numpy()
        return np.repeat(codes, runs["len"].to_numpy())


class Growing:
    """An array that pieces are added to. It grows in place, so the data is never held twice."""

    def __init__(self) -> None:
        self.array = np.empty(0)

    def add(self, piece: np.ndarray) -> None:
        start = len(self.array)
        if not start:
            self.array = piece.copy()
            return
        self.array = self.array.astype(np.result_type(self.array, piece), copy=False)
        self.array.resize((start + len(piece), *piece.shape[1:]), refcheck=False)
        self.array[start:] = piece
