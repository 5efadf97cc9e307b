"""Atomic writes: a reader sees the old content or the new, never a part."""

import json
import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from harjax.errors import HarjaxError

SCRATCH_SUFFIX = ".harjax-partial"


def cache_folder() -> Path:
    """`HARJAX_CACHE`, or else `harjax` in the user's cache folder."""
    default = Path(os.environ.get("XDG_CACHE_HOME") or "~/.cache", "harjax")
    return Path(os.environ.get("HARJAX_CACHE") or default).expanduser()


@contextmanager
def atomic(path: Path) -> Iterator[Path]:
    """Yields a scratch path for a file or folder, which becomes `path` if all goes well."""
    path.parent.mkdir(parents=True, exist_ok=True)
    scratch = _scratch_beside(path)
    try:
        yield scratch
        _flush(scratch)
        if scratch.is_dir():
            remove(path)
        scratch.replace(path)
    finally:
        _delete(scratch)


def remove(path: Path) -> None:
    """Deletes a file or folder; an interruption leaves no half of it under its own name."""
    if path.exists():
        _delete(path.rename(_scratch_beside(path.with_name(f"old-{path.name}"))))


def clear_scratch(folder: Path) -> None:
    """Deletes what interrupted writes left under `folder`."""
    for path in list(folder.rglob(f".*{SCRATCH_SUFFIX}")):
        _delete(path)


def clear_scratch_of(*paths: Path) -> None:
    """Deletes what interrupted writes of some files left beside them."""
    wanted = set(paths)
    for folder in {path.parent for path in paths}:
        for scratch in folder.glob(f".*{SCRATCH_SUFFIX}"):
            if folder / scratch.name[1:].rsplit(".", 2)[0] in wanted:
                _delete(scratch)


def write_text(path: Path, text: str) -> None:
    with atomic(path) as scratch:
        scratch.write_text(text, encoding="utf-8")


def write_json(path: Path, content: Any) -> None:
    write_text(path, json.dumps(content, indent=1, ensure_ascii=False, allow_nan=False) + "\n")


def read_json(path: Path) -> Any:
    try:
        return json.loads(path.read_bytes())
    except FileNotFoundError:
        raise damaged(path, "the file is missing") from None
    except ValueError as error:
        raise damaged(path, f"the file is cut short or is not JSON ({error})") from None


def damaged(path: Path, cause: str) -> HarjaxError:
    return HarjaxError(path, cause, "Restore it from a copy, or train again in a new folder.")


def _scratch_beside(path: Path) -> Path:
    return path.with_name(f".{path.name}.{os.getpid()}{SCRATCH_SUFFIX}")


def _delete(path: Path) -> None:
    if path.is_dir():
        shutil.rmtree(path)
    else:
        path.unlink(missing_ok=True)


def _flush(path: Path) -> None:
    # Without this, a power cut can keep the rename and lose the content.
    for file in path.rglob("*") if path.is_dir() else [path]:
        if file.is_file():
            with file.open("rb+") as handle:
                os.fsync(handle.fileno())
