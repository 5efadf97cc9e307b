"""The run folder and its format. docs/runs.md describes every file."""

import logging
import os
import platform
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.metadata import version
from pathlib import Path
from typing import Any, Self

import jax
import yaml
from filelock import FileLock, Timeout

from harjax.errors import HarjaxError, listed, suggest
from harjax.methods import METHODS, parse_config
from harjax.methods.method import Config, Fitted, Schema
from harjax.methods.predictor import Predictor
from harjax.runs.personal import Personal
from harjax.settings import Section, flatten, validate
from harjax.storage import (
    SCRATCH_SUFFIX,
    clear_scratch,
    damaged,
    read_json,
    remove,
    write_json,
    write_text,
)
from harjax.training.checkpoint import load_arrays, save_arrays

log = logging.getLogger(__name__)

FORMAT = 1
_PACKAGES = ("harjax", "jax", "flax", "optax", "orbax-checkpoint", "numpy", "scipy")
# These change where or how fast a run goes, not what comes out.
_FREE_KEYS = {"data.path", "data.download", "data.cache", "train.members", "train.checkpoint_s"}
# Every run has had these, if its method does; a default must not stand in for a lost one.
_FIRST_SECTIONS = {
    *("method", "seeds", "data", "split", "preprocess", "train"),
    *("window", "model", "lstm", "activation", "trees"),
}
_LOCK = ".lock"


class FoldRecord(Section):
    """A fold's people, and the digests of the recordings that it trained or validated on."""

    train: tuple[str, ...]
    val: tuple[str, ...]
    test: tuple[str, ...]
    seen: tuple[str, ...]


class Manifest(Section):
    """run.json. It holds the config too, so that one atomic write creates the run."""

    format: int
    versions: dict[str, str]
    data_fingerprint: str
    folds: tuple[FoldRecord, ...]
    config: dict[str, Any]
    personal: Personal | None = None


class Run:
    """A run folder. It can stand wherever a path can."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(path).expanduser()
        file = self.path / "run.json"
        if not file.exists():
            cause = "it has no run.json" if self.path.exists() else "there is no such folder"
            raise HarjaxError(self.path, cause, "Give the --out folder of `harjax train`.")
        content = read_json(file)
        found = content.get("format") if isinstance(content, dict) else None
        if isinstance(found, int) and found > FORMAT:
            cause = f"it has format {found}, and this harjax reads up to format {FORMAT}"
            raise HarjaxError(file, cause, "Upgrade harjax.")
        self.manifest = validate(Manifest, content, file)
        self.config = parse_config(self.manifest.config, file)
        if missing := set(type(self.config).model_fields) & _FIRST_SECTIONS - set(
            self.manifest.config
        ):
            raise damaged(file, f"the field config.{min(missing)} is missing")

    def __fspath__(self) -> str:
        return str(self.path)

    def __repr__(self) -> str:
        return f"Run({str(self.path)!r})"

    @classmethod
    @contextmanager
    def claim(
        cls, path: Path, config: Config, data_fingerprint: str, folds: tuple[FoldRecord, ...]
    ) -> Iterator[Self]:
        """Creates the run, or reopens the same one, and keeps other processes out meanwhile."""
        cls.check_free(path, config)
        path.mkdir(parents=True, exist_ok=True)
        lock = FileLock(path / _LOCK)
        try:
            lock.acquire(blocking=False)
        except Timeout:
            remedy = "Wait for it, or choose another --out."
            raise HarjaxError(path, "another process is training in this folder", remedy) from None
        try:
            if (path / "run.json").exists():
                cls.check_free(path, config)
                if cls(path).manifest.data_fingerprint != data_fingerprint:
                    remedy = "Restore the data, or choose another --out."
                    raise HarjaxError(path, "it holds a run on different data", remedy)
            clear_scratch(path)
            if not (path / "config.yaml").exists() or cls(path).config != config:
                _write_manifest(path, config, data_fingerprint, folds)
            try:
                yield cls(path)
            except HarjaxError:
                # A config that was refused before it trained must not bar the corrected one.
                if not any(path.glob("fold-*")):
                    remove(path / "config.yaml")
                    remove(path / "run.json")
                raise
        finally:
            lock.release()

    @classmethod
    def check_free(cls, path: Path, config: Config) -> None:
        """Refuses a folder that holds anything but a run of this config."""
        remedy = "Choose another --out, or delete the folder yourself."
        if (path / "run.json").exists():
            old, new = (flatten(c.model_dump(mode="json")) for c in (cls(path).config, config))
            changed = [
                k for k in {**old, **new} if old.get(k) != new.get(k) and k not in _FREE_KEYS
            ]
            if changed:
                shown = listed(
                    (f"{key} was {old.get(key)}, not {new.get(key)}" for key in changed), 3
                )
                raise HarjaxError(path, f"it holds a run with a different config ({shown})", remedy)
        elif path.is_file() or any(
            file.name != _LOCK and not file.name.endswith(SCRATCH_SUFFIX) for file in path.glob("*")
        ):
            raise HarjaxError(path, "it exists, and is neither empty nor a harjax run", remedy)

    @property
    def metrics(self) -> dict[str, Any]:
        """The content of metrics.json."""
        file = self.path / "metrics.json"
        if not file.exists():
            raise self._unfinished()
        metrics = read_json(file)
        for key in ("protocol", "default", "test"):
            if not isinstance(metrics, dict) or key not in metrics:
                raise damaged(file, f"the field {key} is missing")
        return metrics

    def workspace(self, fold: int) -> Path:
        """Where a fold's checkpoints lie until it is finished."""
        return self._fold(fold) / "training"

    def is_finished(self, fold: int) -> bool:
        return (self._fold(fold) / "weights").exists() and not self._failure_file(fold).exists()

    def save_history(self, fold: int, fitted: Fitted) -> None:
        content = {"members": list(fitted.members), "epochs": list(fitted.history)}
        write_json(self._fold(fold) / "history.json", content)

    def save_fold(self, fold: int, schema: Schema, fitted: Fitted) -> None:
        """Writes a fold. Its weights come last, and mark it as whole."""
        folder = self._fold(fold)
        write_json(folder / "model.json", schema.model_dump(mode="json"))
        self.save_history(fold, fitted)
        if fitted.failure:
            write_text(self._failure_file(fold), f"{fitted.failure}\n")
        if fitted.weights:
            by_seed = zip(self.config.seeds, fitted.weights, strict=True)
            save_arrays(folder / "weights", {f"seed-{seed}": weights for seed, weights in by_seed})
        if not fitted.failure:
            remove(self._failure_file(fold))
        remove(self.workspace(fold))

    def predictors(self, fold: int = 0) -> dict[int, dict[str, Predictor]]:
        """A fold's predictors, by seed and then by name."""
        if not 0 <= fold < len(self.manifest.folds):
            remedy = f"Choose from 0 to {len(self.manifest.folds) - 1}."
            raise HarjaxError(self.path, f"it has no fold {fold}", remedy)
        folder = self._fold(fold)
        if not (folder / "weights").exists():
            raise self._unfinished()
        if self._failure_file(fold).exists():
            log.warning(f"{self.path}: training broke off; these are the snapshots from before")
        file = folder / "model.json"
        schema, weights = validate(Schema, read_json(file), file), load_arrays(folder / "weights")
        if missing := [seed for seed in self.config.seeds if f"seed-{seed}" not in weights]:
            raise damaged(folder / "weights", f"it lacks seed {listed(missing)} of run.json")
        build = METHODS[self.config.method].predictors
        named = {s: build(self.config, schema, weights[f"seed-{s}"]) for s in self.config.seeds}
        if personal := self.manifest.personal:
            return {seed: personal.predictors(each, seed) for seed, each in named.items()}
        return named

    def of_seed(self, seed: int | None, fold: int) -> tuple[int, dict[str, Predictor]]:
        """The seed, or else the first, with its predictors."""
        by_seed = self.predictors(fold)
        seed = next(iter(by_seed)) if seed is None else seed
        if seed not in by_seed:
            raise HarjaxError(
                self.path, f"it has no seed {seed}", f"Choose from {listed(by_seed)}."
            )
        return seed, by_seed[seed]

    def copy_fold(
        self,
        path: Path,
        fold: int,
        config: Config,
        data_fingerprint: str,
        people: tuple[str, ...],
        personal: Personal,
    ) -> "Run":
        """A new run of one fold, personalised for `people`."""
        shutil.copytree(self._fold(fold), path / "fold-0")
        record = self.manifest.folds[fold].model_copy(update={"test": people})
        _write_manifest(path, config, data_fingerprint, (record,), personal)
        return Run(path)

    def _fold(self, fold: int) -> Path:
        return self.path / f"fold-{fold}"

    def _failure_file(self, fold: int) -> Path:
        return self._fold(fold) / "failure.txt"

    def _unfinished(self) -> HarjaxError:
        remedy = "Run the same `harjax train` command again to resume it."
        return HarjaxError(self.path, "its training has not finished", remedy)


def load(
    run: str | os.PathLike[str],
    predictor: str | None = None,
    seed: int | None = None,
    fold: int = 0,
) -> Predictor:
    """A saved run's predictor: the method's default, of the first seed and fold, unless named."""
    _, named = Run(run).of_seed(seed, fold)
    predictor = predictor or next(iter(named))
    if predictor not in named:
        cause = f"it has no predictor called {predictor}"
        raise HarjaxError(os.fspath(run), cause, suggest(predictor, named))
    return named[predictor]


def _write_manifest(
    path: Path,
    config: Config,
    data_fingerprint: str,
    folds: tuple[FoldRecord, ...],
    personal: Personal | None = None,
) -> None:
    settings = config.model_dump(mode="json")
    manifest = Manifest(
        format=FORMAT,
        versions=_versions(),
        data_fingerprint=data_fingerprint,
        folds=folds,
        config=settings,
        personal=personal,
    )
    write_json(path / "run.json", manifest.model_dump(mode="json"))
    write_text(path / "config.yaml", yaml.safe_dump(settings, sort_keys=False, allow_unicode=True))


def _versions() -> dict[str, str]:
    machine = {"python": platform.python_version(), "device": jax.devices()[0].device_kind}
    return {name: version(name) for name in _PACKAGES} | machine
