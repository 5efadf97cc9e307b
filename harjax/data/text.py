"""From bytes to text, in whichever encoding a file was saved."""

import codecs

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


def decode(content: bytes, place: str) -> str:
    """A whole small file as text."""
    try:
        return content.decode(wide_encoding(content) or "utf-8-sig")
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        cause = f"byte {content[error.start]:#x} is not UTF-8"
        raise HarjaxError(f"{place}, line {line}", cause, "Save the file as UTF-8.") from None
