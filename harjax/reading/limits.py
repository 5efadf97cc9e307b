"""Sizes beyond which input is taken to be a mistake. A week at 100 Hz is 60 million rows."""

from harjax.errors import HarjaxError

LIMITS = {
    "rows": (1_000_000_000, "Split the file."),
    "columns": (2048, "harjax reads one row per sample; transpose the table if need be."),
    "classes": (1000, "Check that data.label_column names a column of activities."),
    "people": (30_000, "Check that data.person_column names a column of people."),
    "unpacked bytes": (128 * 2**30, "Split the data, or check that this is the right file."),
    "bytes of a device's samples": (8 * 2**30, "Check that this is the right file."),
    "bytes in a line": (2**20, "Check that this is a table with one row per sample."),
    "levels of archives": (4, "Unpack the outer archives."),
}


def check(place: str, count: int, what: str) -> None:
    """Raises `HarjaxError` for the file `place` if `count` exceeds `LIMITS[what]`."""
    limit, remedy = LIMITS[what]
    if count > limit:
        raise HarjaxError(place, f"it has more than the limit of {limit:,} {what}", remedy)
