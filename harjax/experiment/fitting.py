"""Training a run: every fold is fitted, saved, and then scored from what was saved."""

import os
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from harjax.data.recording import Recording, fingerprint
from harjax.data.splits import Fold, is_distinctive, make_folds
from harjax.errors import HarjaxError
from harjax.experiment.evaluation import score_run
from harjax.experiment.folds import (
    awaits_people,
    read_data,
    with_benchmark_defaults,
    with_people_present,
)
from harjax.experiment.fusing import check_runs, fit_from_runs, fusion_settings
from harjax.experiment.presets import ConfigSource, load_config
from harjax.experiment.search import check_space, fit_with_search
from harjax.experiment.teaching import check_teacher, inherited, taught
from harjax.methods import changed
from harjax.methods.distil import DistilConfig
from harjax.methods.fused_runs import FusionConfig
from harjax.methods.method import Fitted, Schema
from harjax.paths import expanded
from harjax.runs.claim import check_free, claim
from harjax.runs.folder import Run
from harjax.runs.manifest import FoldRecord
from harjax.runs.report.page import write_report
from harjax.settings import Overrides, parse_overrides
from harjax.storage import remove, write_json
from harjax.training import hosts
from harjax.training.loop import Workspace

OnEpoch = Callable[[int, int, int, int, dict[str, Any]], None]
"""Called with the fold, the number of folds, epochs done, epochs in all, and the history's row."""


def train(
    config: ConfigSource,
    overrides: Overrides = (),
    *,
    out: str | os.PathLike[str] | None = None,
    data: Sequence[Recording] | None = None,
    on_epoch: OnEpoch = lambda *_: None,
) -> Run:
    """Trains, saves and scores a run; called again, it resumes.

    Args:
        config: A preset's name, a YAML file, or a dictionary of settings.
        overrides: Such as `["train.epochs=5"]` or `{"train.epochs": 5}`.
        out: The run folder. By default `runs/` and the config's name.
        data: Recordings from `harjax.read`, in place of the config's dataset.
        on_epoch: Told of progress.
    """
    settings = load_config(config, overrides)
    if data is not None:
        own = settings.data.model_copy(update={"name": "files", "path": None, "sets": {}})
        settings = settings.model_copy(update={"data": own})
    settings = with_benchmark_defaults(settings)
    name = Path(config).stem if isinstance(config, str | os.PathLike) else settings.method
    path = Path("runs", name) if out is None else expanded(out)
    check_space(settings)
    if not awaits_people(settings):
        check_free(path, settings)
    settings.train.layout(1)  # Refuses devices that are not there.
    recordings = read_data(settings.data, data)
    settings = with_people_present(settings, recordings)
    folds = make_folds(recordings, settings.split)
    records = tuple(_record(fold) for fold in folds)
    if isinstance(settings, FusionConfig) and not (path / "metrics.json").exists():
        check_runs(settings, fingerprint(recordings), records)
    if isinstance(settings, DistilConfig) and not (path / "metrics.json").exists():
        check_teacher(settings, records)
    if not hosts.is_first():
        hosts.wait_for_all("claimed")
        run = Run(path)
        _fit_folds(run, folds, lambda *_: None)
        hosts.wait_for_all("scored")
        return run
    with claim(path, settings, fingerprint(recordings), records) as run:
        hosts.wait_for_all("claimed")
        _fit_folds(run, folds, on_epoch)
        if not (path / "metrics.json").exists():
            tests, vals = [fold.test for fold in folds], [fold.val for fold in folds]
            metrics = score_run(run, settings, tests, recordings.notes, vals)
            write_json(path / "metrics.json", metrics)
        if not (path / "report.html").exists():
            write_report(run, run.metrics, folds[0].test)
    hosts.wait_for_all("scored")
    return run


def fuse(
    runs: Sequence[str | os.PathLike[str]],
    overrides: Overrides = (),
    *,
    out: str | os.PathLike[str],
    data: Sequence[Recording] | None = None,
) -> Run:
    """A new run that weighs saved runs on their validation people, and smooths the result.

    They must share their data and split. With one run, this calibrates and smooths it.
    """
    runs = [runs] if isinstance(runs, str | os.PathLike) else runs
    if not runs:
        raise HarjaxError("runs", "there is none", "Name at least one.")
    return train(fusion_settings([*map(Run, runs)]), overrides, out=out, data=data)


def distil(
    run: str | os.PathLike[str],
    overrides: Overrides = (),
    *,
    out: str | os.PathLike[str],
    data: Sequence[Recording] | None = None,
    on_epoch: OnEpoch = lambda *_: None,
) -> Run:
    """A new run of a small causal network that a saved one teaches, on its data and split."""
    teacher, changes = Run(run), parse_overrides(overrides)
    settings = teacher.config.model_dump(mode="json", include={"split", "score"})
    settings |= {"extends": "distil", "data": teacher.reading.model_dump(mode="json")}
    is_free = "boosters" not in changes and "gravity" not in changes.get("preprocess", {})
    settings["teacher"] = {"run": str(teacher.path.absolute()), "inherit": is_free}
    if "predictor" in changes:  # As the other commands take it.
        settings["teacher"]["predictor"] = changes.pop("predictor")
    return train(settings, changes, out=out, data=data, on_epoch=on_epoch)


def _fit_student(
    config: DistilConfig, index: int, fold: Fold, workspace: Workspace
) -> tuple[Schema, Fitted]:
    chosen = inherited(config, index)
    fold, teach = taught(config, index, fold)
    schema, fitted = fit_with_search(changed(config, chosen), fold, workspace, teach)
    return schema.model_copy(update={"chosen": chosen | schema.chosen}), fitted


def _record(fold: Fold) -> FoldRecord:
    seen = tuple(each.digest for each in fold.train + fold.val if is_distinctive(each))
    return FoldRecord(**fold.people(), seen=seen)


def _fit_folds(run: Run, folds: Sequence[Fold], on_epoch: OnEpoch) -> None:
    finished = [run.is_finished(index) for index in range(len(folds))]
    hosts.wait_for_all("looked")
    for index, fold in enumerate(folds):
        if not finished[index]:
            workspace = Workspace(run.workspace(index), partial(on_epoch, index, len(folds)))
            if isinstance(run.config, FusionConfig):
                schema, fitted = fit_from_runs(run.config, index, fold)
            elif isinstance(run.config, DistilConfig):
                schema, fitted = _fit_student(run.config, index, fold, workspace)
            else:
                schema, fitted = fit_with_search(run.config, fold, workspace)
            if hosts.is_first():
                run.save_fold(index, schema, fitted)
            if failure := fitted.failure:
                raise HarjaxError(f"{run.path}, {failure.place}", failure.cause, failure.remedy)
        if hosts.is_first():
            remove(run.workspace(index))
