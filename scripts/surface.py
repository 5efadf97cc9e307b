"""Prints the public surface of the harjax in the working folder, for tests/fixtures/released/.

Run it in a checkout of a release, with that checkout first on PYTHONPATH:

    PYTHONPATH=. python PATH/TO/scripts/surface.py > PATH/TO/tests/fixtures/released/COMMIT.yaml
"""

import inspect
import re
import sys
import tempfile
from collections.abc import Iterator
from importlib import import_module
from pathlib import Path
from typing import Any

import yaml

from harjax.cli import main
from harjax.cli.arguments import parsers
from harjax.datasets import BENCHMARKS
from harjax.experiment.presets import presets
from harjax.methods import METHODS

TABLES = [
    *(f"predict RUN IN --per {per}" for per in ("sample", "window", "bout", "day")),
    "predict RUN IN non_wear=true",
    "preprocess convboost IN",
    "features confadaboost IN",
]


def promised() -> Iterator[tuple[str, str]]:
    """The module and name of all that is in an `__all__`, or that the manual imports."""
    for file in sorted(Path("harjax").rglob("*.py")):
        if "__all__" in file.read_text():
            module = ".".join(file.with_suffix("").parts).removesuffix(".__init__")
            yield from ((module, name) for name in import_module(module).__all__)
    manual = "".join(page.read_text() for page in [Path("README.md"), *Path("docs").glob("*.md")])
    for module, names in re.findall(r"from (harjax[\w.]*) import ([\w, ]+)", manual):
        yield from ((module, name.strip()) for name in names.split(","))


def parameters(thing: Any) -> str:
    """Their names; one that has a default ends in =."""
    try:
        found = inspect.signature(thing).parameters.values()
    except (TypeError, ValueError):
        return ""
    kept = [each for each in found if each.name not in ("self", "parent")]
    return " ".join(each.name + ("" if each.default is each.empty else "=") for each in kept)


def names() -> dict[str, str]:
    found: dict[str, str] = {}
    things = {
        f"{module}.{name}": getattr(import_module(module), name) for module, name in promised()
    }
    found["harjax.runs.folder.Run"] = "path"  # What `train` returns.
    for path, thing in things.items():
        found[path] = parameters(thing)
        if getattr(thing, "__module__", "").startswith("harjax") and hasattr(thing, "__name__"):
            found.setdefault(f"{thing.__module__}.{thing.__name__}", "")
        for attribute, member in vars(thing).items() if inspect.isclass(thing) else ():
            is_member = inspect.isfunction(member) or isinstance(member, property)
            if is_member and not attribute.startswith(("_", "set_")):
                found[f"{path}:{attribute}"] = parameters(member)
    return found


def tables() -> dict[str, str]:
    paths = {"RUN": "tests/fixtures/format-1/run", "IN": "tests/fixtures/input.csv"}
    headers = {}
    for command in TABLES:
        with tempfile.TemporaryDirectory() as folder:
            out = Path(folder, "out.csv")
            main([*(paths.get(word, word) for word in command.split()), "--out", str(out)])
            headers[command] = out.read_text().partition("\n")[0]
    return headers


def flags(parser: Any) -> str:
    words = (
        word for each in parser._actions for word in (*each.option_strings, *(each.choices or ()))
    )
    return " ".join(word for word in words if word not in ("-h", "--help"))


if __name__ == "__main__":
    keys = re.findall(r"(?m)^\| `([\w.]+)` \|", Path("docs/config.md").read_text())
    standard_output, sys.stdout = sys.stdout, sys.stderr  # The commands print too.
    surface = {
        "names": names(),
        "commands": {name: flags(parser) for name, parser in parsers()[1].items()},
        "config_keys": " ".join(dict.fromkeys(keys)),
        "methods": " ".join(METHODS),
        "presets": " ".join(presets()),
        "datasets": " ".join(BENCHMARKS),
        "tables": tables(),
    }
    yaml.safe_dump(surface, standard_output, sort_keys=False, width=100)
