"""One table for each of many files: here or on Dask, never twice, and past any bad file."""

import hashlib
import json
import logging
import shutil
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import polars as pl

from harjax.data.config import DataConfig
from harjax.data.stream import Stream
from harjax.errors import HarjaxError, listed
from harjax.experiment.cluster import Cluster, run_all
from harjax.experiment.jobs import Job, jobs_of
from harjax.reading.labels import label_paths
from harjax.reading.notes import each_kind_once
from harjax.runs.predictions import BOM, append_csv, as_text
from harjax.storage import atomic, clear_scratch_of, write_text

log = logging.getLogger(__name__)


class Task(NamedTuple):
    """What to make of each file. It is sent to the workers, so all of it must pickle.

    Attributes:
        tables: From a stream, which it may use up, to the rows of its result, with `subject`. Its
            second argument names the stream among several, and is empty for a lone one.
        recipe: Differs whenever `tables` would give something else.
        given: The `data` settings as the user gave them.
    """

    tables: Callable[[Stream, str], Iterator[pl.DataFrame]]
    recipe: str
    data: DataConfig
    given: DataConfig


class NoRowsError(HarjaxError):
    """A file is sound but gives no row. Among several, that is only a warning."""


class Summary(NamedTuple):
    """Rows in the output, files that were finished before, and what went wrong with the others."""

    rows: int
    files: int
    reused: int
    failures: list[HarjaxError]
    is_single: bool = False


@each_kind_once()
def process(task: Task, paths: Sequence[str], out: str, cluster: Cluster) -> Summary:
    """Writes one CSV to `out`; or one for each file, if it is a folder or ends with a slash."""
    target = Path(out).expanduser().absolute()
    is_folder = target.is_dir() or out.endswith(("/", "\\"))
    jobs, failures = jobs_of(paths, task.data, task.given)
    _refuse_to_overwrite(target, is_folder, paths, jobs)
    if len(jobs) + len(failures) == 1 and not is_folder:
        if failures:
            raise failures[0]
        several = jobs[0].is_part or jobs[0].is_benchmark
        (outcome,) = run_all(_write, [(task, jobs[0], target, jobs[0].stem * several)], cluster)
        if isinstance(outcome[1], HarjaxError):
            raise outcome[1]
        return Summary(outcome[1], 1, 0, [], is_single=not several)
    for failure in failures:
        log.warning(failure)
    folder = target if is_folder else parts_folder(target)
    parts = dict(zip(_parts(jobs, folder), jobs, strict=True))
    stamps = {part: _stamp(task, job) for part, job in parts.items()}
    rows = {part: n for part in parts if (n := _finished(part, stamps[part])) is not None}
    reused, waiting = len(rows), [part for part in parts if part not in rows]
    calls = [
        (task, parts[part], part, part.relative_to(folder).as_posix()[:-4], stamps[part])
        for part in waiting
    ]
    empty: list[HarjaxError] = []
    for index, result in run_all(_write, calls, cluster, [parts[p].title for p in waiting]):
        if isinstance(result, HarjaxError):
            log.warning(result)
            (empty if isinstance(result, NoRowsError) else failures).append(result)
        else:
            rows[waiting[index]] = result
    for part in waiting:  # A worker that died leaves its half-written file.
        clear_scratch_of(part)
    if not rows:
        raise (failures or empty)[0]
    if not is_folder:
        _concatenate({part: job for part, job in parts.items() if part in rows}, target)
    return Summary(sum(rows.values()), len(rows), reused, failures)


def parts_folder(out: Path) -> Path:
    """Where each file's rows are kept for the next call. Hidden, so it is never read as input."""
    return out.with_name(f".{out.name}.parts")


def _refuse_to_overwrite(
    out: Path, is_folder: bool, paths: Sequence[str], jobs: Sequence[Job]
) -> None:
    roots = {Path(path).expanduser().resolve() for path in paths}
    inputs = {file.resolve() for job in jobs for file in job.files_on_disk}
    if out.resolve() in inputs | roots or (is_folder and roots & set(out.resolve().parents)):
        raise HarjaxError(out, "it is an input, or inside one", "Give another place to --out.")
    if is_folder and out.is_file():
        raise HarjaxError(out, "it is a file, not a folder", "Leave out the last slash.")


def _parts(jobs: Sequence[Job], folder: Path) -> Iterator[Path]:
    """A file for each job, named after its input; with a digest if two would share the name."""
    stems = [job.stem for job in jobs]
    counts = Counter(stem.casefold() for stem in stems)
    for job, stem in zip(jobs, stems, strict=True):
        digest = hashlib.sha256(job.title.encode(errors="replace")).hexdigest()[:8]
        part = folder / f"{stem}{f'-{digest}' * (counts[stem.casefold()] > 1)}.csv"
        if part.exists() and not _marker(part).exists():
            raise HarjaxError(
                part, "it exists, and harjax did not write it", "Choose another --out."
            )
        yield part


def _marker(part: Path) -> Path:
    return part.with_name(f".{part.name}.done")


def _stamp(task: Task, job: Job) -> str:
    stats = [file.stat() for file in [*job.files_on_disk, *label_paths(task.data)] if file.exists()]
    facts = [task.recipe, task.data.model_dump(), job, [(s.st_size, s.st_mtime_ns) for s in stats]]
    return hashlib.sha256(repr(facts).encode(errors="replace")).hexdigest()


def _finished(part: Path, stamp: str) -> int | None:
    """The part's number of rows, if it was made from this input in this way, and is still whole."""
    try:
        done = json.loads(_marker(part).read_bytes())
        return (
            done["rows"] if [done["stamp"], done["bytes"]] == [stamp, part.stat().st_size] else None
        )
    except (OSError, ValueError, KeyError, TypeError):
        return None


def _write(task: Task, job: Job, out: Path, several: str, stamp: str | None = None) -> int:
    """Runs on a worker. The file is written whole or not at all. `several` is the job's name if
    it is one of several."""
    rows, nothing = 0, None
    with atomic(out) as scratch, scratch.open("wb") as file:
        for name, stream in job.streams(task.data, task.given):
            is_one_of_many = name != job.title  # As a benchmark's runs and a workbook's sheets are.
            several = several or job.stem * is_one_of_many
            subject = ["subject"] if several or len(set(stream.people)) > 1 else []
            try:
                for frame in task.tables(stream, several + f"-{Path(name).name}" * is_one_of_many):
                    if several:
                        frame = frame.with_columns(file=pl.lit(as_text(name)))
                    append_csv(file, frame.select(pl.exclude("subject"), *subject))
                    rows += len(frame)
            except NoRowsError as error:
                nothing = error
                if several and rows:
                    log.warning(error)
        if nothing and not (several and rows):
            raise nothing
        if stamp:  # First, so that no part is ever without one. Alone, it vouches for nothing.
            out.unlink(missing_ok=True)
            write_text(
                _marker(out), json.dumps({"stamp": stamp, "rows": rows, "bytes": file.tell()})
            )
    return rows


def _concatenate(parts: dict[Path, Job], out: Path) -> None:
    first = None
    with atomic(out) as scratch, scratch.open("wb") as whole:
        for part, job in parts.items():
            with part.open("rb") as file:
                header = file.readline()
                if first is None:
                    first = header
                    whole.write(header)
                elif header != first:
                    columns = listed(header.removeprefix(BOM).decode().strip().split(","), 6)
                    cause = f"its columns ({columns}) differ from the first file's"
                    raise HarjaxError(job.title, cause, "Set data.channels, or write to a folder/.")
                shutil.copyfileobj(file, whole)
