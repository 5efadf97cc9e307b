"""Finding and reading configs: presets, `extends`, and overrides."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from harjax.errors import HarjaxError, suggest
from harjax.methods import laid_over, parse_config
from harjax.methods.method import Config
from harjax.paths import absolute
from harjax.reading.config import as_switches
from harjax.reading.text import decode
from harjax.settings import Overrides, parse_overrides, parse_yaml

ConfigSource = str | os.PathLike[str] | Mapping[str, Any] | Config
"""A preset's name, a YAML file, or the settings themselves."""

_PATH_KEYS = ("path", "intervals", "scheme")


def presets() -> dict[str, Path]:
    """Every shipped config by name, such as `demo` or `papers/convboost-table1`."""
    package = Path(__file__).parents[1]
    # A wheel carries the configs inside the package; a checkout has them beside it.
    folder = next(p for p in (package / "configs", package.parent / "configs") if p.is_dir())
    files = sorted(folder.rglob("*.yaml"), key=lambda file: (len(file.parts), file))
    return {file.relative_to(folder).with_suffix("").as_posix(): file for file in files}


def load_config(source: ConfigSource, overrides: Overrides = ()) -> Config:
    """The validated config, with `extends` and overrides applied and its paths made absolute."""
    if isinstance(source, Config):
        source = source.model_dump(mode="json")
    if isinstance(source, Mapping):
        place, settings = "config", _extended(parse_overrides(source), Path(), ())
    else:
        file = _find(os.fspath(source), Path())
        place, settings = os.fspath(source), _read(file, ())
    if changes := with_absolute_paths(parse_overrides(overrides), Path()):
        place = f"{place} and its overrides"
    return parse_config(laid_over(settings, changes), place)


def with_absolute_paths(settings: dict[str, Any], folder: Path) -> dict[str, Any]:
    """Resolves paths against `folder`; or the working one, if only that has them."""
    data, teacher = settings.get("data"), settings.get("teacher")
    if isinstance(teacher, Mapping):
        if isinstance(added := teacher.get("unlabelled"), str | os.PathLike):
            parts = [added] if Path(added).exists() else map(str.strip, str(added).split(","))
            teacher = {**teacher, "unlabelled": [*parts]}
        paths = {k: _absolute(teacher[k], folder) for k in ("run", "unlabelled") if k in teacher}
        settings = settings | {"teacher": {**teacher, **paths}}
    return settings | {"data": _resolved(data, folder)} if isinstance(data, Mapping) else settings


def _absolute(value: Any, folder: Path) -> Any:
    """Of a path or a list of them. Anything else is left for validation to refuse."""
    if isinstance(value, list | tuple):
        return [_absolute(each, folder) for each in value]
    return absolute(value, folder) if isinstance(value, str | os.PathLike) else value


def _resolved(data: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    resolved = {**data, **{k: _absolute(data[k], folder) for k in _PATH_KEYS if k in data}}
    if data.get("scheme") and not Path(resolved["scheme"], "groups.yaml").exists():
        resolved["scheme"] = data["scheme"]  # The name of a shipped one.
    if isinstance(sets := as_switches(data.get("sets")), Mapping):
        resolved["sets"] = {
            key: _resolved(each, folder) if isinstance(each, Mapping) else each
            for key, each in sets.items()
        }
    return resolved


def _find(name: str, folder: Path, but: tuple[Path, ...] = ()) -> Path:
    path, shipped = (folder / Path(name).expanduser()).resolve(), presets()
    path = path if path.exists() else (folder / name.replace("\\", "/")).resolve()
    preset = shipped.get(
        name.lower()
        .replace("\\", "/")
        .removeprefix("./")
        .removeprefix("configs/")
        .removesuffix(".yaml")
    )
    if path.is_file() and not (path in but and preset):
        return path
    if preset:
        return preset.resolve()
    raise HarjaxError(name, "there is no such config file or preset", suggest(name, shipped))


def _read(file: Path, chain: tuple[Path, ...]) -> dict[str, Any]:
    if file in chain:
        raise HarjaxError(file, "it extends itself", "Remove one of the `extends` lines.")
    settings = parse_yaml(decode(file.read_bytes(), str(file))[0], file)
    if not isinstance(settings, dict):
        raise HarjaxError(file, "it holds no KEY: VALUE lines", "Start from `extends: convboost`.")
    # A section whose lines are all commented out reads as null, and changes nothing.
    settings = {key: value for key, value in settings.items() if value is not None}
    return _extended(parse_overrides(settings), file.parent, (*chain, file))


def _extended(settings: dict[str, Any], folder: Path, chain: tuple[Path, ...]) -> dict[str, Any]:
    settings = with_absolute_paths(settings, folder)
    if (parent := settings.pop("extends", None)) is None:
        return settings
    return laid_over(_read(_find(str(parent), folder, chain), chain), settings)
