"""Prepared benchmarks, kept until their source files or harjax's readers change."""

import hashlib
import logging
from collections.abc import Iterable, Iterator
from importlib.util import find_spec
from pathlib import Path

from filelock import FileLock

from harjax.data.stream import Stream
from harjax.datasets.benchmark import Benchmark
from harjax.errors import muted
from harjax.reading.archive import files_on_disk
from harjax.storage import cache_folder, remove

log = logging.getLogger(__name__)


def cached_streams(benchmark: Benchmark, path: str) -> Iterator[Stream] | None:
    """The benchmark's streams, prepared first if need be; None if there can be no cache."""
    if find_spec("array_record") is None:  # TFDS installs it on Linux only.
        return None
    with muted("absl"):
        from harjax.datasets.builder import Har  # TFDS takes a second to import.

    source = Path(path).expanduser().resolve()
    files = [Path(entry.place) for entry in files_on_disk(source)]
    home = cache_folder() / "prepared" / f"{benchmark.name}-{_digest([source])}"
    # Unlike the time of modification, that of the last change survives no copy and no `touch`.
    stats = [
        (file, s.st_size, s.st_mtime_ns, s.st_ctime_ns) for file in files for s in [file.stat()]
    ]
    folder = home / _digest([*stats, _reader_code()])
    sizes = folder / "sizes.txt"
    try:
        home.mkdir(parents=True, exist_ok=True)
        with FileLock(home.with_name(f"{home.name}.lock")):
            if not sizes.exists() or sizes.read_text() != _sizes(folder):
                for stale in home.iterdir():
                    remove(stale)
                log.info(f"preparing {benchmark.name} in {home}")
                Har(benchmark, source, folder).prepare()
                sizes.write_text(_sizes(folder))
    except OSError as error:
        log.warning(f"{home} cannot be written ({error}), so nothing is cached; see HARJAX_CACHE")
        return None
    return Har(benchmark, source, folder).streams()


def _digest(parts: Iterable[object]) -> str:
    return hashlib.sha256(repr(list(parts)).encode()).hexdigest()[:12]


def _reader_code() -> str:
    package = Path(__file__).parents[1]
    files = sorted(
        file for name in ("data", "reading", "datasets") for file in (package / name).rglob("*.py")
    )
    return _digest(file.read_bytes() for file in files)


def _sizes(folder: Path) -> str:
    """Shows whether a prepared folder is still whole."""
    files = sorted(file for file in folder.glob("*/**/*") if file.is_file())
    return "".join(f"{file.name} {file.stat().st_size}\n" for file in files)
