"""One table for each of many files: here or on Dask, never twice, and past any bad file."""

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
from harjax.cohort.quality import COLUMNS, Facts, write_quality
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
        tables: From a track to the rows of its result, with `subject`. Its second argument names
            the track among several, and is empty for a lone one. Into the third it may put what it
            finds out about the file.
        recipe: Differs whenever `tables` would give something else.
        given: The `data` settings as the user gave them.
        last: Columns that go after `file` and `subject`.
        names_a_lone_person: Whether `subject` is written even if it is the same in every row.
    """

    tables: Callable[[Track, str, Facts], Iterator[pl.DataFrame]]
    recipe: str
    data: DataConfig
    given: DataConfig
    last: tuple[str, ...] = ()
    names_a_lone_person: bool = False


class NoRowsError(HarjaxError):
    """A file is sound but gives no row. Among several, that is only a warning."""

    facts: Sequence[Facts] = ()


class Written(NamedTuple):
    """A job's number of rows, and the facts of each of its tracks."""

    rows: int
    facts: list[Facts]


class Summary(NamedTuple):
    """Rows in the output, files that were finished before, and what went wrong with the others."""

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
    jobs, failures = jobs_of(paths, task.data, task.given, but=quality)
    _refuse_to_overwrite(target, is_folder, paths, jobs)
    if quality:
        _refuse_as_quality(quality, target)
    outcomes: list[tuple[str, Written | HarjaxError]] = [(each.place, each) for each in failures]
    is_alone, reused = len(jobs) + len(failures) == 1 and not is_folder, 0
    clear_scratch_of(target)
    if is_alone:
        calls = [(task, job, target, job.stem * (job.is_part or job.is_benchmark)) for job in jobs]
        outcomes += [(jobs[0].title, each) for _, each in run_all(_write, calls, cluster)]
    else:
        for failure in failures:
            log.warning(failure)
        with nullcontext(target) if is_folder else _own_parts_folder(target) as folder:
            parts = dict(zip(_parts(jobs, folder), jobs, strict=True))
            if quality and quality.absolute() in parts:
                raise HarjaxError(quality, "it is the name of a file's table", "Give another.")
            results, reused = _write_parts(task, parts, folder, cluster)
            outcomes += [(job.title, results[part]) for part, job in parts.items()]
            whole = {part: job for part, job in parts.items() if isinstance(results[part], Written)}
            if whole and not is_folder:
                _concatenate(whole, target)
    if quality:
        write_quality(quality, [row for pair in outcomes for row in _facts(*pair)])
    rows = [each.rows for _, each in outcomes if isinstance(each, Written)]
    errors = [each for _, each in outcomes if isinstance(each, HarjaxError)]
    failures = [each for each in errors if not isinstance(each, NoRowsError)]
    if not rows:
        raise (failures or errors)[0]
    is_single = is_alone and not (jobs[0].is_part or jobs[0].is_benchmark)
    return Summary(sum(rows), len(rows), reused, failures, is_single)


def _write_parts(
    task: Task, parts: dict[Path, Job], folder: Path, cluster: Cluster
) -> tuple[dict[Path, Written | HarjaxError], int]:
    """What became of each part, and how many had been finished before."""
    stamps = {part: _stamp(task, job) for part, job in parts.items()}
    finished = {part: own for part in parts if (own := _finished(part, stamps[part]))}
    for facts in (facts for own in finished.values() for facts in own.facts):
        say((Note(facts["file"], text) for text in facts.get("warnings", ())), logging.WARNING)
    results: dict[Path, Written | HarjaxError] = {**finished}
    waiting = [part for part in parts if part not in finished]
    for part in waiting:
        _set_aside(part, stamps[part])
    calls = [
        (task, parts[part], part, part.relative_to(folder).as_posix()[:-4], stamps[part])
        for part in waiting
    ]
    for index, result in run_all(_write, calls, cluster, [parts[p].title for p in waiting]):
        results[waiting[index]] = result
        if isinstance(result, HarjaxError):
            log.warning(result)
    for part, result in results.items():
        if not isinstance(result, Written):
            continue
        if _finished(part, stamps[part]):
            _outdated(part).unlink(missing_ok=True)
        else:
            cause = "another command, with another input, model or settings, has taken its place"
            results[part] = HarjaxError(part, cause, "Give each command its own --out.")
            log.warning(results[part])
    clear_scratch_of(*parts, *map(_marker, parts))  # A process that died leaves half a file.
    return results, len(finished)


def _set_aside(part: Path, stamp: str) -> None:
    """Whatever happens next, an older table must not pass for this command's result."""
    if not part.exists():
        return
    with locked(part.with_name(_COMMIT_LOCK), wait=True), suppress(FileNotFoundError):
        if not _finished(part, stamp):  # The same command, run twice, may have just made it.
            part.replace(_outdated(part))


def _facts(title: str, outcome: Written | HarjaxError) -> Sequence[Facts]:
    if isinstance(outcome, Written):
        return outcome.facts
    return getattr(outcome, "facts", None) or [{"file": title, "error": str(outcome)}]


def _refuse_as_quality(path: Path, out: Path) -> None:
    if path.is_dir() or path.resolve() == out.resolve():
        raise HarjaxError(path, "it is a folder, or the output", "Give --quality a file's name.")
    if path.exists() and path.stat().st_size and not has_header(path, COLUMNS):
        raise HarjaxError(path, "it exists, and is no table of quality", "Give another name.")


def parts_folder(out: Path) -> Path:
    """Where each file's rows are kept for the next call. Hidden, so it is never read as input."""
    return beside(out, ".", ".parts")


@contextmanager
def _own_parts_folder(out: Path) -> Iterator[Path]:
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


def _refuse_to_overwrite(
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
        digest = hashlib.sha256(job.title.encode(errors="replace")).hexdigest()[:8]
        part = folder / f"{stem}{f'-{digest}' * (counts[stem.casefold()] > 1)}.csv"
        if part.exists() and not _marker(part).exists():
            raise HarjaxError(
                part, "it exists, and harjax did not write it", "Choose another --out."
            )
        yield part


def _marker(part: Path) -> Path:
    return beside(part, ".", ".done")


def _outdated(part: Path) -> Path:
    return beside(part, suffix=".outdated")


def _stamp(task: Task, job: Job) -> str:
    stats = [file.stat() for file in [*job.files_on_disk, *label_paths(task.data)] if file.exists()]
    facts = [
        task.recipe,
        task.data.model_dump(exclude={"memory_gb"}),
        job,
        [(s.st_size, s.st_mtime_ns) for s in stats],
    ]
    return hashlib.sha256(repr(facts).encode(errors="replace")).hexdigest()


def _finished(part: Path, stamp: str) -> Written | None:
    """If the part was made from this input in this way, and is still whole."""
    try:
        done = json.loads(_marker(part).read_bytes())
        is_whole = [done["stamp"], done["bytes"]] == [stamp, part.stat().st_size]
        return Written(done["rows"], done["facts"]) if is_whole else None
    except (OSError, ValueError, KeyError, TypeError):
        return None


def _write(task: Task, job: Job, out: Path, several: str, stamp: str | None = None) -> Written:
    """Runs on a worker. The file is written whole or not at all. `several` is the job's name if
    it is one of several."""
    rows, nothing, found = 0, None, list[Facts]()
    with ExitStack() as commit, atomic(out) as scratch, scratch.open("wb") as file:
        for name, track in job.tracks(task.data, task.given):
            is_one_of_many = name != job.title  # As a benchmark's runs and a workbook's sheets are.
            several = several or job.stem * is_one_of_many
            is_named = task.names_a_lone_person and any(track.people)
            subject = ["subject"] if several or is_named or len(set(track.people)) > 1 else []
            own = several + f"-{below(Path(name).name)}" * is_one_of_many
            found.append({"file": name})
            try:
                for frame in task.tables(track, own, found[-1]):
                    if several:
                        frame = frame.with_columns(file=pl.lit(as_text(name)))
                    last = [*subject, *task.last]
                    append_csv(file, frame.select(pl.exclude("subject", *last), *last))
                    rows += len(frame)
            except NoRowsError as error:
                nothing, found[-1]["error"] = error, str(error)
                if several and rows:
                    log.warning(error)
        if nothing and not (several and rows):
            nothing.facts = found
            raise nothing
        if stamp:  # First, so that no part is ever without one. Alone, it vouches for nothing.
            # Held until the part is in place, so that it never gets another command's marker.
            commit.enter_context(locked(out.with_name(_COMMIT_LOCK), wait=True))
            done = {"stamp": stamp, "rows": rows, "bytes": file.tell(), "facts": found}
            write_text(_marker(out), json.dumps(done))
    return Written(rows, found)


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
