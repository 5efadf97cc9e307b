"""From bytes to text, in whichever encoding a file was saved."""

import codecs
import re

from harjax.errors import HarjaxError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def wide_encoding(head: bytes) -> str | None:
    """UTF-16 or UTF-32, if the first bytes carry its mark or its pattern of zeros."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    even, odd = head[0:400:2], head[1:400:2]
    if odd and odd.count(0) > 0.7 * len(odd) and 0 not in even:
        return "utf-16-le"
    if even and even.count(0) > 0.7 * len(even) and 0 not in odd:
        return "utf-16-be"
    return None


def decode(content: bytes, place: str, first_line: int = 1) -> tuple[str, bool]:
    """Returns the text, and whether it had to be taken for Western Windows text (cp1252)."""
    try:
        return content.decode(wide_encoding(content) or "utf-8-sig"), False
    except UnicodeDecodeError as error:
        line = first_line + content.count(b"\n", 0, error.start)
        cause = f"byte {content[error.start]:#x} is not UTF-8, and the encoding is not marked"
    # Western languages have a few accents among plain letters; other scripts have runs of them.
    # An accent in UTF-8 among them means a damaged or mixed file.
    if not re.search(rb"[\x80-\xff]{3}|\xc3[\x80-\xbf]|[\x00\x81\x8d\x8f\x90\x9d]", content):
        return content.decode("cp1252"), True
    remedy = "Save the file as UTF-8, or for a data file give data.encoding, such as cp1251."
    raise HarjaxError(f"{place}, line {line}", cause, remedy)
