"""Nested dictionaries of arrays on disk, through Orbax. Nothing is pickled."""

import os
import re
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import jax
import numpy as np
import tensorstore
from flax.traverse_util import flatten_dict, unflatten_dict

from harjax.errors import muted
from harjax.storage import atomic, damaged, read_json, write_json

_CHECKSUMS = "checksums.json"


def save_arrays(folder: Path, arrays: dict[str, Any], notes: Any = None) -> None:
    """Writes the arrays, and `notes` as JSON beside them, in one atomic step."""
    flat = {name: np.asarray(leaf) for name, leaf in flatten_dict(arrays, sep=".").items()}
    with atomic(folder) as scratch, _checkpointer() as checkpointer:
        try:
            checkpointer.save((scratch / "arrays").resolve(), flat)
        except ValueError as error:  # This is how its store reports a full disk.
            if not (code := re.search(r"os_error_code='(\d+)'", str(error))):
                raise
            raise OSError(int(code[1]), os.strerror(int(code[1])), str(folder)) from None
        # Orbax only looks for this marker, but writes the machine's own path into it.
        (scratch / "arrays" / "commit_success.txt").write_bytes(b"")
        if notes is not None:
            write_json(scratch / "notes.json", notes)
        files = sorted(file for file in scratch.rglob("*") if file.is_file())
        sums = {file.relative_to(scratch).as_posix(): _checksum(file) for file in files}
        write_json(scratch / _CHECKSUMS, sums)


def load_arrays(folder: Path) -> dict[str, Any]:
    """Reads arrays into host memory, whichever devices they were trained on."""
    # Orbax would fail on a damaged file without naming it, or fill a missing one with zeros.
    sums = read_json(folder / _CHECKSUMS)
    if not isinstance(sums, dict) or not sums:
        raise damaged(folder / _CHECKSUMS, "it lists no files")
    present = {f.relative_to(folder).as_posix(): f for f in folder.rglob("*") if f.is_file()}
    for name, checksum in sums.items():
        if name not in present:
            raise damaged(folder / name, "the file is missing")
        if _checksum(present[name]) != checksum:
            raise damaged(folder / name, "the file is cut short or has been changed")
    return unflatten_dict(_restored((folder / "arrays").resolve()), sep=".")


def _restored(folder: Path) -> dict[str, np.ndarray]:
    """Straight from the store that Orbax writes, as importing Orbax outlasts a short prediction."""
    layout = read_json(folder / "_METADATA")
    if not layout.get("use_ocdbt"):
        with _checkpointer() as checkpointer:
            return checkpointer.restore(folder)
    names = [each["key_metadata"][0]["key"] for each in layout["tree_metadata"].values()]
    store = {"driver": "ocdbt", "base": {"driver": "file", "path": f"{folder.as_posix()}/"}}
    driver, shared = (
        "zarr3" if layout.get("use_zarr3") else "zarr",
        tensorstore.KvStore.open(store).result(),
    )
    opened = [
        tensorstore.open({"driver": driver}, kvstore=shared / f"{name}/", read=True)
        for name in names
    ]
    reads = [each.result().read() for each in opened]
    return {name: each.result() for name, each in zip(names, reads, strict=True)}


def load_notes(folder: Path) -> Any:
    return read_json(folder / "notes.json")


def _checksum(file: Path) -> int:
    return zlib.crc32(file.read_bytes())


@contextmanager
def _checkpointer() -> Iterator[Any]:
    # Arrays are whole on every host, so this one acts alone and waits for no other.
    host = jax.process_index()
    with muted("absl"):
        import orbax.checkpoint as ocp

        alone = ocp.options.MultiprocessingOptions(primary_host=host, active_processes={host})
        handler = ocp.PyTreeCheckpointHandler(multiprocessing_options=alone)
        with ocp.Checkpointer(handler, multiprocessing_options=alone) as checkpointer:
            yield checkpointer
