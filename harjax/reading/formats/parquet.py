"""Parquet, through polars."""

import polars as pl

from harjax.errors import HarjaxError
from harjax.reading.formats.format import File, Format
from harjax.reading.tables.table import Table


def table_of(file: File) -> Table:
    try:
        return Table.of_frame(pl.read_parquet(file.entry.read()), file.entry.place)
    except pl.exceptions.PolarsError as error:
        cause = f"it is damaged or cut short ({str(error).splitlines()[0]})"
        raise HarjaxError(file.entry.place, cause, "Write or copy it again.") from None


PARQUET = Format(
    "parquet",
    "Parquet",
    "Read whole.",
    recognises=lambda file: file.head[:4] == b"PAR1",
    read=lambda file: file.stream(table_of(file)),
    suffixes=(".parquet", ".pq"),
)
