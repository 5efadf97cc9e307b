"""MATLAB's .mat up to version 7, through SciPy."""

import io
import warnings
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from harjax.errors import HarjaxError
from harjax.reading.formats.format import File, Format
from harjax.reading.tables.arrays import table_of_arrays
from harjax.reading.track import Track


def _read(file: File) -> Track:
    from scipy.io import loadmat

    place, content = file.entry.place, file.entry.read()
    if content.startswith(b"MATLAB 7.3"):
        cause = "it is a MATLAB file of version 7.3, which is HDF5"
        raise HarjaxError(place, cause, "Save it again with save(..., '-v7').")
    try:
        with warnings.catch_warnings(action="ignore"):
            variables = loadmat(io.BytesIO(content), simplify_cells=True)
    except Exception as error:  # SciPy raises many kinds on a damaged file.
        cause = f"it is a MATLAB file that is damaged or cut short ({error})"
        raise HarjaxError(place, cause, "Save or copy it again.") from None
    if "__function_workspace__" in variables:
        cause = "it is a MATLAB file of tables, timetables or other objects that only MATLAB reads"
        raise HarjaxError(place, cause, "Write them as CSV with writetable or writetimetable.")
    found = list(_arrays({k: v for k, v in variables.items() if not k.startswith("__")}, ()))
    names = [path[-1] for path, _ in found]
    arrays = {
        "_".join(path[-2:] if names.count(path[-1]) > 1 or len(path[-1]) == 1 else path[-1:]): array
        for path, array in found
    }
    return file.track(table_of_arrays(arrays, place))


def _arrays(value: Any, path: tuple[str, ...]) -> Iterator[tuple[tuple[str, ...], np.ndarray]]:
    """Every array, with the names of the structures that it lies in."""
    if isinstance(value, Mapping):
        for name, inner in value.items():
            yield from _arrays(inner, (*path, name))
    elif isinstance(value, list):  # An array of structures, or cells of several kinds.
        yield path, np.zeros(len(value), object)
    elif (array := np.asarray(value)).dtype == object and all(
        isinstance(e, str) for e in array.flat
    ):
        yield path, array.astype(str)
    else:
        yield path, array


MATLAB = Format(
    "matlab",
    "MATLAB `.mat`",
    "Its arrays, also within structures, as for NumPy. Version 7.3 and timetables are refused, "
    "with how to save them.",
    recognises=lambda file: (
        file.head[:7] == b"MATLAB " or (file.entry.suffix == ".mat" and not file.text)
    ),
    read=_read,
    suffixes=(".mat",),
    rank=2,
)
