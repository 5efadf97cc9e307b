"""The papers' published experiments: python -m benchmarks.papers DATA [PART...] [KEY=VALUE...]

It runs each experiment of papers.yaml whose archives are in the folder DATA, at the published size,
and prints our figures beside the published ones. The same command resumes. A PART is the start of
a name, such as `lstm` or `activation-table4`. A KEY=VALUE, such as `seeds=0`, goes to every run.
"""

import argparse
import hashlib
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from datetime import timedelta
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np
import yaml

import harjax
from benchmarks import boosting
from harjax.cli.console import notes_on_stderr
from harjax.cli.runs import progress
from harjax.datasets import find_archive, name_archive
from harjax.errors import HarjaxError
from harjax.fitting.presets import load_config
from harjax.methods.config import Config
from harjax.runs.folder import Run
from harjax.settings import parse_overrides

EXPERIMENTS = Path(__file__).with_suffix(".yaml")
# ConfAdaBoost's tables of rows are no recordings, so benchmarks/boosting.py runs them.
TABULAR_PART, TABULAR_ARCHIVE = "confadaboost-table2", "uci-tabular"
# The median of these leaves out an epoch that compiles.
_EPOCHS_TO_TIME = 4
LEGEND = "Ours, with the standard deviation over seeds, and the published figure in brackets."


class Cell(NamedTuple):
    """One published figure, and the run that gives ours.

    Attributes:
        source, overrides: The arguments of `harjax.train`.
        absent: The archives that it needs and DATA lacks.
        folder: Its run. Cells whose whole configs are equal have the same.
    """

    row: str
    column: str
    published: float | None
    source: str
    overrides: list[str]
    predictor: str | None
    score: str
    absent: list[str]
    folder: Path


def split_words(overrides: str | list[str]) -> list[str]:
    return (overrides if isinstance(overrides, str) else " ".join(overrides)).split()


def list_datasets(config: Config) -> list[str]:
    return [name for name, is_on in config.data.sets.items() if is_on] or [config.data.name]


def name_run(config: Config) -> str:
    """By its settings other than defaults, so that a key which harjax gains renames no run."""
    backbone = config.model_dump().get("model", {}).get("name", "")  # A name is its own default.
    settings = backbone + config.model_dump_json(exclude_defaults=True)
    digest = hashlib.sha256(settings.encode()).hexdigest()
    return f"{config.method}-{'sets' if config.data.sets else config.data.name}-{digest[:8]}"


def list_cells(part: dict[str, Any], data: Path, changes: list[str], out: Path) -> Iterator[Cell]:
    """Those of one part of papers.yaml, row by row."""
    for row, (of_row, *figures) in part["rows"].items():
        for (column, of_column), published in zip(part["columns"].items(), figures, strict=True):
            if published is False:
                continue
            words = [*split_words(of_column), *split_words(of_row)]
            reading = parse_overrides(words)
            overrides = [w for w in words if not w.startswith(("score=", "predictor="))] + changes
            config = load_config(part["config"], overrides)
            archives = {name: find_archive(data, name) for name in list_datasets(config)}
            path = data if config.data.sets else archives[config.data.name]
            yield Cell(
                row,
                column,
                published,
                part["config"],
                [*overrides, f"data.path={path}"],
                reading.get("predictor"),
                reading["score"],
                [name_archive(name) for name, found in archives.items() if not found],
                out / name_run(config),
            )


@contextmanager
def add_time(record: Path) -> Iterator[Callable[[], None]]:
    """Adds the seconds that pass to a file. The function that it yields saves them meanwhile."""
    start = time.perf_counter() - read_seconds(record)

    def save() -> None:
        record.write_text(f"{time.perf_counter() - start:.1f}")

    try:
        yield save
    finally:
        save()


def read_seconds(record: Path) -> float:
    return float(record.read_text() or 0) if record.exists() else 0.0


def is_finished(folder: Path) -> bool:
    return (folder / "metrics.json").exists()


def train_cell(cell: Cell, runs_left: int) -> Run:
    """Trains or resumes the cell's run, and estimates the time of its part's `runs_left`."""
    if is_finished(cell.folder):
        return Run(cell.folder)
    print(f"{cell.row} on {cell.column}: {cell.folder}", file=sys.stderr)
    jax.clear_caches()  # No other run shares them, and those of all would fill the memory.
    with add_time(cell.folder.with_suffix(".seconds")) as save_time, progress() as show:
        ends_s: list[float] = []

        def on_epoch(fold: int, folds: int, done: int, total: int, row: dict[str, Any]) -> None:
            save_time()
            show(fold, folds, done, total, row)
            ends_s.append(time.perf_counter())
            if len(ends_s) == _EPOCHS_TO_TIME:
                epochs_left = (runs_left * folds - fold) * total - done
                left = format_time(np.median(np.diff(ends_s)) * epochs_left)
                print(f"at this pace, the part takes another {left}", file=sys.stderr)

        return harjax.train(
            cell.source, cell.overrides, out=cell.folder, on_epoch=on_epoch, on_start=show
        )


def read_score(run: Run, cell: Cell) -> np.ndarray:
    """(seed,) means over the folds."""
    scores = run.scores()[cell.predictor or run.metrics["default"]]
    is_error = cell.score == "window_error"
    values = np.array(scores["window_accuracy" if is_error else cell.score], float)
    return np.nanmean((1 - values if is_error else values).reshape(-1, len(run.config.seeds)), 0)


def format_cell(cell: Cell, ours: np.ndarray | None, scale: float) -> str:
    digits = 2 if scale == 100 else 3
    text = "absent" if cell.absent else "failed"
    if ours is not None:
        text = f"{scale * ours.mean():.{digits}f}"
        if len(ours) > 1:
            text += f" ± {scale * ours.std(ddof=1):.{digits}f}"
    return text if cell.published is None else f"{text} ({cell.published:g})"


def run_part(part: dict[str, Any], cells: Sequence[Cell]) -> tuple[str, bool]:
    """Its table with its runs' seeds and time, and whether every run succeeded."""
    texts, runs, errors = {}, {}, {}
    for cell in cells:
        if not cell.absent and cell.folder not in errors:
            try:
                left = {c.folder for c in cells if not c.absent and not is_finished(c.folder)}
                runs[cell.folder] = train_cell(cell, len(left - errors.keys()))
            except HarjaxError as error:
                errors[cell.folder] = f"The run {cell.folder.name} failed: {error}"
        ours = read_score(runs[cell.folder], cell) if cell.folder in runs else None
        texts[cell.row, cell.column] = format_cell(cell, ours, part.get("scale", 1))

    columns = list(dict.fromkeys(cell.column for cell in cells if not cell.absent))
    lines = [f"| | {' | '.join(columns)} |", "|---" * (1 + len(columns)) + "|"]
    for row in dict.fromkeys(cell.row for cell in cells):
        lines.append(f"| {row} | {' | '.join(texts.get((row, c), '') for c in columns)} |")
    lines += ["", *errors.values()]
    if runs:
        seeds = max(len(run.config.seeds) for run in runs.values())
        seconds = sum(read_seconds(folder.with_suffix(".seconds")) for folder in runs)
        lines.append(f"{len(runs)} run(s) of {seeds} seed(s) took {format_time(seconds)}.")
    return "\n".join(lines), not errors


def run_tabular_part(archive: Path, changes: list[str], out: Path) -> str:
    """Of the changes, `seeds` and `trees.rounds` apply."""
    config = load_config("papers/confadaboost-intensity", changes)  # It has Table 2's sizes.
    rules, rounds = list(boosting.RULES), config.model_dump()["trees"]["rounds"]
    record = out / f"{TABULAR_PART}-{rounds}.seconds"
    with add_time(record):
        curves = boosting.measure(archive, rules, config.seeds, rounds, out / "tables")
    took = f"{len(config.seeds)} repetition(s) took {format_time(read_seconds(record))}."
    return f"{boosting.format_table(curves)}\n\n{took}"


def format_time(seconds: float) -> str:
    return str(timedelta(seconds=round(seconds)))


def describe_plan(name: str, cells: Sequence[Cell]) -> str:
    """What will be run of a part, and what is missing for the rest."""
    folders = {cell.folder for cell in cells if not cell.absent}
    finished = sum(map(is_finished, folders))
    text = f"{name}: {len(folders)} run(s), {finished} finished" if folders else f"{name}: not run"
    absent = sorted({archive for cell in cells for archive in cell.absent})
    return f"{text}; absent: {', '.join(absent)}" if absent else text


def run_all(data: Path, words: Sequence[str], out: Path, only_list: bool = False) -> bool:
    """Prints the plan and then each part, which PART.md keeps. False if a run failed."""
    if not data.is_dir():
        raise HarjaxError(data, "it is no folder", "Give the folder that holds the archives.")
    parts = yaml.safe_load(EXPERIMENTS.read_text())
    changes, wanted = [w for w in words if "=" in w], tuple(w for w in words if "=" not in w)
    names = [*parts, TABULAR_PART]
    for start in wanted:
        if not any(name.startswith(start) for name in names):
            raise HarjaxError(start, "no part has this name", f"There are {', '.join(names)}.")
    names = [name for name in names if name.startswith(wanted or "")]
    cells = {n: list(list_cells(parts[n], data, changes, out)) for n in names if n in parts}
    plan = [describe_plan(name, cells[name]) for name in cells]
    tables = find_archive(data, TABULAR_ARCHIVE) if TABULAR_PART in names else None
    if TABULAR_PART in names:
        absent = f"not run; absent: {name_archive(TABULAR_ARCHIVE)}"
        plan.append(f"{TABULAR_PART}: {'eight tables' if tables else absent}")
    print("\n".join(plan))
    print(f"Networks train on: {', '.join(device.device_kind for device in jax.devices())}")
    if jax.default_backend() == "cpu":
        print('For a GPU, add EXTRA=cuda. On a CPU, ARGS="seeds=0" saves most of the time.')
    if only_list:
        return True

    out.mkdir(parents=True, exist_ok=True)
    print(f"\n{LEGEND}")

    def add_to_report(name: str, title: str, table: str) -> None:
        text = f"## {name}: {title}\n\n{table}\n"
        if changes:
            text += f"**Not as published**: every run has {' '.join(changes)}.\n"
        print(f"\n{text}", end="", flush=True)
        (out / f"{name}.md").write_text(text, "utf-8")

    has_succeeded = True
    for name in cells:
        if not all(cell.absent for cell in cells[name]):
            table, is_whole = run_part(parts[name], cells[name])
            add_to_report(name, parts[name]["title"], table)
            has_succeeded &= is_whole
    if tables:
        add_to_report(TABULAR_PART, boosting.TITLE, run_tabular_part(tables, changes, out))
    return has_succeeded


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("words", nargs="*", metavar="PART or KEY=VALUE")
    parser.add_argument("--list", action="store_true", help="only say what would be run")
    parser.add_argument("--out", type=Path, default=Path("runs/papers"))
    arguments = parser.parse_intermixed_args()
    try:
        with notes_on_stderr():
            has_succeeded = run_all(arguments.data, arguments.words, arguments.out, arguments.list)
    except HarjaxError as error:
        print(f"error: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("Interrupted. Run the same command again to resume.", file=sys.stderr)
        return 130
    return 0 if has_succeeded else 2


if __name__ == "__main__":
    sys.exit(main())
