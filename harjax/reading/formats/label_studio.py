"""Label Studio's exports of time series: JSON, JSON-MIN and CSV."""

import json
import re
from collections.abc import Iterator
from typing import Any
from urllib.parse import unquote

from harjax.errors import HarjaxError
from harjax.reading.formats.format import File, LabelFormat
from harjax.reading.formats.tiers import rows_of
from harjax.reading.tables.delimited import lines_of
from harjax.reading.tables.intervals import Interval, Intervals, intervals_from

_LABELS = "timeserieslabels"


def _recognises(file: File) -> bool:
    is_json = re.match(r'\s*(\[\s*)?\{\s*"', file.text)
    return bool(is_json) or _LABELS in file.text


def _read(file: File) -> Intervals:
    rows, edges, several = [], [], 0
    try:
        seen = set()
        for number, task in enumerate(_tasks(file), start=1):
            made = [
                e
                for e in task.get("annotations") or task.get("completions") or [task]
                if not e.get("was_cancelled")
            ]
            is_again = "id" in task and task["id"] in seen  # The short forms repeat the task.
            seen.add(task.get("id"))
            several += is_again or len(made) > 1
            chosen: dict[str, Any] = max(
                made, key=lambda e: bool(e.get("ground_truth")), default={}
            )
            own = {
                key: value for key, value in chosen.items() if key not in ("predictions", "drafts")
            }
            for region in () if is_again else _regions(own, file.config.tier):
                rows.append(Interval(number, region[_LABELS][0], files=_names(task)))
                edges.append((region["start"], region["end"]))
    except HarjaxError:
        raise
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError) as error:
        cause = f"it is not a whole export of Label Studio's time series ({error})"
        raise HarjaxError(file.entry.place, cause, "Export it again, as JSON.") from None
    notes = [f"{several} task(s) have several annotations; the ground truth or first was read"]
    intervals = intervals_from(file.entry.place, rows, edges, file.config)
    kind = "rows" if intervals.kind == "numbers" else intervals.kind
    return intervals._replace(kind=kind, notes=tuple(notes * bool(several)))


def _tasks(file: File) -> list[dict[str, Any]]:
    if file.text.lstrip()[:1] in "[{":
        content = json.loads("\n".join(lines_of(file.entry, file.config)))
        return content if isinstance(content, list) else [content]
    titles, *rows = (cells for _, cells in rows_of(file))
    tasks: list[dict[str, Any]] = [dict(zip(titles, cells, strict=False)) for cells in rows]
    for task in tasks:
        for key, cell in task.items():
            task[key] = json.loads(cell) if _LABELS in cell else cell
    return tasks


def _regions(value: Any, tier: str | None, name: str = "") -> Iterator[dict[str, Any]]:
    """Every stretch with a label, however deep. `name` is that of the tag that made it."""
    if isinstance(value, list):
        for each in value:
            yield from _regions(each, tier, name)
    elif isinstance(value, dict) and _LABELS in value:
        if value[_LABELS] and not value.get("instant") and tier in (None, name):
            yield value
    elif isinstance(value, dict):
        for key, each in value.items():
            yield from _regions(each, tier, str(value.get("from_name", key)))


def _names(task: dict[str, Any]) -> tuple[str, ...]:
    """The task's file. An upload has eight hexadecimal digits put before its name."""
    texts = [*task.get("data", task).values(), task.get("file_upload")]
    paths = [unquote(text) for text in texts if isinstance(text, str)]
    found = (re.search(r"([^/\\=]+)\.(?:csv|tsv|txt)(?:\?|$)", path) for path in paths)
    stems = [match[1] for match in found if match]
    plain = [re.sub(r"^[0-9a-f]{8}-", "", stem) for stem in stems]
    return tuple(dict.fromkeys([*stems, *plain, *(stem.replace("_", " ") for stem in plain)]))


LABEL_STUDIO = LabelFormat(
    "label-studio",
    "Label Studio JSON, JSON-MIN or CSV",
    "Time series labels, in the recording's own times. A task finds its recording by the file's "
    "name. Cancelled annotations and predictions are left out.",
    recognises=_recognises,
    read=_read,
)
