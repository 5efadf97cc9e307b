"""ELAN: its .eaf, and its tab-delimited export, with or without titles."""

import math
import re
from collections import defaultdict
from collections.abc import Sequence
from itertools import dropwhile, pairwise
from pathlib import PureWindowsPath
from urllib.parse import unquote
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np

from harjax.errors import HarjaxError, listed
from harjax.reading.formats.format import File, LabelFormat
from harjax.reading.formats.tiers import Span, of_one_tier, rows_of, seconds, stated_offset_notes
from harjax.reading.tables.intervals import Interval, Intervals

# Titles are translated, but not the names of the ways to write a time.
_TIME_TITLE = re.compile(r" - (hh:mm:ss\.ms|ss\.msec|msec|PAL|PAL-50fps|NTSC|hh:mm:ss:ff)\b")
_CLOCK = r"\d\d:\d\d:\d\d\.\d+"
_UNTITLED = re.compile(
    rf'(?m)^"?[^\t\d"][^\t\n]*\t(("")?\t"?\d[\d.:]*"?\t"?\d|([^\t\n]*\t)?{_CLOCK}\t[\d.]+\t{_CLOCK})'
)
_MEDIA_OFFSET = re.compile(r"#(.+?) -- offset: (-?\d+)")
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
        root = _parsed(file)
        return _from_its_origin(of_one_tier(_tiers(root, file), file), root, file)
    rows = [(line, cells) for line, cells in rows_of(file) if not cells[0].startswith("#")]
    titled = list(dropwhile(lambda row: not any(map(_TIME_TITLE.search, row[1])), rows))
    intervals = of_one_tier(_titled(titled, file) if titled else _untitled(rows, file), file)
    offsets_s = {_name(path): int(ms) / 1000 for path, ms in _MEDIA_OFFSET.findall(file.text)}
    return intervals.noting(*stated_offset_notes(offsets_s, file))


def _parsed(file: File) -> Element:
    try:
        if b"<!ENTITY" in (content := file.entry.read()):  # They can swell without bound.
            raise ElementTree.ParseError("it defines entities, which ELAN never does")
        return ElementTree.fromstring(content)
    except (ElementTree.ParseError, ValueError, LookupError) as error:
        raise HarjaxError(
            file.entry.place, f"it is a damaged ELAN file ({error})", "Save it again, as UTF-8."
        ) from None


def _tiers(root: Element, file: File) -> Tiers:
    """Annotations that divide another without times of their own share its time equally, as ELAN
    draws them. Any other that lacks a time has NaN."""
    slots = {
        each.get("TIME_SLOT_ID"): seconds(each.get("TIME_VALUE"), file, number, in_ms=True)
        for number, each in enumerate(root.iter("TIME_SLOT"), start=1)
        if each.get("TIME_VALUE") is not None
    }
    bounds: dict[str | None, tuple[float, float]] = {}
    children: dict[str | None, list[list[Element]]] = defaultdict(list)
    for tier in root.iter("TIER"):
        aligned = tier.findall("ANNOTATION/ALIGNABLE_ANNOTATION")
        _fill_unaligned(aligned, slots)
        for each in aligned:
            start_s, end_s = (slots.get(each.get(f"TIME_SLOT_REF{n}"), math.nan) for n in (1, 2))
            bounds[each.get("ANNOTATION_ID")] = start_s, end_s
        by_parent: dict[str | None, list[Element]] = defaultdict(list)
        for each in tier.iterfind("ANNOTATION/REF_ANNOTATION"):
            by_parent[each.get("ANNOTATION_REF")].append(each)
        for parent, own in by_parent.items():
            children[parent].append(_in_order(own))
    waiting = list(bounds)
    while waiting:
        start_s, end_s = bounds[parent := waiting.pop()]
        for own in children.pop(parent, ()):
            edges = pairwise(np.linspace(start_s, end_s, len(own) + 1).tolist())
            bounds |= dict(zip((each.get("ANNOTATION_ID") for each in own), edges, strict=True))
            waiting += [each.get("ANNOTATION_ID") for each in own]
    tiers: Tiers = defaultdict(list)
    for tier in root.iter("TIER"):
        for number, each in enumerate(tier.iterfind("ANNOTATION/*"), start=1):
            row = Interval(number, each.findtext("ANNOTATION_VALUE", "").strip())
            times_s = bounds.get(each.get("ANNOTATION_ID"), (math.nan, math.nan))
            tiers[tier.get("TIER_ID", "")].append(Span(row, *times_s))
    return tiers


def _fill_unaligned(annotations: Sequence[Element], slots: dict[str | None, float]) -> None:
    """Gives times to the slots at which annotations follow one another between two known times."""
    following = {each.get("TIME_SLOT_REF1"): each.get("TIME_SLOT_REF2") for each in annotations}
    for first in [slot for slot in following if slot in slots]:
        chain = [first, following[first]]
        while chain[-1] not in slots and chain[-1] in following and len(chain) <= len(following):
            chain.append(following[chain[-1]])
        if len(chain) > 2 and chain[-1] in slots:
            times_s = np.linspace(slots[first], slots[chain[-1]], len(chain)).tolist()
            slots.update(zip(chain, times_s, strict=True))


def _in_order(siblings: list[Element]) -> list[Element]:
    """Each names the one before it, whatever their order in the file."""
    after = {each.get("PREVIOUS_ANNOTATION"): each for each in siblings}
    ordered: list[Element] = []
    latest = None
    while latest in after:
        ordered.append(after.pop(latest))
        latest = ordered[-1].get("ANNOTATION_ID")
    return ordered if len(ordered) == len(siblings) else siblings


def _from_its_origin(intervals: Intervals, root: Element, file: File) -> Intervals:
    """A linked recording's `TIME_ORIGIN` is its own time at which the annotations begin."""
    linked, videos = (
        {
            _name(each.get(url, "")): seconds(each.get("TIME_ORIGIN", "0"), file, 1, in_ms=True)
            for each in root.iter(tag)
            if not each.get(url, "").lower().endswith((".xml", ".pfsx"))
        }
        for tag, url in (("LINKED_FILE_DESCRIPTOR", "LINK_URL"), ("MEDIA_DESCRIPTOR", "MEDIA_URL"))
    )
    if not any(linked.values()):
        return intervals.noting(*stated_offset_notes(videos, file))
    stated = listed(f"{origin_s:g} s in {name}" for name, origin_s in linked.items())
    if file.config.intervals_offset_s:
        return intervals.noting(f"data.intervals_offset_s stands over its stated offset: {stated}")
    intervals = intervals.noting(
        f"its times count from the offset that it states (see data.intervals_offset_s): {stated}"
    )
    if len(origins_s := set(linked.values())) == 1:
        return intervals._replace(bounds=intervals.bounds + origins_s.pop())
    return intervals._replace(
        rows=[row._replace(files=(name,)) for name in linked for row in intervals.rows],
        bounds=np.concatenate([intervals.bounds + origin_s for origin_s in linked.values()]),
    )


def _name(url: str) -> str:
    return PureWindowsPath(unquote(url)).name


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
    "them with its name, and annotations that subdivide another share its time equally. The "
    "`TIME_ORIGIN` of a linked recording is applied; a video's gets a note.",
    recognises=_recognises,
    read=_read,
)
