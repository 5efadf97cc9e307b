"""The fallback formats, for tables that no device or app format recognises."""

from harjax.reading.formats import parquet
from harjax.reading.formats.format import File, Format, LabelFormat
from harjax.reading.tables.intervals import Intervals, read_intervals


def _intervals(file: File) -> Intervals:
    table = parquet.table_of(file) if parquet.PARQUET.recognises(file) else file.table()
    return read_intervals(table, file.config)


CSV = Format(
    "csv",
    "Any text table, also gzipped",
    "Comma, semicolon, tab, bar or spaces; decimal commas; a preamble, comments and blank rows; a "
    "header of several rows, as with units; WitMotion's text;"
    " UTF-8, UTF-16, UTF-32 and Western Windows text. Other code pages need "
    "`data.encoding`.",
    recognises=lambda _: True,
    suffixes=(".csv", ".tsv"),
)
INTERVALS = LabelFormat(
    "table",
    "Any table: text, Excel, Parquet or JSON",
    "`start`, `label`, and `end` or `duration` unless each lasts until the next; with `subject` or "
    "`file` to say whose it is.",
    recognises=lambda _: True,
    read=_intervals,
)
