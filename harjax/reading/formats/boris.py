"""BORIS: its aggregated events, its tabular events, and its project file."""

import json
import re
from collections.abc import Iterator, Sequence
from pathlib import PureWindowsPath
from typing import NamedTuple

from harjax.data.names import identity
from harjax.errors import HarjaxError
from harjax.reading.formats.format import File, LabelFormat, plain_name
from harjax.reading.formats.tiers import Span, elapsed, rows_of, seconds
from harjax.reading.tables.intervals import Interval, Intervals

_HEADER = re.compile(r"(?im)^(?=.*\bBehavior\b)(?=.*(Observation id|Media file|Behavior type))")


class _Event(NamedTuple):
    """One without `stop_s` begins a state, or ends the one that is going on."""

    line: int
    observation: str
    media: str
    subject: str
    behavior: str
    category: str
    time_s: float
    stop_s: float | None


def _is_project(file: File) -> bool:
    return file.entry.suffix == ".boris" or '"project_format_version"' in file.text


def _read(file: File) -> Intervals:
    events = list(_of_project(file) if _is_project(file) else _of_export(file))
    if tier := file.config.tier:
        events = [each for each in events if identity(each.category) == identity(tier)]
    subjects = {each.observation: each.subject for each in events}
    # Each observation starts at 0 s, so it must find its own recording.
    needs_files = len(set(subjects.values())) < len(subjects)
    spans, begun, points = [], dict[tuple[str, ...], _Event](), 0
    for event in events:
        key = (event.observation, event.subject, identity(event.behavior))
        if event.stop_s is None and key not in begun:
            begun[key] = event
            continue
        if event.stop_s is None:
            event = begun.pop(key)._replace(stop_s=event.time_s)
        names = (event.observation, PureWindowsPath(event.media).stem) if needs_files else ()
        row = Interval(event.line, event.behavior, event.subject, tuple(filter(None, names)))
        points += event.stop_s == event.time_s
        spans += [Span(row, event.time_s, event.stop_s or 0)] * (event.stop_s != event.time_s)
    for event in begun.values():
        cause = f"{event.behavior} starts and never stops"
        raise HarjaxError(
            f"{file.entry.place}, line {event.line}", cause, "Fix its unpaired events."
        )
    return elapsed(spans, file, [f"{points} point event(s) label nothing"] * bool(points))


def _subject(name: str) -> str:
    return "" if name == "No focal subject" else name


def _of_export(file: File) -> Iterator[_Event]:
    titles: Sequence[str] = ()
    for line, cells in rows_of(file):
        if not titles:
            plain = [plain_name(cell) for cell in cells]
            titles = plain if "behavior" in plain else ()
            continue
        row = dict(zip(titles, cells, strict=False))
        time_s = seconds(row.get("start", row.get("time")), file, line)
        is_point = (row.get("behaviortype") or row.get("status")) == "POINT"
        stop_s = seconds(row["stop"], file, line) if "stop" in row and not is_point else None
        media = next((row[key] for key in row if key.startswith("mediafile")), "")
        names = row.get("observationid", ""), media, _subject(row.get("subject", ""))
        what = row.get("behavior", ""), row.get("behavioralcategory", "")
        yield _Event(line, *names, *what, time_s, time_s if is_point else stop_s)


def _of_project(file: File) -> list[_Event]:
    try:
        project = json.loads(file.entry.read())
        kinds = {each["code"]: each for each in project["behaviors_conf"].values()}
        return [
            _Event(
                number,
                observation=name,
                media="",
                subject=_subject(subject),
                behavior=code,
                category=kinds[code].get("category", ""),
                time_s=float(time_s),
                stop_s=None if "state" in kinds[code]["type"].lower() else float(time_s),
            )
            for name, observation in project["observations"].items()
            for number, (time_s, subject, code, *_) in enumerate(observation["events"], start=1)
        ]
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError) as error:
        cause = f"it is not a whole BORIS project ({type(error).__name__} {error})"
        raise HarjaxError(file.entry.place, cause, "Export its aggregated events.") from None


BORIS = LabelFormat(
    "boris",
    "BORIS project, or its aggregated or tabular events",
    "A state is a label, and a point event is none. An observation finds its recording by subject, "
    "or else by its id or video's name. `data.tier` chooses a category of behaviours.",
    recognises=lambda file: _is_project(file) or _HEADER.search(file.text),
    read=_read,
)
