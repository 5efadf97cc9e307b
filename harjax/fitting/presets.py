"""Finding and reading configs: presets, `extends`, and overrides."""

import os
from collections.abc import Mapping
from functools import reduce
from pathlib import Path
from typing import Any, NamedTuple

from harjax.boosters.transformations import MIRRORS
from harjax.errors import HarjaxError, suggest
from harjax.fitting.choices import leaves_mirroring_open
from harjax.fitting.config_migrations import migrate_config
from harjax.methods import METHODS, parse_config
from harjax.methods.config import Config
from harjax.paths import absolute, expanded
from harjax.reading.config import as_switches
from harjax.reading.text import decode
from harjax.settings import Overrides, flatten, merge, parse_overrides, parse_yaml

ConfigSource = str | os.PathLike[str] | Mapping[str, Any] | Config
"""A preset's name, a YAML file, or the settings themselves."""

Given = dict[str, Any]
"""The settings that a user wrote, by their dotted keys. A shipped preset's are not among them.

A config does not know which of its keys were given; whatever needs to know takes this beside it.
"""

_PATH_KEYS = ("path", "intervals", "scheme")
# Every release has written all of these into a run's config.yaml, and nobody does by hand.
_KEYS_OF_A_SAVED_CONFIG = {"method", "seeds", "data.path", "data.pattern", "data.delimiter"}
_KEYS_OF_A_SAVED_CONFIG |= {"split.folds", "preprocess.filter_order", "score.specificity"}


class _Layer(NamedTuple):
    """The settings of one file, mapping or list of overrides."""

    settings: dict[str, Any]
    is_users: bool


def presets() -> dict[str, Path]:
    """Every shipped config by name, such as `demo` or `papers/convboost-table1`."""
    package = Path(__file__).parents[1]
    # A wheel carries the configs inside the package; a checkout has them beside it.
    folder = next(p for p in (package / "configs", package.parent / "configs") if p.is_dir())
    files = sorted(folder.rglob("*.yaml"), key=lambda file: (len(file.parts), file))
    return {file.relative_to(folder).with_suffix("").as_posix(): file for file in files}


def load_config(source: ConfigSource, overrides: Overrides = ()) -> Config:
    """The validated config, with `extends` and overrides applied and its paths made absolute."""
    return load_with_given(source, overrides)[0]


def load_with_given(
    source: ConfigSource, overrides: Overrides = (), is_users: bool = True
) -> tuple[Config, Given]:
    """`load_config`, and the settings in it that came from the user.

    Args:
        source, overrides: As for `load_config`.
        is_users: False for a mapping that was taken over from saved runs.
    """
    if isinstance(source, str) and source in METHODS.keys() - presets().keys():
        source = source if Path(source).is_file() else {"method": source}
    if isinstance(source, str | os.PathLike):
        place = os.fspath(source)
        layers = _read(_find(place, Path()), ())
    else:
        place = "config"
        settings = source if isinstance(source, Mapping) else source.model_dump(mode="json")
        layers = _extend(parse_overrides(settings), Path(), (), is_users)
    if changes := resolve_paths(parse_overrides(overrides), Path()):
        place = f"{place} and its overrides"
        layers.append(_Layer(changes, is_users=True))
    users = [layer.settings for layer in layers if layer.is_users]
    shipped = [layer.settings for layer in layers if not layer.is_users]
    merged = reduce(merge, [*shipped, *share_backbone(users)])
    config = parse_config(merged, place)
    given: Given = {}
    for written in users:
        given |= _select_given(flatten(written), config)
    if derived := _derive_from_given(config, given):
        config = parse_config(merge(merged, parse_overrides(derived)), place)
    return config, given


def share_backbone(layers: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """A user's layers, all with the backbone that they name last, so that no name drops a key."""
    names = [keys["model.name"] for keys in map(flatten, layers) if "model.name" in keys]
    return [
        layer | {"model": {**layer["model"], "name": names[-1]}}
        if names and isinstance(layer.get("model"), Mapping)
        else layer
        for layer in layers
    ]


def _select_given(written: dict[str, Any], config: Config) -> Given:
    """A saved config lists every key, so there only values other than the default count."""
    if not written.keys() >= _KEYS_OF_A_SAVED_CONFIG:
        return written
    # What holds for every searched backbone is in its `search.space` already.
    exclude = {"model"} if config.search.varies_backbone else set()
    chosen = flatten(config.model_dump(exclude_defaults=True, exclude=exclude))
    # A key that the method lacks was dropped, so it is compared with any method's default.
    own, usual = (
        flatten(section.model_dump(mode="json")) for section in (config, parse_config({}, ""))
    )
    return {
        key: value
        for key, value in written.items()
        if key in chosen or (key not in own and str(value).lower() != str(usual.get(key)).lower())
    }


def is_given(section: str, given: Given) -> bool:
    """Whether the user wrote a top-level key, or any key under it."""
    return any(key.partition(".")[0] == section for key in given)


def _derive_from_given(config: Config, given: Given) -> dict[str, Any]:
    """The settings that follow from a key's being given, so that a saved config shows them."""
    derived: dict[str, Any] = {}
    if config.search.varies_backbone:
        values = given | flatten(config.model_dump(mode="json", include={"model"}))
        keys = {key for key in given if key.startswith("model.")}
        keys -= {"model.name", *config.search.space}
        derived["search.space"] = {key: [values[key]] for key in sorted(keys)}
    is_asked = config.unknown and is_given("unknown", given)
    trains_on_everyone = config.split.final and not config.cross_validates
    if is_asked and trains_on_everyone and "unknown.hold_out" not in given:
        derived["unknown.hold_out"] = True
    # What the user asks for outranks what a preset adds beside it.
    boosters = getattr(config, "boosters", None)
    is_turned_on = any(
        f"boosters.{name}" in given and getattr(boosters, name, None) for name in MIRRORS
    )
    if leaves_mirroring_open(config) and is_turned_on and "boosters.mirror_share" not in given:
        derived["boosters.mirror_share"] = 1
    sets_rate = "preprocess.max_rate_hz" in {*given, *config.search.space}
    if sets_rate and config.windowing and "window.max_samples" not in given:
        derived["window.max_samples"] = None
    if config.learns_from_validation and not is_given("smoothing", given):
        derived["smoothing"] = False
    return derived


def resolve_paths(settings: dict[str, Any], folder: Path) -> dict[str, Any]:
    """Resolves paths against `folder`; or the working one, if only that has them."""
    data = settings.get("data")
    for name, one, many in (("teacher", "run", "unlabelled"), ("unknown", None, "examples")):
        if not isinstance(section := settings.get(name), Mapping):
            continue
        if isinstance(added := section.get(many), str | os.PathLike):
            parts = [added] if Path(added).exists() else map(str.strip, str(added).split(","))
            section = {**section, many: [*parts]}
        paths = {key: _resolve_path(section[key], folder) for key in (one, many) if key in section}
        settings = settings | {name: {**section, **paths}}
    return (
        settings | {"data": _resolve_data(data, folder)} if isinstance(data, Mapping) else settings
    )


def _resolve_path(value: Any, folder: Path) -> Any:
    """Of a path or a list of them. Anything else is left for validation to refuse."""
    if isinstance(value, list | tuple):
        return [_resolve_path(item, folder) for item in value]
    return absolute(value, folder) if isinstance(value, str | os.PathLike) else value


def _resolve_data(data: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    resolved = {**data, **{k: _resolve_path(data[k], folder) for k in _PATH_KEYS if k in data}}
    if data.get("scheme") and not Path(resolved["scheme"], "groups.yaml").exists():
        resolved["scheme"] = data["scheme"]  # The name of a shipped one.
    if isinstance(sets := as_switches(data.get("sets")), Mapping):
        resolved["sets"] = {
            key: _resolve_data(each, folder) if isinstance(each, Mapping) else each
            for key, each in sets.items()
        }
    return resolved


def _find(name: str, folder: Path, but: tuple[Path, ...] = ()) -> Path:
    path, shipped = (folder / expanded(name)).resolve(), presets()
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


def _read(file: Path, chain: tuple[Path, ...]) -> list[_Layer]:
    if file in chain:
        raise HarjaxError(file, "it extends itself", "Remove one of the `extends` lines.")
    settings = parse_yaml(decode(file.read_bytes(), str(file))[0], file)
    if not isinstance(settings, dict):
        raise HarjaxError(file, "it holds no KEY: VALUE lines", "Start from `extends: convboost`.")
    if flatten(settings).keys() >= _KEYS_OF_A_SAVED_CONFIG:
        settings = migrate_config(settings)
    else:  # A section whose lines are all commented out reads as null, and changes nothing.
        settings = {key: value for key, value in settings.items() if value is not None}
    is_shipped = any(file == preset.resolve() for preset in presets().values())
    return _extend(parse_overrides(settings), file.parent, (*chain, file), not is_shipped)


def _extend(
    settings: dict[str, Any], folder: Path, chain: tuple[Path, ...], is_users: bool
) -> list[_Layer]:
    """The layers of whatever the settings extend, and then their own."""
    settings = resolve_paths(settings, folder)
    parent = settings.pop("extends", None)
    below = [] if parent is None else _read(_find(str(parent), folder, chain), chain)
    return [*below, _Layer(settings, is_users)]
