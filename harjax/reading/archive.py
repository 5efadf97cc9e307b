"""Lists the files under a path: a file, a folder, or an archive that may hold archives.

Members are read in place and never extracted, so no name in an archive can cause a write.
"""

import errno
import gzip
import os
import shutil
import tarfile
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from functools import partial
from pathlib import Path, PurePosixPath
from stat import S_ISREG
from typing import IO, NamedTuple, cast

from harjax.errors import HarjaxError, UnusableError
from harjax.paths import expanded
from harjax.reading import limits

ARCHIVES = (".zip", ".tar", ".tar.gz", ".tgz", ".tar.bz2", ".tar.xz")
_UNPACKING_ERRORS = (zipfile.BadZipFile, tarfile.TarError, gzip.BadGzipFile, zlib.error, EOFError)


class Entry(NamedTuple):
    """A file on disk or in an archive.

    Attributes:
        name: Its path relative to the root.
        place: Its full path, for messages.
        size_bytes: Its stored size.
        opener: Opens its raw bytes.
        beside: Looks up another file in the same folder by name.
    """

    name: str
    place: str
    size_bytes: int
    opener: Callable[[], IO[bytes]]
    beside: Callable[[str], "Entry | None"] = lambda _: None

    @property
    def suffix(self) -> str:
        """The suffix in lower case, ignoring a final `.gz`."""
        return PurePosixPath(self.name.lower().removesuffix(".gz")).suffix

    @contextmanager
    def open(self) -> Iterator[IO[bytes]]:
        """Opens the file, and decompresses it if its content is gzip."""
        with _io_errors(self.place), self.opener() as handle:
            is_gzip = handle.read(2) == b"\x1f\x8b"
            handle.seek(0)
            yield cast(IO[bytes], gzip.GzipFile(fileobj=handle)) if is_gzip else handle

    def read(self) -> bytes:
        """Reads the whole file, decompressed."""
        with self.open() as handle:
            return b"".join(blocks_of(handle, self.place))


def blocks_of(handle: IO[bytes], place: str, size_bytes: int = 1 << 22) -> Iterator[bytes]:
    """Yields blocks of `size_bytes`, and enforces the limit on unpacked bytes."""
    total = 0
    while block := handle.read(size_bytes):
        total += len(block)
        limits.check(place, total, "unpacked bytes")
        yield block


@contextmanager
def entries_of(path: str | os.PathLike[str], only: Sequence[str] = ()) -> Iterator[list[Entry]]:
    """Lists every file under a path. The entries can be read while the context is open.

    Args:
        path: A file, folder or archive.
        only: For a folder, the names of the files to list. Empty for all.

    Returns:
        A context that gives the entries, sorted by name. On exit it raises `HarjaxError` if a file
        changed while it was being read.
    """
    root = expanded(path)
    named = [_on_disk(root / name, name) for name in only] if root.is_dir() else []
    with ExitStack() as stack:
        guard = stack.enter_context(_ChangeGuard())
        files = map(guard.watch, named or files_on_disk(root))
        entries = [entry for file in files for entry in expand(file, stack, root.is_file())]
        yield sorted(entries, key=lambda entry: entry.name)


class _ChangeGuard(AbstractContextManager):
    """Raises on exit if a file's size or modification time changed after it was opened."""

    def __init__(self) -> None:
        self.states: dict[str, tuple[int, ...] | None] = {}

    def watch(self, entry: Entry) -> Entry:
        def opener() -> IO[bytes]:
            self.states.setdefault(entry.place, _state(entry.place))
            return entry.opener()

        return entry._replace(opener=opener)

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        if kind is not None and not issubclass(kind, Exception):
            return
        # A file that changed is the real cause of any other error, so this one replaces it.
        for place, state in self.states.items():
            if _state(place) != state:
                remedy = "Run the same command again once it is whole, or read a copy of it."
                raise HarjaxError(place, "it changed while it was being read", remedy) from None


def _state(place: str) -> tuple[int, ...] | None:
    with suppress(OSError):
        stat = Path(place).stat()
        if S_ISREG(stat.st_mode):  # A pipe's time changes with every write.
            return stat.st_size, stat.st_mtime_ns
    return None


def expand(file: Entry, stack: ExitStack, is_root: bool) -> list[Entry]:
    """Lists an archive's members, or else the file itself.

    With `is_root`, the members' names do not begin with the archive's.
    """
    entries = list(_expand(file, stack, depth=0))
    if is_root and file.name.lower().endswith(ARCHIVES):
        return [each._replace(name=each.name.split("/", 1)[1]) for each in entries]
    return entries


def files_on_disk(root: Path) -> Iterator[Entry]:
    """The files under `root`, with archives left unopened and hidden files left out."""
    if not root.exists():
        raise HarjaxError(root, "there is no such file or folder", "Check the path.")
    if not root.is_dir():
        yield _on_disk(root, root.name)
        return
    visited = set()
    for folder, folders, names in os.walk(root, followlinks=True):
        visited.add(Path(folder).resolve())
        folders[:] = [
            name
            for name in folders
            if not _is_hidden(name) and Path(folder, name).resolve() not in visited
        ]
        for path in (Path(folder, name) for name in names if not _is_hidden(name)):
            yield _on_disk(path, path.relative_to(root).as_posix())


def _on_disk(path: Path, name: str) -> Entry:
    def beside(other: str) -> Entry | None:
        return _on_disk(path.parent / other, other) if (path.parent / other).is_file() else None

    with _io_errors(str(path)):
        return Entry(name, str(path), path.stat().st_size, lambda: path.open("rb"), beside)


def _is_hidden(name: str) -> bool:
    """Whether a path is hidden, an Office lock file, or macOS metadata."""
    parts = PurePosixPath(name).parts
    return any((p != ".." and p.startswith((".", "~$"))) or p == "__MACOSX" for p in parts)


def _expand(entry: Entry, stack: ExitStack, depth: int) -> Iterator[Entry]:
    if not entry.name.lower().endswith(ARCHIVES):
        yield entry
        return
    limits.check(entry.place, depth + 1, "levels of archives")
    with _io_errors(entry.place):
        handle = stack.enter_context(entry.opener())
        if depth:  # Seeking inside a compressed member would unpack it again every time.
            copy = stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
            shutil.copyfileobj(handle, copy)
            handle = copy
            handle.seek(0)
        total = 0
        members: dict[PurePosixPath, Entry] = {}

        def beside(path: PurePosixPath, other: str) -> Entry | None:
            return members.get(path.parent / other)

        for name, size, opener in _members(handle, entry.name, stack):
            total += size
            limits.check(entry.place, total, "unpacked bytes")
            name = name.replace("\\", "/").removeprefix("./")
            if not _is_hidden(name):
                paths = f"{entry.name}/{name}", f"{entry.place}/{name}"
                member = Entry(*paths, size, opener, partial(beside, PurePosixPath(name)))
                members[PurePosixPath(name)] = member
                yield from _expand(member, stack, depth + 1)


def _members(
    handle: IO[bytes], name: str, stack: ExitStack
) -> Iterator[tuple[str, int, Callable[[], IO[bytes]]]]:
    if name.lower().endswith(".zip"):
        archive = stack.enter_context(zipfile.ZipFile(handle))
        for info in archive.infolist():
            if info.flag_bits & 1:
                raise zipfile.BadZipFile("it is locked with a password")
            if not info.is_dir():
                yield info.filename, info.file_size, partial(archive.open, info)
    else:
        tar = stack.enter_context(tarfile.open(fileobj=handle))  # noqa: SIM115
        for member in tar:
            if member.isfile():
                opener = cast(Callable[[], IO[bytes]], partial(tar.extractfile, member))
                yield member.name, member.size, opener


@contextmanager
def _io_errors(place: str) -> Iterator[None]:
    """Converts I/O and decompression errors to `HarjaxError`."""
    try:
        yield
    except (*_UNPACKING_ERRORS, NotImplementedError) as error:
        raise UnusableError(
            place,
            f"it cannot be unpacked ({str(error).splitlines()[0]})",
            "It may be damaged or cut short: copy it again, or unpack it yourself.",
        ) from None
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EFBIG):  # Of a temporary copy, and not the file.
            raise
        cause = f"it cannot be read ({error.strerror or error})"
        raise HarjaxError(place, cause, "Check the path and its permissions.") from None
