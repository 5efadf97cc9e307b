"""The run folder, to read and to fill. docs/runs.md describes every file."""

import hashlib
import logging
import os
import shutil
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal

from harjax.data.recording import Recording, fingerprint
from harjax.data.timeline import packed, unpacked
from harjax.decoding.smoothing import Smoother
from harjax.errors import HarjaxError, listed, suggest
from harjax.methods import changed, predictors_of
from harjax.methods.method import Config, Fitted, HeldOut, Schema
from harjax.paths import expanded
from harjax.predictors.predictor import Predictor
from harjax.predictors.smoothed import with_bout_length
from harjax.reading.config import DataConfig
from harjax.runs.clip_smoothing import long_recording_notes
from harjax.runs.guard import check_classes, fitting_its_weights, guarded
from harjax.runs.manifest import read_manifest, write_manifest
from harjax.runs.personal import Personal
from harjax.settings import validate
from harjax.storage import (
    damaged,
    read_json,
    remove,
    write_json,
    write_text,
)
from harjax.training.checkpoint import load_arrays, save_arrays

log = logging.getLogger(__name__)

ScoreKind = Literal["test", "continuous", "per_recording"]


class Run:
    """A run folder. It can stand wherever a path can."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = expanded(path)
        self.manifest, self.config = read_manifest(self.path)

    def __fspath__(self) -> str:
        return str(self.path)

    def __repr__(self) -> str:
        return f"Run({str(self.path)!r})"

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

    def scores(self, kind: ScoreKind = "test") -> dict[str, Any]:
        """One kind of test scores, by predictor. Where the test recordings are continuous as they
        are, the `continuous` scores are those of `test`."""
        metrics = self.metrics
        if kind in metrics:
            return metrics[kind]
        if "clips" not in metrics["protocol"]:
            remedy = (
                "Delete its metrics.json and report.html, and repeat the command that made it, "
                "which scores it again without training. `harjax eval` prints them too."
            )
            cause = f"it was scored by a release that had no `{kind}` scores"
            raise HarjaxError(self.path, cause, remedy)
        if kind == "continuous":
            return metrics["test"]
        cause = f"its test recordings are not clips, so it has no `{kind}` scores"
        raise HarjaxError(self.path, cause, "Use the `test` scores.")

    @property
    def is_final(self) -> bool:
        """Whether it was trained on everyone, and so has no test people."""
        return not any(fold.test for fold in self.manifest.folds)

    @property
    def reading(self) -> DataConfig:
        """Its `data` settings. One from before `keep_sign` learnt the files' own sign."""
        is_older = "keep_sign" not in self.manifest.config.get("data", {})
        return self.config.data.model_copy(update={"keep_sign": True} if is_older else {})

    def asking_for_its_channels(self, data: DataConfig) -> DataConfig:
        """So that a column which it was trained on is read, whatever its title suggests."""
        if not (self._fold(0) / "model.json").exists():
            raise self._unfinished()
        asked = (*data.extra_channels, *self.schema(0).preprocessor.channels)
        return data.model_copy(update={"extra_channels": asked})

    def digest(self, fold: int) -> str:
        """Identifies a fold's models, wherever the folder lies."""
        sums = [self._fold(fold) / name / "checksums.json" for name in ("weights", "tuned")]
        files = [self.path / "run.json", *sums]
        return hashlib.sha256(b"".join(f.read_bytes() for f in files if f.exists())).hexdigest()

    def workspace(self, fold: int) -> Path:
        """Where a fold's checkpoints lie until it is finished."""
        return self._fold(fold) / "training"

    def is_finished(self, fold: int) -> bool:
        return (self._fold(fold) / "weights").exists() and not self._failure_file(fold).exists()

    def save_fold(self, fold: int, schema: Schema, fitted: Fitted) -> None:
        """Writes a fold. Its weights come last, and mark it as whole."""
        folder = self._fold(fold)
        write_json(folder / "model.json", schema.model_dump(mode="json"))
        write_json(folder / "history.json", fitted.record)
        if fitted.failure:
            write_text(self._failure_file(fold), f"{fitted.failure}\n")
        if fitted.held_out:
            self._save_timelines(folder / "held-out", fitted.held_out)
        if fitted.sessions:
            self._save_timelines(folder / "held-out-sessions", fitted.sessions.by_seed)
        if fitted.weights:
            by_seed = zip(self.config.seeds, fitted.weights, strict=True)
            save_arrays(folder / "weights", {f"seed-{seed}": weights for seed, weights in by_seed})
        if not fitted.failure:
            remove(self._failure_file(fold))
        remove(self.workspace(fold))

    def history(self, fold: int) -> dict[str, Any]:
        return read_json(self._fold(fold) / "history.json")

    def held_out(self, fold: int, val: Sequence[Recording]) -> dict[int, HeldOut]:
        """By seed, timelines of the fold's validation recordings. Only those predictors that have
        since been trained on them have any."""
        if not self.history(fold).get("held_out"):
            return {seed: {} for seed in self.config.seeds}
        return self._load_timelines(fold, "held-out", val)

    def held_out_sessions(
        self, fold: int, sessions: Sequence[Recording]
    ) -> dict[int, HeldOut] | None:
        """`held_out` of simulated validation sessions; None unless it has these very ones."""
        if self.history(fold).get("held_out_sessions") != fingerprint(sessions):
            return None
        return self._load_timelines(fold, "held-out-sessions", sessions)

    def _save_timelines(self, folder: Path, by_seed: Sequence[HeldOut]) -> None:
        kept = zip(self.config.seeds, by_seed, strict=True)
        arrays = {f"seed-{s}": {n: packed(t) for n, t in own.items()} for s, own in kept}
        save_arrays(folder, arrays)

    def _load_timelines(
        self, fold: int, folder: str, recordings: Sequence[Recording]
    ) -> dict[int, HeldOut]:
        arrays, classes = load_arrays(self._fold(fold) / folder), self.schema(fold).classes
        spans_s = [each.span_s for each in recordings]
        return {
            seed: {
                name: unpacked(own, classes, spans_s)
                for name, own in arrays[f"seed-{seed}"].items()
            }
            for seed in self.config.seeds
        }

    def schema(self, fold: int) -> Schema:
        file = self._fold(fold) / "model.json"
        return validate(Schema, read_json(file), file)

    def fold_contents(self, fold: int) -> tuple[Schema, dict[str, Any]]:
        """A fold's schema, and its weights under `seed-N`."""
        if not 0 <= fold < len(self.manifest.folds):
            remedy = f"Choose from 0 to {len(self.manifest.folds) - 1}."
            raise HarjaxError(self.path, f"it has no fold {fold}", remedy)
        folder = self._fold(fold) / "weights"
        if not folder.exists():
            raise self._unfinished()
        if self._failure_file(fold).exists():
            log.warning(f"{self.path}: training broke off; these are the snapshots from before")
        schema, weights = self.schema(fold), load_arrays(folder)
        if missing := [seed for seed in self.config.seeds if f"seed-{seed}" not in weights]:
            raise damaged(folder, f"it lacks seed {listed(missing)} of run.json")
        return schema, weights

    def predictors(
        self, fold: int = 0, config: Config | None = None, remember: bool = False
    ) -> dict[int, dict[str, Predictor]]:
        """A fold's predictors, by seed and then by name; under `config`, if not the run's own."""
        (schema, weights), config = self.fold_contents(fold), config or self.config
        check_classes(folder := self._fold(fold), schema)

        def built(weights: dict[str, Any]) -> dict[str, Predictor]:
            with fitting_its_weights(folder):
                own = predictors_of(config, schema, weights, remember)
            return {name: guarded(each, folder) for name, each in own.items()}

        named = {seed: built(weights[f"seed-{seed}"]) for seed in config.seeds}
        if personal := self.manifest.personal:
            tuned = built(load_arrays(folder / "tuned")) if personal.rule == "finetune" else {}
            named = {seed: personal.predictors(each, tuned, seed) for seed, each in named.items()}
        return {seed: self._with_notes(each, fold, schema) for seed, each in named.items()}

    def _with_notes(
        self, named: dict[str, Predictor], fold: int, schema: Schema
    ) -> dict[str, Predictor]:
        config = changed(self.config, schema.chosen).smoothing
        seen, result = len(self.manifest.folds[fold].seen), dict(named)
        plain = [name for name, each in named.items() if not each.smoothing]
        unsmoothed = plain[0] if plain and not self.manifest.personal else None
        for name, each in named.items():
            if config and isinstance(each.smoothing, Smoother):
                notes = long_recording_notes(each.smoothing, config, schema, seen, unsmoothed)
                result[name] = replace(each, notes=notes)
        return result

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
        tuned: dict[str, Any] | None = None,
    ) -> "Run":
        """A new run of one fold, personalised for `people`, with any weights tuned for them."""
        shutil.copytree(self._fold(fold), path / "fold-0")
        if tuned:
            save_arrays(path / "fold-0" / "tuned", tuned)
        record = self.manifest.folds[fold].model_copy(update={"test": people})
        write_manifest(path, config, data_fingerprint, (record,), personal)
        return Run(path)

    def _fold(self, fold: int) -> Path:
        return self.path / f"fold-{fold}"

    def _failure_file(self, fold: int) -> Path:
        return self._fold(fold) / "failure.txt"

    def _unfinished(self) -> HarjaxError:
        remedy = "Run the same `harjax train` command again to resume it."
        return HarjaxError(self.path, "its training has not finished", remedy)


def with_variants(named: dict[str, Predictor]) -> dict[str, Predictor]:
    """Adds the predictors within each part of a fused model, as `PART/NAME`."""
    return named | {
        f"{part}/{name}": variant
        for part, each in named.items()
        for name, variant in with_variants(each.variants).items()
    }


def load(
    run: str | os.PathLike[str],
    predictor: str | None = None,
    seed: int | None = None,
    fold: int = 0,
    bout_s: float | None = None,
) -> Predictor:
    """A saved run's predictor: the method's default, of the first seed and fold, unless named.

    With `bout_s`, it is smoothed for activities that last about that many seconds.
    """
    named = with_variants(Run(run).of_seed(seed, fold)[1])
    predictor = predictor or next(iter(named))
    if predictor not in named:
        cause = f"it has no predictor called {predictor}"
        raise HarjaxError(os.fspath(run), cause, suggest(predictor, named))
    return named[predictor] if bout_s is None else with_bout_length(named[predictor], bout_s)
