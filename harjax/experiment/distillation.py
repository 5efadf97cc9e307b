"""Knowledge distillation, with a saved run as the teacher."""

import logging
from collections.abc import Sequence
from typing import Any

from harjax.data.recording import Recording, fingerprint
from harjax.data.soft_labels import SoftLabelled
from harjax.data.splits import Fold
from harjax.errors import HarjaxError
from harjax.experiment.fold_fit import AddSoftLabels
from harjax.experiment.folds import read_unlabelled, without_held_out
from harjax.methods.distil import DistilConfig
from harjax.predictors.fused import as_part
from harjax.predictors.predictor import Predictor
from harjax.runs.folder import Run
from harjax.runs.manifest import Manifest
from harjax.runs.sources import is_same_source

log = logging.getLogger(__name__)


def teacher_of(config: DistilConfig) -> Run:
    if config.teacher.run is None:
        raise HarjaxError("teacher.run", "it is not set", "Use `harjax distil RUN --out RUN2`.")
    return Run(config.teacher.run)


def teacher_for(config: DistilConfig, fold: int, seed: int | None = None) -> Predictor:
    """The teacher's predictor for a fold: of the student's seed if it has that, else its first."""
    run = teacher_of(config)
    return run.predictor(config.teacher.predictor, seed if seed in run.config.seeds else None, fold)


def available_teacher(student: Run, fold: int, seed: int) -> Predictor | None:
    """The teacher, to score beside its student; None if it is missing or has changed."""
    if not isinstance(config := student.config, DistilConfig):
        return None
    try:
        teacher, manifest = teacher_of(config), student.manifest
        has_same_folds = teacher.manifest.folds == manifest.folds
        # A personalised run has another test person, and its files' times prove nothing.
        if manifest.personal and not (has_same_folds and manifest.sources):
            return None
        if has_same_folds and is_same_source(student, teacher, 0, fold):
            return teacher_for(config, fold, seed)
    except HarjaxError as error:
        log.info(f"the teacher is not scored: {error}")
        return None
    log.warning(
        f"the teacher is not scored: {teacher.path} has been trained again or replaced since "
        "this run learnt from it"
    )
    return None


def check_teacher(config: DistilConfig, manifest: Manifest, folds: Sequence[Fold]) -> None:
    """Refuses a teacher that may have seen the student's test people, or learnt other channels."""
    run = teacher_of(config)
    if run.manifest.personal:
        raise HarjaxError(run.path, "it is personalised", "Start from the original run.")
    if run.manifest.folds != manifest.folds:
        cause = "it was trained on other recordings or another split than these"
        remedy = "Give the same data and split. More signal goes in teacher.unlabelled."
        raise HarjaxError(run.path, cause, remedy)
    if conflict := run.channel_conflict(folds):
        cause = f"it was trained on other data ({conflict})"
        raise HarjaxError(run.path, cause, "Give the same data, or train the teacher again.")
    teacher_for(config, 0)


def inherited(config: DistilConfig, fold: int) -> dict[str, Any]:
    """The teacher's gravity handling and boosters in this fold, as overrides by dotted key."""
    if not config.teacher.inherit:
        return {}
    run = teacher_of(config)
    schema = run.schema(fold)
    configs = [run.config.model_dump(mode="json"), *(p["config"] for p in schema.parts.values())]
    networks = [each for each in configs if "dense" in each]
    if not networks:
        return {"preprocess.gravity": schema.preprocessor.config.gravity}
    network = networks[0]
    return {"preprocess.gravity": network["preprocess"]["gravity"], "boosters": network["boosters"]}


def with_teacher(config: DistilConfig, index: int, fold: Fold) -> tuple[Fold, AddSoftLabels]:
    """The fold with any unlabelled recordings, and a function that adds soft labels."""
    if not config.teacher.weight:
        return fold, list
    predict = as_part(teacher_for(config, index, config.seeds[0]), remember=True)

    def add_soft_labels(recordings: Sequence[Recording]) -> list[Recording]:
        pairs = zip(recordings, predict(recordings), strict=True)
        return [SoftLabelled.of(*pair, config.teacher.weight) for pair in pairs]

    unlabelled = read_unlabelled(config.data, config.teacher.unlabelled)
    extra = without_held_out(unlabelled, fold, "teacher.unlabelled")
    return fold._replace(train=[*fold.train, *extra]), add_soft_labels


def unlabelled_fingerprint(config: DistilConfig) -> str | None:
    """Of the recordings in `teacher.unlabelled`; None if the student learns from none."""
    if not (config.teacher.weight and config.teacher.unlabelled):
        return None
    return fingerprint(read_unlabelled(config.data, config.teacher.unlabelled))
