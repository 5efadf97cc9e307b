"""Nested dictionaries of arrays on disk, as Orbax checkpoints. Nothing is pickled.

Orbax takes a path for a glob pattern, and its store, TensorStore, refuses or rewrites some legal
names. So neither is given such a path: Orbax writes in a plainly named folder, and TensorStore
reads the files from memory.
"""

import os
import re
import shutil
import tempfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path, PurePosixPath
from typing import Any

import jax
import numpy as np
import tensorstore
from flax.traverse_util import flatten_dict, unflatten_dict

from harjax.errors import HarjaxError, muted
from harjax.storage import atomic, cache_folder, damaged, read_json, write_json

_CHECKSUMS = "checksums.json"
_ARRAYS = "arrays"
_PLAIN_PATH = re.compile(r"(?!.*\.__lock)([A-Za-z]:)?[\w ./~+=,@()-]*")


def save_arrays(folder: Path, arrays: dict[str, Any], notes: Any = None) -> None:
    """Writes the arrays, and `notes` as JSON beside them, in one atomic step.

    The folder appears only once the arrays have been read back from it, bit for bit.
    """
    flat = {name: np.asarray(leaf) for name, leaf in flatten_dict(arrays, sep=".").items()}
    with atomic(folder) as scratch:
        scratch.mkdir()
        try:
            _write_with_orbax(scratch / _ARRAYS, flat)
        except ValueError as error:  # This is how its store reports a full disk.
            if not (code := re.search(r"os_error_code='(\d+)'", str(error))):
                raise
            raise OSError(int(code[1]), os.strerror(int(code[1])), str(folder)) from None
        if notes is not None:
            write_json(scratch / "notes.json", notes)
        files = sorted(file for file in scratch.rglob("*") if file.is_file())
        sums = {f.relative_to(scratch).as_posix(): zlib.crc32(f.read_bytes()) for f in files}
        write_json(scratch / _CHECKSUMS, sums)
        if not _reads_back(scratch, flat):
            cause = "the checkpoint that was just written does not read back"
            remedy = (
                "Check the disk, and that orbax-checkpoint and tensorstore are the versions in "
                "constraints.txt. Then run the same command again."
            )
            raise HarjaxError(folder, cause, remedy)


def load_arrays(folder: Path) -> dict[str, Any]:
    """Reads arrays into host memory, whichever devices they were trained on."""
    return unflatten_dict(_read_flat(folder), sep=".")


def load_notes(folder: Path) -> Any:
    return read_json(folder / "notes.json")


def checkpoints_under(folder: Path) -> list[Path]:
    """Every folder that `save_arrays` has written below this one."""
    return sorted(file.parent for file in folder.rglob(_CHECKSUMS))


def _write_with_orbax(target: Path, flat: dict[str, np.ndarray]) -> None:
    with tempfile.TemporaryDirectory(dir=_plain_folder(target.parent)) as staging:
        written = Path(staging, _ARRAYS)
        with _checkpointer() as checkpointer:
            checkpointer.save(written, flat)
        # A run is shared with others, and this marker would tell them a path on this machine.
        if (marker := written / "commit_success.txt").exists():
            marker.write_bytes(b"")
        shutil.move(written, target)


def _plain_folder(preferred: Path) -> Path:
    """A folder whose whole path Orbax takes literally: this one, or else a temporary one."""
    for each in (preferred, Path(tempfile.gettempdir()), cache_folder(), Path("/tmp")):
        folder = each.resolve()
        if _PLAIN_PATH.fullmatch(folder.as_posix()) and os.access(folder, os.W_OK):
            return folder
    cause = "Orbax cannot write under this path, nor under that of the temporary folder"
    raise HarjaxError(preferred, cause, "Set TMPDIR to a folder with a plain name.")


def _reads_back(folder: Path, written: dict[str, np.ndarray]) -> bool:
    try:
        read_back = _read_flat(folder)
    except HarjaxError:
        return False
    return read_back.keys() == written.keys() and all(
        read_back[name].shape == array.shape and read_back[name].tobytes() == array.tobytes()
        for name, array in written.items()
    )


def _read_flat(folder: Path) -> dict[str, np.ndarray]:
    """Without Orbax, as importing it outlasts a short prediction.

    Its documented format is a Zarr array for each name, all in one OCDBT key-value store.
    """
    memory = tensorstore.Context()
    files = tensorstore.KvStore.open("memory://", context=memory).result()
    for name, content in _verified_files(folder):
        files[name] = content
    spec = {"driver": "ocdbt", "base": f"memory://{_ARRAYS}/"}
    try:
        store = tensorstore.KvStore.open(spec, context=memory).result()
        keys = [PurePosixPath(key.decode()) for key in store.list().result()]
        names = [str(key.parent) for key in keys if key.name == ".zarray"]
        opened = [
            tensorstore.open({"driver": "zarr"}, kvstore=store / f"{name}/", read=True)
            for name in names
        ]
        reads = [each.result().read() for each in opened]
        arrays = {name: each.result() for name, each in zip(names, reads, strict=True)}
    except ValueError:
        raise damaged(folder, "its arrays cannot be read") from None
    if not arrays:
        raise damaged(folder, "it holds no arrays")
    return arrays


def _verified_files(folder: Path) -> Iterator[tuple[str, bytes]]:
    """The store would fail on a damaged file without naming it, or take a missing one for zeros."""
    sums = read_json(folder / _CHECKSUMS)
    if not isinstance(sums, dict) or not sums:
        raise damaged(folder / _CHECKSUMS, "it lists no files")
    present = {f.relative_to(folder).as_posix(): f for f in folder.rglob("*") if f.is_file()}
    for name, checksum in sums.items():
        if name not in present:
            raise damaged(folder / name, "the file is missing")
        content = present[name].read_bytes()
        if zlib.crc32(content) != checksum:
            raise damaged(folder / name, "the file is cut short or has been changed")
        yield name, content


@contextmanager
def _checkpointer() -> Iterator[Any]:
    # Arrays are whole on every host, so this one acts alone and waits for no other.
    host = jax.process_index()
    with muted("absl"):
        import orbax.checkpoint as ocp

        single_host = ocp.options.MultiprocessingOptions(primary_host=host, active_processes={host})
        handler = ocp.PyTreeCheckpointHandler(
            use_ocdbt=True, use_zarr3=False, multiprocessing_options=single_host
        )
        with ocp.Checkpointer(handler, multiprocessing_options=single_host) as checkpointer:
            yield checkpointer
