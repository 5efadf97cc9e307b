"""ELAN: its .eaf, and its tab-delimited export, with or without titles."""

import re
from collections import defaultdict
from collections.abc import Sequence
from itertools import dropwhile
from pathlib import PureWindowsPath
from xml.etree import ElementTree

from harjax.errors import HarjaxError
from harjax.reading.formats.format import File, LabelFormat
from harjax.reading.formats.tiers import Span, of_one_tier, rows_of, seconds
from harjax.reading.tables.intervals import Interval, Intervals

# Titles are translated, but not the names of the ways to write a time.
_TIME_TITLE = re.compile(r" - (hh:mm:ss\.ms|ss\.msec|msec|PAL|PAL-50fps|NTSC|hh:mm:ss:ff)\b")
_CLOCK = r"\d\d:\d\d:\d\d\.\d+"
_UNTITLED = re.compile(
    rf'(?m)^"?[^\t\d"][^\t\n]*\t(("")?\t"?\d[\d.:]*"?\t"?\d|([^\t\n]*\t)?{_CLOCK}\t[\d.]+\t{_CLOCK})'
)
_WAYS = ("hh:mm:ss.ms", "ss.msec", "msec")
_ORDER = {"end": 1, "dur": 2}
Tiers = dict[str, list[Span]]


def _recognises(file: File) -> bool:
    text = file.text[:3000]
    return bool(
        "<ANNOTATION_DOCUMENT" in text or _TIME_TITLE.search(text) or _UNTITLED.search(text)
    )


def _read(file: File) -> Intervals:
    if "<ANNOTATION_DOCUMENT" in file.text:
        return of_one_tier(_document(file), file)
    rows = [(line, cells) for line, cells in rows_of(file) if not cells[0].startswith("#")]
    titled = list(dropwhile(lambda row: not any(map(_TIME_TITLE.search, row[1])), rows))
    return of_one_tier(_titled(titled, file) if titled else _untitled(rows, file), file)


def _document(file: File) -> Tiers:
    try:
        if b"<!ENTITY" in (content := file.entry.read()):  # They can swell without bound.
            raise ElementTree.ParseError("it defines entities, which ELAN never does")
        root = ElementTree.fromstring(content)
    except (ElementTree.ParseError, ValueError, LookupError) as error:
        raise HarjaxError(
            file.entry.place, f"it is a damaged ELAN file ({error})", "Save it again, as UTF-8."
        ) from None
    slots = {each.get("TIME_SLOT_ID"): each.get("TIME_VALUE") for each in root.iter("TIME_SLOT")}
    by_id = {each.get("ANNOTATION_ID"): each for each in root.iterfind("TIER/ANNOTATION/*")}
    tiers: Tiers = defaultdict(list)
    for tier in root.iter("TIER"):
        for number, own in enumerate(tier.iterfind("ANNOTATION/*"), start=1):
            timed = own
            for _ in range(8):  # One that refers to another has that one's times.
                timed = by_id.get(timed.get("ANNOTATION_REF"), timed)
            edges = [slots.get(timed.get(f"TIME_SLOT_REF{side}")) for side in (1, 2)]
            if None not in edges:
                start_s, end_s = (seconds(edge, file, number, in_ms=True) for edge in edges)
                label = own.findtext("ANNOTATION_VALUE", "").strip()
                tiers[tier.get("TIER_ID", "")].append(Span(Interval(number, label), start_s, end_s))
    return tiers


def _titled(rows: Sequence[tuple[int, list[str]]], file: File) -> Tiers:
    (_, titles), *rows = rows
    ways = [found[1] if (found := _TIME_TITLE.search(title)) else None for title in titles]
    way = next((each for each in _WAYS if ways.count(each) > 1), None)
    if way is None:
        cause = "it has no begin and end times in hh:mm:ss.ms, ss.msec or msec"
        raise HarjaxError(file.entry.place, cause, "Export it with both, in one of those.")
    timed = [column for column, own in enumerate(ways) if own == way]
    begin, end, *third = sorted(timed, key=lambda c: _ORDER.get(titles[c][:3].lower(), 0))
    is_length = not third and titles[end].lower().startswith("dur")
    plain = [title.lower() for title in titles]
    facts = ("tier", "participant", "annotator", "file", "file path")
    labels = [column for column, own in enumerate(ways) if not own and plain[column] not in facts]
    tiers: Tiers = defaultdict(list)
    for line, cells in rows:
        named = dict(zip(plain, cells, strict=False))
        cells = cells + [""] * (len(titles) - len(cells))
        start_s, end_s = (seconds(cells[c], file, line, way == "msec") for c in (begin, end))
        for column in (column for column in labels if cells[column] or "tier" in named):
            row = Interval(line, cells[column], files=_stem(named.get("file", "")))
            span = Span(row, start_s, end_s + start_s * is_length)
            tiers[named.get("tier", titles[column])].append(span)
    return tiers


def _untitled(rows: Sequence[tuple[int, list[str]]], file: File) -> Tiers:
    """Tier, participant, the begin, end and duration each in one or more ways, and the label."""
    tiers: Tiers = defaultdict(list)
    for line, cells in rows:
        if len(cells) > 2 and not cells[-1] and re.search(r"[^\d:.]", cells[-2]):
            cells = cells[:-1]  # A spreadsheet has padded the row.
        files = [cell for cell in cells[-2:] if cell.lower().endswith(".eaf")]
        tier, *between, label = [*cells[: len(cells) - len(files)], ""][
            : max(len(cells) - len(files), 2)
        ]
        times = [cell for cell in between if re.fullmatch(r"\d[\d:.]*", cell)]
        ways = [(cell.count(":"), "." in cell) for cell in times]
        if not ways or ways[0] not in ways[1:] or ways[0][0] > 2:
            cause = "it has no begin and end time in hh:mm:ss.ms, ss.msec or msec"
            raise HarjaxError(f"{file.entry.place}, line {line}", cause, "Export it with both.")
        edges = times[0], times[ways.index(ways[0], 1)]
        start_s, end_s = (seconds(edge, file, line, not any(ways[0])) for edge in edges)
        tiers[tier].append(
            Span(Interval(line, label, files=_stem("".join(files[:1]))), start_s, end_s)
        )
    return tiers


def _stem(path: str) -> tuple[str, ...]:
    return (PureWindowsPath(path).stem,) if path else ()


ELAN = LabelFormat(
    "elan",
    "ELAN `.eaf`, or its tab-delimited text",
    "Of tiers that overlap, `data.tier` chooses one. A tier whose intervals have no text labels "
    "them with its name.",
    recognises=_recognises,
    read=_read,
)
