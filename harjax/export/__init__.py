"""Exporting a predictor for another runtime, and verifying the export against harjax.

The package is callable, so that `harjax.export(run, out)` is also a function.
"""

import inspect
import sys
from types import ModuleType
from typing import Any

from harjax.export.onnx import Exported, export


class _CallablePackage(ModuleType):
    """Importing a package binds its name in `harjax`, which would hide the function."""

    __signature__ = inspect.signature(export)

    def __call__(self, *arguments: Any, **keywords: Any) -> Exported:
        return export(*arguments, **keywords)


sys.modules[__name__].__class__ = _CallablePackage
