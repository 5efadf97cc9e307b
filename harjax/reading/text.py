"""Detects whether a file is text and in which encoding, and names the type of one that is not."""

import codecs
import re
from pathlib import PurePosixPath

from harjax.errors import HarjaxError, UnusableError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)

_AS_CSV = "Export the signal as CSV or Parquet."
_UNPACK = "Unpack it, or pack it as .zip or .tar.gz."
_FROM_MAKER = "Export the raw signal as CSV with the maker's software."
FROM_WFDB = "Convert the record to CSV or EDF with the WFDB tools."
_ONE_ROW = "Unpack each burst, so that a sample has a row of its own."
_SIGNATURES = (
    (rb"\x80[\x02-\x05]", "a Python pickle, which is never loaded as it could run code", _AS_CSV),
    (rb"\x89HDF", "an HDF5 file", _AS_CSV),
    (rb"(?s)(Ua.{18}){3}|(Ua.{26}){3}", "a WitMotion card's binary log", _FROM_MAKER),
    (rb"(?s)[\xa3\xbf]iprotected", "an Edge Impulse CBOR file", "Export it as JSON or CSV."),
    (rb"SQLite format 3", "an SQLite database", _AS_CSV),
    (rb"ARROW1|FEA1", "an Arrow or Feather file", _AS_CSV),
    (rb"Obj\x01", "an Avro file", _AS_CSV),
    (rb"CDF[\x01\x02]", "a NetCDF file", _AS_CSV),
    (rb"RD[AX]\d\n|X\n\0\0\0", "an R data file", _AS_CSV),
    (rb"\$FL[23]", "an SPSS file", _AS_CSV),
    (rb"TDSm", "a TDMS file", _AS_CSV),
    (rb"XDF:", "an XDF file", _AS_CSV),
    (rb"#ROSBAG|\x89MCAP", "a ROS bag", _AS_CSV),
    (rb"(?s).{8}\.FIT", "a FIT activity file", _AS_CSV),
    (rb"(?s)RIFF.{4}WAVE", "a WAV file", _AS_CSV),
    (rb"%PDF", "a PDF document", "Give the recording itself."),
    (rb"\x89PNG|\xff\xd8\xff|GIF8[79]a", "an image", "Give the recording itself."),
    (rb"(?s).{4}ftyp[\w ]{4}\0|\x1aE\xdf\xa3", "a video", "Give the sensor's recording."),
    (rb"\xd0\xcf\x11\xe0", "an Office document", "Save the table as CSV."),
    (rb"PK\x03\x04", "a zip archive or a zipped document", "If it is an archive, name it *.zip."),
    (rb"(?s).{257}ustar", "a tar archive", "Name it *.tar, or *.tar.gz if it is gzipped."),
    (rb"7z\xbc\xaf", "a 7-Zip archive", _UNPACK),
    (rb"Rar!\x1a", "a RAR archive", _UNPACK),
    (rb"BZh\d1AY", "compressed with bzip2", _UNPACK),
    (rb"\xfd7zXZ", "compressed with xz", _UNPACK),
    (rb"\x28\xb5\x2f\xfd", "compressed with Zstandard", _UNPACK),
)
_SUFFIXES = {
    ".agd": "an ActiLife file of counts for each epoch",
    ".agdc": "an ActiGraph CentrePoint .agdc file",
    ".c3d": "a C3D motion capture file",
    ".datx": "an activPAL file",
    ".mtb": "an Xsens MT log",
}
_OTHER_TEXT = (
    (r"version https://git-lfs", "a Git LFS pointer, not the data", "Run `git lfs pull`."),
    (r"(?i)<!doctype html|<html", "a web page", "Fetch the file that the page links to."),
    (r"<\?xml", "an XML file", _AS_CSV),
    (r'(\[\s*)?\{\s*"', "a JSON file", _AS_CSV),
    (r"(?is)(%[^\n]*\n\s*)*@relation\b", "a Weka ARFF file", _AS_CSV),
    (
        r"(#.*\n)*\S+ \d+ .*\n(#.*\n)*\S+\.(dat|mat) \d+\S* ",
        "the header of a WFDB record",
        FROM_WFDB,
    ),
    (
        r".*(eobs[:_]accelerations[-_]raw|accelerations-raw)",
        "a Movebank export of bursts",
        _ONE_ROW,
    ),
)


def wide_encoding(head: bytes) -> str | None:
    """Detects UTF-16 or UTF-32 from a byte order mark or the pattern of null bytes."""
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
    """Decodes UTF-8, UTF-16 or UTF-32, and falls back on cp1252 for Western text.

    Args:
        content: The bytes.
        place: The file, for messages.
        first_line: The line of the file at which `content` begins.

    Returns:
        The text, and whether cp1252 had to be assumed.

    Example:
        >>> decode("café".encode("cp1252"), "labels.csv")
        ('café', True)
    """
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


def is_binary(head: bytes) -> bool:
    """Whether a file's first bytes are not text. Null bytes alone may be a logger's padding."""
    if any(re.match(pattern, head) for pattern, _, _ in _SIGNATURES):
        return True
    if wide_encoding(head):
        return False
    body = head.rstrip(b"\0")
    controls = len(body) - len(body.translate(None, bytes([*range(1, 9), *range(14, 26)])))
    return controls > 0.01 * len(body) or body.count(0) > 0.4 * len(body)


def require_text_table(place: str, head: bytes, text: str) -> None:
    """Raises `UnusableError`, naming the file type, unless it may be a text table."""
    if is_binary(head):
        matches = [
            (file_type, remedy)
            for pattern, file_type, remedy in _SIGNATURES
            if re.match(pattern, head)
        ]
        if known := _SUFFIXES.get(PurePosixPath(place.lower()).suffix):
            matches = [(known, _FROM_MAKER)]
        matches.append(("a binary file of a kind that harjax does not know", _FROM_MAKER))
    else:
        matches = [
            (file_type, remedy)
            for start, file_type, remedy in _OTHER_TEXT
            if re.match(start, text.lstrip())
        ]
    if matches:
        raise UnusableError(place, f"it is not a text table, but {matches[0][0]}", matches[0][1])
