"""Knowledge distillation, with a saved run as the teacher."""

import logging
from collections.abc import Sequence
from typing import Any, cast

from harjax.data.preprocess import Preprocessor
from harjax.data.recording import Recording, classes_of, fingerprint
from harjax.data.soft_labels import SoftLabelled
from harjax.data.splits import Fold
from harjax.errors import HarjaxError, muted
from harjax.experiment.fold_fit import AddSoftLabels
from harjax.experiment.folds import read_unlabelled, without_held_out
from harjax.methods import changed
from harjax.methods.distil import DistilConfig
from harjax.predictors.fused import Fused, as_part
from harjax.predictors.predictor import Predictor
from harjax.runs.folder import Run
from harjax.runs.manifest import Manifest
from harjax.runs.sources import is_same_source
from harjax.settings import Unused, unused_in
from harjax.training.online_teacher import TeacherNetwork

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


def with_teacher_networks(config: DistilConfig, index: int, fold: Fold) -> DistilConfig:
    """The config with the teacher's networks, if they are to label the student's batches."""
    if not (config.teacher.online and config.teacher.weight):
        return config
    networks = _teacher_networks(config, index, fold)
    return config.model_copy(update={"teacher": config.teacher.with_networks(networks)})


def unused_by_teacher(config: DistilConfig, fold: Fold) -> Unused:
    """The keys of online distillation, if the first fold's teacher cannot do that."""
    if not config.teacher.weight:  # The config names them itself, so the teacher is not loaded.
        return {}
    if _teacher_networks(cast(DistilConfig, changed(config, inherited(config, 0))), 0, fold):
        return {}
    reason = "the teacher has no dense network with the student's channels and filters"
    return unused_in("teacher", ("online", "mixup"), reason)


def _teacher_networks(config: DistilConfig, index: int, fold: Fold) -> list[TeacherNetwork]:
    """Those of its base models that can read the student's batches."""
    if any(key.startswith("preprocess.") for key in config.search.space):
        return []
    teacher = teacher_for(config, index, config.seeds[0])
    with muted("harjax"):  # Training logs the same notes when it fits its preprocessor.
        inputs = Preprocessor.unscaled(fold.train, config.preprocess)
    classes, networks = classes_of(fold.train), []
    for each in _base_models(teacher):
        has_same_inputs = _signal_of(each.preprocessor) == _signal_of(inputs)
        if each.graph and each.graph.network and has_same_inputs and each.classes == classes:
            module, variables = each.graph.network
            anchor = (module.context[1] + 1) * module.stride - 1 - each.graph.lag
            sensors = each.preprocessor.sensors
            networks.append(TeacherNetwork(module, variables, each.rate_hz, anchor, sensors))
    return networks


def _base_models(predictor: Predictor) -> list[Predictor]:
    if not isinstance(predictor, Fused):
        return [predictor]
    return [each for part in predictor.parts for each in _base_models(part)]


def _signal_of(inputs: Preprocessor) -> tuple:
    """Equal for preprocessors whose outputs differ only in their rate, scaling and lag."""
    config = inputs.config
    gravity = (config.gravity, config.gravity_hz) if config.removes_gravity else None
    filters = config.clip, config.resolution, config.lowpass_hz, gravity
    return inputs.outputs, inputs.output_units, filters


def with_teacher(config: DistilConfig, index: int, fold: Fold) -> tuple[Fold, AddSoftLabels]:
    """The fold with any unlabelled recordings, and a function that adds soft labels."""
    if not config.teacher.weight:
        return fold, list
    predict = as_part(teacher_for(config, index, config.seeds[0]), remember=True)
    # An online teacher adds its share to each batch, so here it only fills in missing labels.
    weight = 0.0 if config.teacher.online_teacher else config.teacher.weight

    def add_soft_labels(recordings: Sequence[Recording]) -> list[Recording]:
        needed = [each for each in recordings if weight or not _is_fully_labelled(each)]
        timelines = dict(zip(needed, predict(needed), strict=True))
        return [
            SoftLabelled.of(each, timelines[each], weight) if each in timelines else each
            for each in recordings
        ]

    unlabelled = read_unlabelled(config.data, config.teacher.unlabelled)
    extra = without_held_out(unlabelled, fold, "teacher.unlabelled")
    return fold._replace(train=[*fold.train, *extra]), add_soft_labels


def _is_fully_labelled(recording: Recording) -> bool:
    return recording.labels is not None and bool((recording.labels >= 0).all())


def unlabelled_fingerprint(config: DistilConfig) -> str | None:
    """Of the recordings in `teacher.unlabelled`; None if the student learns from none."""
    if not (config.teacher.weight and config.teacher.unlabelled):
        return None
    return fingerprint(read_unlabelled(config.data, config.teacher.unlabelled))
