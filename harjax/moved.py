"""The one table of released names that have moved. They stay importable from their old places."""

from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

# An old module, with its new home and any names that changed on the way.
MOVED: dict[str, tuple[str, dict[str, str]]] = {
    "data.archive": ("reading.archive", {}),
    "data.config": ("reading.config", {}),
    "data.files": ("reading", {}),
    "data.stream": ("reading.track", {"Stream": "Track"}),
    "ensemble.smoothing": ("decoding.smoothing", {}),
    "experiment.config": ("experiment.presets", {}),
    "methods.predictor": ("predictors.predictor", {}),
    "methods.streaming": ("predictors.streaming", {}),
    "methods.tabular": ("methods.shared.tabular", {}),
    "methods.windowed": ("methods.shared.windowed", {}),
    "models.multibranch": ("models.branches", {}),
}


class Forwarder(MetaPathFinder, Loader):
    """Python asks it last, and so only for a module that has no file."""

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        package, _, old = name.partition(".")
        return ModuleSpec(name, self) if package == "harjax" and old in MOVED else None

    def exec_module(self, module: ModuleType) -> None:
        home, renamed = MOVED[module.__name__.partition(".")[2]]
        names = {k: v for k, v in vars(import_module(f"harjax.{home}")).items() if k[0] != "_"}
        vars(module).update(names, **{old: names[new] for old, new in renamed.items()})
