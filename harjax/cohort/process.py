"""Batch processing of files: locally or on Dask, resumable, and tolerant of bad files."""

import hashlib
import json
import logging
import re
import shutil
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from pathlib import Path
from typing import NamedTuple

import polars as pl

from harjax.cohort.cluster import Cluster, run_all
from harjax.cohort.jobs import Job, jobs_of
from harjax.cohort.quality import COLUMNS, QualityRow, write_quality
from harjax.errors import HarjaxError, listed
from harjax.paths import below, beside, expanded
from harjax.reading.config import DataConfig
from harjax.reading.label_files import label_paths
from harjax.reading.notes import each_kind_once, say
from harjax.reading.track import Note, Track
from harjax.spreadsheet import BOM, append_csv, as_text, has_header
from harjax.storage import atomic, clear_scratch_of, locked, scratch_for, write_text

log = logging.getLogger(__name__)

_COMMIT_LOCK = ".harjax.lock"


class Task(NamedTuple):
    """What to make of each file. It is sent to the workers, so all of it must pickle.

    Attributes:
        tables: `(track, name, quality_row) -> tables`, each with `subject`. `name` tells the track
            from others, and is empty for a single one. It may add entries to `quality_row`.
        recipe: A cache key, which differs whenever `tables` would give something else.
        data: How to read the files.
        data_overrides: The `data` settings that the user gave.
        trailing_columns: Columns that go after `file` and `subject`.
        always_writes_subject: Whether `subject` is written even if it is the same in every row.
    """

    tables: Callable[[Track, str, QualityRow], Iterator[pl.DataFrame]]
    recipe: str
    data: DataConfig
    data_overrides: DataConfig
    trailing_columns: tuple[str, ...] = ()
    always_writes_subject: bool = False


class NoRowsError(HarjaxError):
    """A file is valid but gives no row. Among several files, that is only a warning."""

    quality_rows: Sequence[QualityRow] = ()


class Written(NamedTuple):
    """A job's number of rows, and a row of the quality table for each of its tracks."""

    rows: int
    quality_rows: list[QualityRow]


class Summary(NamedTuple):
    """The outcome of a batch.

    Attributes:
        rows: Rows in the output.
        files: Input files in the output.
        reused: How many of those an earlier command had finished.
        failures: The errors of the other files.
        is_single: Whether the input was one plain file.
    """

    rows: int
    files: int
    reused: int
    failures: list[HarjaxError]
    is_single: bool = False


@each_kind_once()
def process(
    task: Task, paths: Sequence[str], out: str, cluster: Cluster, quality: Path | None = None
) -> Summary:
    """Writes one CSV to `out`; or one for each file, if it is a folder or ends with a slash."""
    target = expanded(re.sub(r"\\+$", "/", out)).absolute()
    is_folder = target.is_dir() or out.endswith(("/", "\\"))
    jobs, failures = jobs_of(paths, task.data, task.data_overrides, exclude=quality)
    _check_output_path(target, is_folder, paths, jobs)
    if quality:
        _check_quality_path(quality, target)
    outcomes: list[tuple[str, Written | HarjaxError]] = [(each.place, each) for each in failures]
    is_one_job, reused = len(jobs) + len(failures) == 1 and not is_folder, 0
    clear_scratch_of(target)
    if is_one_job:
        calls = [
            (task, job, target, job.stem if job.is_part or job.is_benchmark else "") for job in jobs
        ]
        outcomes += [(jobs[0].title, each) for _, each in run_all(_write, calls, cluster)]
    else:
        for failure in failures:
            log.warning(failure)
        with nullcontext(target) if is_folder else _exclusive_parts_folder(target) as folder:
            parts = dict(zip(_parts(jobs, folder), jobs, strict=True))
            if quality and quality.absolute() in parts:
                raise HarjaxError(quality, "it is the name of a file's table", "Give another.")
            results, reused = _write_parts(task, parts, folder, cluster)
            outcomes += [(job.title, results[part]) for part, job in parts.items()]
            complete = {
                part: job for part, job in parts.items() if isinstance(results[part], Written)
            }
            if complete and not is_folder:
                _concatenate(complete, target)
    if quality:
        write_quality(quality, [row for pair in outcomes for row in _quality_rows(*pair)])
    rows = [each.rows for _, each in outcomes if isinstance(each, Written)]
    errors = [each for _, each in outcomes if isinstance(each, HarjaxError)]
    failures = [each for each in errors if not isinstance(each, NoRowsError)]
    if not rows:
        raise (failures or errors)[0]
    is_single = is_one_job and not (jobs[0].is_part or jobs[0].is_benchmark)
    return Summary(sum(rows), len(rows), reused, failures, is_single)


def _write_parts(
    task: Task, parts: dict[Path, Job], folder: Path, cluster: Cluster
) -> tuple[dict[Path, Written | HarjaxError], int]:
    """What became of each part, and how many had been finished before."""
    keys = {part: _cache_key(task, job) for part, job in parts.items()}
    finished = {part: written for part in parts if (written := _finished(part, keys[part]))}
    for written in finished.values():
        for row in written.quality_rows:
            say((Note(row["file"], text) for text in row.get("warnings", ())), logging.WARNING)
    results: dict[Path, Written | HarjaxError] = {**finished}
    waiting = [part for part in parts if part not in finished]
    for part in waiting:
        _set_aside(part, keys[part])
    calls = [
        (task, parts[part], part, part.relative_to(folder).as_posix()[:-4], keys[part])
        for part in waiting
    ]
    for index, result in run_all(_write, calls, cluster, [parts[p].title for p in waiting]):
        results[waiting[index]] = result
        if isinstance(result, HarjaxError):
            log.warning(result)
    for part, result in results.items():
        if not isinstance(result, Written):
            continue
        if _finished(part, keys[part]):
            _outdated(part).unlink(missing_ok=True)
        else:
            cause = "another command, with another input, model or settings, has taken its place"
            results[part] = HarjaxError(part, cause, "Give each command its own --out.")
            log.warning(results[part])
    clear_scratch_of(*parts, *map(_marker, parts))  # A process that died leaves half a file.
    return results, len(finished)


def _set_aside(part: Path, key: str) -> None:
    """Whatever happens next, an older table must not pass for this command's result."""
    if not part.exists():
        return
    with locked(part.with_name(_COMMIT_LOCK), wait=True), suppress(FileNotFoundError):
        if not _finished(part, key):  # The same command, run twice, may have just made it.
            part.replace(_outdated(part))


def _quality_rows(name: str, outcome: Written | HarjaxError) -> Sequence[QualityRow]:
    if isinstance(outcome, Written):
        return outcome.quality_rows
    return getattr(outcome, "quality_rows", None) or [{"file": name, "error": str(outcome)}]


def _check_quality_path(path: Path, out: Path) -> None:
    if path.is_dir() or path.resolve() == out.resolve():
        raise HarjaxError(path, "it is a folder, or the output", "Give --quality a file's name.")
    if path.exists() and path.stat().st_size and not has_header(path, COLUMNS):
        raise HarjaxError(path, "it exists, and is no table of quality", "Give another name.")


def own_path(path: Path, name: str) -> Path:
    """Where a track's plot or annotations go: `path`, or among several a folder of that name."""
    return path.with_suffix("") / f"{name}{path.suffix}" if name else path


def parts_folder(out: Path) -> Path:
    """Where each file's rows are kept for the next call. Hidden, so it is never read as input."""
    return beside(out, ".", ".parts")


@contextmanager
def _exclusive_parts_folder(out: Path) -> Iterator[Path]:
    """`parts_folder`, or a scratch folder while another command has that, so no rows mix."""
    folder = parts_folder(out)
    folder.mkdir(parents=True, exist_ok=True)
    with locked(folder / ".lock", if_unsupported=True) as is_ours:
        if is_ours:
            yield folder
            return
    log.warning(f"another command is writing {out}; it will hold the rows of the last to finish")
    with scratch_for(out) as scratch:
        yield scratch


def _check_output_path(
    out: Path, is_folder: bool, paths: Sequence[str], jobs: Sequence[Job]
) -> None:
    roots = {expanded(path).resolve() for path in paths}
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
        if counts[stem.casefold()] > 1:
            stem += "-" + hashlib.sha256(job.title.encode(errors="replace")).hexdigest()[:8]
        part = folder / f"{stem}.csv"
        if part.exists() and not _marker(part).exists():
            raise HarjaxError(
                part, "it exists, and harjax did not write it", "Choose another --out."
            )
        yield part


def _marker(part: Path) -> Path:
    return beside(part, ".", ".done")


def _outdated(part: Path) -> Path:
    return beside(part, suffix=".outdated")


def _cache_key(task: Task, job: Job) -> str:
    stats = [file.stat() for file in [*job.files_on_disk, *label_paths(task.data)] if file.exists()]
    ingredients = [
        task.recipe,
        task.data.model_dump(exclude={"memory_gb"}),
        job,
        [(s.st_size, s.st_mtime_ns) for s in stats],
    ]
    return hashlib.sha256(repr(ingredients).encode(errors="replace")).hexdigest()


def _finished(part: Path, key: str) -> Written | None:
    """The part's record, if it is complete and was made from this input with these settings."""
    try:
        done = json.loads(_marker(part).read_bytes())
        is_current = [done["stamp"], done["bytes"]] == [key, part.stat().st_size]
        return Written(done["rows"], done["facts"]) if is_current else None
    except (OSError, ValueError, KeyError, TypeError):
        return None


def _write(task: Task, job: Job, out: Path, job_name: str, key: str | None = None) -> Written:
    """Writes one job's table atomically, on a worker. `job_name` is empty for a single input."""
    rows, no_rows_error = 0, None
    quality_rows: list[QualityRow] = []
    with ExitStack() as commit, atomic(out) as scratch, scratch.open("wb") as file:
        for name, track in job.tracks(task.data, task.data_overrides):
            track_name = job_name
            if name != job.title:  # One of a benchmark's runs, or of a workbook's sheets.
                job_name = job_name or job.stem
                track_name = f"{job_name}-{below(Path(name).name)}"
            trailing = list(task.trailing_columns)
            is_named = task.always_writes_subject and any(track.people)
            if job_name or is_named or len(set(track.people)) > 1:
                trailing.insert(0, "subject")
            quality_rows.append({"file": name})
            try:
                for frame in task.tables(track, track_name, quality_rows[-1]):
                    if job_name:
                        frame = frame.with_columns(file=pl.lit(as_text(name)))
                    append_csv(file, frame.select(pl.exclude("subject", *trailing), *trailing))
                    rows += len(frame)
            except NoRowsError as error:
                no_rows_error = error
                quality_rows[-1]["error"] = str(error)
                if job_name and rows:
                    log.warning(error)
        if no_rows_error and not (job_name and rows):
            no_rows_error.quality_rows = quality_rows
            raise no_rows_error
        # The marker comes first, so that no part ever lacks one. Without its part it is ignored.
        if key:
            # Held until the part is in place, so that it never gets another command's marker.
            commit.enter_context(locked(out.with_name(_COMMIT_LOCK), wait=True))
            done = {"stamp": key, "rows": rows, "bytes": file.tell(), "facts": quality_rows}
            write_text(_marker(out), json.dumps(done))
    return Written(rows, quality_rows)


def _concatenate(parts: dict[Path, Job], out: Path) -> None:
    first_header = None
    with atomic(out) as scratch, scratch.open("wb") as output:
        for part, job in parts.items():
            with part.open("rb") as file:
                header = file.readline()
                if first_header is None:
                    first_header = header
                    output.write(header)
                elif header != first_header:
                    columns = listed(header.removeprefix(BOM).decode().strip().split(","), 6)
                    cause = f"its columns ({columns}) differ from the first file's"
                    raise HarjaxError(job.title, cause, "Set data.channels, or write to a folder/.")
                shutil.copyfileobj(file, output)
