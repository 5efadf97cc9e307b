"""Taking a folder to train in, without ever overwriting someone's work."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

from harjax.errors import HarjaxError, listed
from harjax.methods.method import Config
from harjax.runs.folder import Run
from harjax.runs.manifest import FoldRecord, write_manifest
from harjax.settings import flatten
from harjax.storage import SCRATCH_SUFFIX, clear_scratch, remove

# These change where or how fast a run goes, not what comes out.
_FREE_KEYS = {"data.path", "data.download", "data.cache", "train.checkpoint_s"}
_FREE_KEYS |= {"train.members", "train.devices", "train.memory_gb", "data.memory_gb"}
_LOCK = ".lock"


def _is_free(key: str) -> bool:
    return re.sub(r"^data\.sets\.[^.]+", "data", key) in _FREE_KEYS


def check_free(path: Path, config: Config) -> None:
    """Refuses a folder that holds anything but a run of this config."""
    remedy = "Choose another --out, or delete the folder yourself."
    if (path / "run.json").exists():
        old, new = (flatten(each.model_dump(mode="json")) for each in (Run(path).config, config))
        changes = [
            f"{key} was {old.get(key)}, not {new.get(key)}"
            for key in old | new
            if old.get(key) != new.get(key) and not _is_free(key)
        ]
        if changes:
            cause = f"it holds a run with a different config ({listed(changes, 3)})"
            raise HarjaxError(path, cause, remedy)
    elif path.is_file() or any(
        file.name != _LOCK and not file.name.endswith(SCRATCH_SUFFIX) for file in path.glob("*")
    ):
        raise HarjaxError(path, "it exists, and is neither empty nor a harjax run", remedy)


@contextmanager
def claim(
    path: Path, config: Config, data_fingerprint: str, folds: tuple[FoldRecord, ...]
) -> Iterator[Run]:
    """Creates the run, or reopens the same one, and keeps other processes out meanwhile."""
    with _locked(path):
        check_free(path, config)
        old = Run(path) if (path / "run.json").exists() else None
        if old and old.manifest.data_fingerprint != data_fingerprint:
            remedy = "Restore the data, or choose another --out."
            raise HarjaxError(path, "it holds a run on different data", remedy)
        clear_scratch(path)
        if not old or old.config != config or not (path / "config.yaml").exists():
            write_manifest(path, config, data_fingerprint, folds)
        try:
            yield Run(path)
        except HarjaxError:
            # A config that was refused before it trained must not bar the corrected one.
            if not any(path.glob("fold-*")):
                remove(path / "config.yaml")
                remove(path / "run.json")
            raise


@contextmanager
def _locked(path: Path) -> Iterator[None]:
    path.mkdir(parents=True, exist_ok=True)
    try:
        held = FileLock(path / _LOCK).acquire(blocking=False)
    except Timeout:
        remedy = "Wait for it, or choose another --out."
        raise HarjaxError(path, "another process is training in this folder", remedy) from None
    with held:
        yield
