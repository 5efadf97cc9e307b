"""A saved run as the teacher of a new one."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from harjax.data.names import identity, set_and_person
from harjax.data.recording import Recording, fingerprint, people_of
from harjax.data.soft_labels import Taught
from harjax.data.splits import Fold
from harjax.errors import HarjaxError, listed
from harjax.experiment.fold_fit import Teach
from harjax.experiment.folds import read_data
from harjax.methods.distil import DistilConfig
from harjax.predictors.fused import as_part
from harjax.predictors.predictor import Predictor
from harjax.reading.config import DataConfig
from harjax.runs.applying import reading_settings
from harjax.runs.folder import Run
from harjax.runs.manifest import Manifest
from harjax.runs.sources import is_same_source

log = logging.getLogger(__name__)


def teacher_of(config: DistilConfig) -> Run:
    if config.teacher.run is None:
        raise HarjaxError("teacher.run", "it is not set", "Use `harjax distil RUN --out RUN2`.")
    return Run(config.teacher.run)


def teacher_for(config: DistilConfig, fold: int, seed: int | None = None) -> Predictor:
    """Of the student's seed if the teacher has it, and else of its first."""
    run = teacher_of(config)
    return run.predictor(config.teacher.predictor, seed if seed in run.config.seeds else None, fold)


def teacher_at_hand(student: Run, fold: int, seed: int) -> Predictor | None:
    """To score beside a student, which needs no teacher once it is trained."""
    if not isinstance(config := student.config, DistilConfig):
        return None
    try:
        teacher, manifest = teacher_of(config), student.manifest
        has_same_folds = teacher.manifest.folds == manifest.folds
        # A personalised copy has its own test person, and its files' times tell nothing.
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
    """What the teacher was given or chose in this fold, by dotted keys."""
    if not config.teacher.inherit:
        return {}
    run = teacher_of(config)
    schema = run.schema(fold)
    configs = [run.config.model_dump(mode="json"), *(p["config"] for p in schema.parts.values())]
    networks = [each for each in configs if "dense" in each]
    if not networks:
        return {"preprocess.gravity": schema.preprocessor.config.gravity}
    own = networks[0]
    return {"preprocess.gravity": own["preprocess"]["gravity"], "boosters": own["boosters"]}


def taught(config: DistilConfig, index: int, fold: Fold) -> tuple[Fold, Teach]:
    """The fold with any added signal, and a function that adds the teacher's soft labels."""
    if not config.teacher.weight:
        return fold, list
    predict = as_part(teacher_for(config, index, config.seeds[0]), remember=True)

    def teach(recordings: Sequence[Recording]) -> list[Recording]:
        pairs = zip(recordings, predict(recordings), strict=True)
        return [Taught.of(*pair, config.teacher.weight) for pair in pairs]

    return fold._replace(train=[*fold.train, *_added(config, fold)]), teach


def unlabelled_fingerprint(config: DistilConfig) -> str | None:
    """Of the recordings in `teacher.unlabelled`; None if the student learns from none."""
    if not (config.teacher.weight and config.teacher.unlabelled):
        return None
    return fingerprint(_read_unlabelled(config))


def _read_unlabelled(config: DistilConfig) -> list[Recording]:
    found: list[Recording] = []
    for path in config.teacher.unlabelled:
        given = DataConfig(name="files", path=path, label_column="none")
        found += read_data(reading_settings(config.data, given))
    return found


def _added(config: DistilConfig, fold: Fold) -> list[Recording]:
    """Without their labels, and without anyone who tests or validates."""
    apart, found = fold.val + fold.test, _read_unlabelled(config)
    names = {identity(set_and_person(each.person)[1]) for each in apart} - {""}
    digests = {each.digest for each in apart}
    barred = {
        r.person or r.name for r in found if identity(r.person) in names or r.digest in digests
    }
    if barred:
        log.info(
            f"left out of teacher.unlabelled, as they test or validate: {listed(sorted(barred))}"
        )
    kept = [replace(r, labels=None) for r in found if (r.person or r.name) not in barred]
    if kept and "" in people_of(kept):
        log.info("teacher.unlabelled names nobody; make sure that no test person is in it")
    return kept
