"""Paths as people write them on any system, and names that a system lets a file have."""

import os
import re
from pathlib import Path, PureWindowsPath

_RESERVED = re.compile(r"(?i)(con|prn|aux|nul|com\d|lpt\d) *(\..*)?")


def absolute(text: str | os.PathLike[str], folder: Path) -> str:
    """Against `folder`; or the working one, if only that has it.

    Elsewhere than on Windows, a path with a drive stays as it is, and a backslash divides folders
    unless some file's name really has it.
    """
    written = os.fspath(text)
    if re.match(r"[A-Za-z]:[\\/]|\\\\", written) and not Path(written).is_absolute():
        return written
    given = Path(written).expanduser()
    divided = Path(PureWindowsPath(written).as_posix()).expanduser() if "\\" in written else given
    found = (path for path in (folder / given, given, folder / divided, divided) if path.exists())
    return os.path.abspath(next(found, folder / divided))  # noqa: PTH100


def below(name: str, on_windows: bool = os.name == "nt") -> str:
    """A relative path like `name` that stays inside a folder, whatever an archive says."""
    parts = [part.replace(":", "_") for part in re.split(r"[/\\]", name) if part.strip(". ")]
    if on_windows:
        parts = [re.sub(r'[<>"|?*\x00-\x1f]|[. ]$', "_", part) for part in parts]
        parts = ["_" * bool(_RESERVED.fullmatch(part)) + part for part in parts]
    return "/".join(parts)
