"""Exporting a predictor for another runtime, and verifying the export against harjax.

The package is callable, so that `harjax.export(run, out)` is also a function.
"""

import inspect
import os
import sys
from types import ModuleType
from typing import Any

from harjax.errors import HarjaxError
from harjax.export import onnx
from harjax.export.c_file import ExportedC, export_c
from harjax.export.c_tables import WeightType
from harjax.export.onnx import Exported
from harjax.paths import expanded
from harjax.runs.fold_choice import FoldChoice


def export(
    run: str | os.PathLike[str],
    out: str | os.PathLike[str],
    predictor: str | None = None,
    seed: int | None = None,
    fold: FoldChoice = None,
    *,
    rate_hz: float | None = None,
    weights: WeightType | None = None,
) -> Exported | ExportedC:
    """Writes one network of a run as ONNX or as C, which takes signal in physical units.

    Args:
        run: The run folder.
        out: The file to write, ending in `.onnx` or `.c`. A C file gets a header and test vectors
            beside it.
        predictor: A predictor that is a single network; for C, a causal dense one. None takes the
            run's first such.
        seed: Which seed's model. None takes the first.
        fold: A fold's number, or `held_out:PERSON`. None takes the first.
        rate_hz: For C, the sensor's rate. None takes the model's.
        weights: For C, `int8` (the default) or `float`.

    Returns:
        The predictor's name, with the file's size and numerical error.

    Raises:
        HarjaxError: If the run has no such network, or the file's outputs differ from harjax's.
    """
    if (path := expanded(out)).suffix == ".c":
        return export_c(run, path, predictor, seed, fold, rate_hz, weights or "int8")
    if rate_hz is not None or weights:
        cause = "--rate-hz and --weights apply only to C"
        raise HarjaxError(path, cause, "Leave them out, or end its name with .c.")
    return onnx.export(run, out, predictor, seed, fold)


class _CallablePackage(ModuleType):
    """Importing a package binds its name in `harjax`, which would hide the function."""

    __signature__ = inspect.signature(export)

    def __call__(self, *arguments: Any, **keywords: Any) -> Exported | ExportedC:
        return export(*arguments, **keywords)


sys.modules[__name__].__class__ = _CallablePackage
