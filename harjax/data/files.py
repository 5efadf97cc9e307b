"""`read` has its home in `harjax.reading`, and can be imported from here too."""

from importlib import import_module
from typing import Any


def __getattr__(name: str) -> Any:
    if name != "read":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return import_module("harjax.reading").read
