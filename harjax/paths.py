"""Paths as people write them on any system, and names that a system lets a file have."""

import hashlib
import os
import re
from pathlib import Path, PureWindowsPath

_RESERVED = re.compile(r"(?i)(con|prn|aux|nul|com\d|lpt\d) *(\..*)?")
_NAME_BYTES = 255  # The longest name that common file systems allow.


def expanded(text: str | os.PathLike[str]) -> Path:
    """With `~` as the home folder. Unlike `Path.expanduser`, it allows a name such as `~old`."""
    return Path(os.path.expanduser(text))  # noqa: PTH111


def beside(path: Path, prefix: str = "", suffix: str = "") -> Path:
    """A sibling named after `path`. If that name would be too long, a digest stands for it."""
    name = f"{prefix}{path.name}{suffix}"
    if len(os.fsencode(name)) > _NAME_BYTES:
        name = f"{prefix}{hashlib.sha256(os.fsencode(path.name)).hexdigest()[:16]}{suffix}"
    return path.with_name(name)


def suits_etils(path: Path) -> bool:
    """Whether TFDS and JAX can keep a cache there. They refuse `**`, and names not in UTF-8."""
    text = str(path)
    return "**" not in text and not re.search("[\ud800-\udfff]", text)


def absolute(text: str | os.PathLike[str], folder: Path) -> str:
    """Against `folder`; or the working one, if only that has it.

    Elsewhere than on Windows, a path with a drive stays as it is, and a backslash divides folders
    unless some file's name really has it.
    """
    written = os.fspath(text)
    if re.match(r"[A-Za-z]:[\\/]|\\\\", written) and not Path(written).is_absolute():
        return written
    given = expanded(written)
    divided = expanded(PureWindowsPath(written).as_posix()) if "\\" in written else given
    found = (path for path in (folder / given, given, folder / divided, divided) if path.exists())
    return os.path.abspath(next(found, folder / divided))  # noqa: PTH100


def below(name: str, on_windows: bool = os.name == "nt") -> str:
    """A relative path like `name` that stays inside a folder, whatever an archive says."""
    parts = [part.replace(":", "_") for part in re.split(r"[/\\]", name) if part.strip(". ")]
    if on_windows:
        parts = [re.sub(r'[<>"|?*\x00-\x1f]|[. ]$', "_", part) for part in parts]
        parts = [f"_{part}" if _RESERVED.fullmatch(part) else part for part in parts]
    return "/".join(parts)
