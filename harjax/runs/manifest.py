"""run.json: the format number, the config, and who and what each fold has seen."""

import platform
from importlib.metadata import version
from pathlib import Path
from typing import Any

import jax
import yaml

from harjax.errors import HarjaxError, listed
from harjax.methods import parse_config
from harjax.methods.method import Config
from harjax.runs.personal import Personal
from harjax.settings import Section, flatten, validate
from harjax.storage import damaged, read_json, write_json, write_text

# Each format only adds to the one before, so all are read alike.
FORMAT = 3
_PACKAGES = ("harjax", "jax", "flax", "optax", "orbax-checkpoint", "numpy", "scipy")


class FoldRecord(Section):
    """A fold's people, and the digests of the recordings that it trained or validated on."""

    train: tuple[str, ...]
    val: tuple[str, ...]
    test: tuple[str, ...]
    seen: tuple[str, ...]


class Manifest(Section):
    """It holds the config too, so that one atomic write creates a run.

    `config_keys` counts the settings that were written. It tells a lost one, for which no default
    may stand in, from one that a later release has added.
    """

    format: int
    versions: dict[str, str]
    data_fingerprint: str
    folds: tuple[FoldRecord, ...]
    config: dict[str, Any]
    config_keys: int
    personal: Personal | None = None


def read_manifest(folder: Path) -> tuple[Manifest, Config]:
    file = folder / "run.json"
    if not file.exists():
        cause = "it has no run.json" if folder.exists() else "there is no such folder"
        raise HarjaxError(folder, cause, "Give the --out folder of `harjax train`.")
    content = read_json(file)
    found = content.get("format") if isinstance(content, dict) else None
    if isinstance(found, int) and found > FORMAT:
        cause = f"it has format {found}, and this harjax reads up to format {FORMAT}"
        raise HarjaxError(file, cause, "Upgrade harjax.")
    manifest = validate(Manifest, content, file)
    config, written = parse_config(manifest.config, file), flatten(manifest.config)
    if len(written) < manifest.config_keys:
        lost = [key for key in flatten(config.model_dump(mode="json")) if key not in written]
        raise damaged(file, f"the field config.{listed(lost, 3)} is missing")
    return manifest, config


def write_manifest(
    folder: Path,
    config: Config,
    data_fingerprint: str,
    folds: tuple[FoldRecord, ...],
    personal: Personal | None = None,
) -> None:
    """Writes run.json, and its config again as config.yaml."""
    settings = config.model_dump(mode="json")
    machine = {"python": platform.python_version(), "device": jax.devices()[0].device_kind}
    manifest = Manifest(
        format=FORMAT,
        versions={name: version(name) for name in _PACKAGES} | machine,
        data_fingerprint=data_fingerprint,
        folds=folds,
        config=settings,
        config_keys=len(flatten(settings)),
        personal=personal,
    )
    write_json(folder / "run.json", manifest.model_dump(mode="json"))
    write_text(
        folder / "config.yaml", yaml.safe_dump(settings, sort_keys=False, allow_unicode=True)
    )
