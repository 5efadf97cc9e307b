"""Personalising a run for one new person, by fine-tuning it or reweighting its members."""

import logging
import os
import tempfile
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal, Self

import numpy as np
import scipy
from pydantic import Field, PositiveFloat, PositiveInt, model_validator

from harjax.data.recording import UNLABELLED, Recording, Recordings, classes_of, people_of
from harjax.data.run_length import runs_of
from harjax.data.sessions import simulated_sessions
from harjax.ensemble.personalisation import (
    RuleName,
    expert_weights,
    finetune_mixing_weights,
    finetune_prior,
)
from harjax.errors import HarjaxError, listed, suggest
from harjax.experiment.evaluation import score_run, unseen
from harjax.experiment.finetune import (
    FinetuneSettings,
    can_be_finetuned,
    finetune,
    finetunes_a_network,
    mirror_images,
    predicted_labels,
)
from harjax.experiment.folds import read_data
from harjax.experiment.presets import with_absolute_paths
from harjax.experiment.unused import unused_in_memory, warn_of_unused
from harjax.methods.shared.joining import trains_on_sessions
from harjax.paths import expanded
from harjax.predictors.check import warn_of
from harjax.predictors.predictor import Predictor
from harjax.runs.applying import PredictConfig, reading_settings
from harjax.runs.fold_choice import HELD_OUT, held_out_fold
from harjax.runs.folder import Run
from harjax.runs.personal import Personal
from harjax.runs.report.page import write_report
from harjax.settings import Overrides, flatten, merge, parse_overrides, validate
from harjax.storage import atomic, clear_scratch_of, write_json
from harjax.training.loop import Workspace

log = logging.getLogger(__name__)


class PersonaliseConfig(PredictConfig):
    rule: RuleName | Literal["finetune"] = "wmv"
    seconds_per_class: PositiveFloat = 60
    beta: float | None = Field(default=None, gt=0, lt=1)
    steps: PositiveInt = 150
    learning_rate: PositiveFloat | None = None
    share: float | None = Field(default=None, gt=0, le=1)

    @model_validator(mode="after")
    def _suits_the_rule(self) -> Self:
        applies = dict.fromkeys(("steps", "learning_rate", "share"), self.rule == "finetune")
        applies["beta"] = self.rule != "finetune"
        if ignored := [key for key in applies if key in self.model_fields_set and not applies[key]]:
            raise ValueError(f"{listed(ignored)} does nothing under rule={self.rule}")
        return self


def personalise(
    run: str | os.PathLike[str],
    data: str | os.PathLike[str] | Sequence[Recording],
    overrides: Overrides = (),
    *,
    out: str | os.PathLike[str],
) -> Run:
    """Writes a new run whose default predictor is adapted to the one person in `data`.

    The first `seconds_per_class` of each activity are the calibration data. The rest, a receptive
    field away from those, is scored before and after.

    Args:
        run: The base model's run folder.
        data: One person's labelled recordings, or a path to them.
        overrides: The settings of `PersonaliseConfig`, such as `rule="finetune"`.
        out: The new run's folder, which must be empty or absent.

    Returns:
        The new run.
    """
    saved, out, changes = Run(run), expanded(out), parse_overrides(overrides)
    _check_empty(out)
    in_memory = None if isinstance(data, str | os.PathLike) else data
    changes = with_absolute_paths(
        merge(changes, {"data": {"path": None if in_memory else data}}), Path()
    )
    config = validate(PersonaliseConfig, changes, "the settings")
    reading = reading_settings(saved.reading, config.data)
    reading = reading.model_copy(update={"name": config.data.name})
    if "labels" not in config.data.model_fields_set:
        reading = reading.model_copy(update={"labels": saved.config.data.labels})
    if saved.manifest.personal:
        raise HarjaxError(saved.path, "it is personalised already", "Start from the original run.")
    unused = {} if in_memory is None else unused_in_memory()
    if not finetunes_a_network(saved.config, saved.schema(0)):
        unused |= dict.fromkeys(("steps", "learning_rate"), "the run has no network")
    warn_of_unused(flatten(changes), unused)
    recordings = read_data(saved.asking_for_its_channels(reading), in_memory)
    if len(people := people_of(recordings)) > 1:
        cause = f"it holds more than one person ({listed(people)})"
        raise HarjaxError(reading.path or "data", cause, "Choose one with data.people.")
    if config.fold == HELD_OUT:  # If there is none, the first is refused below.
        fold = held_out_fold(saved.manifest.folds, recordings) or 0
        log.info(f"starting from fold {fold}")
    else:
        fold = saved.fold_number(config.fold)
    digest = saved.digest(fold)
    seed, name, predictor = _base_predictor(saved, config, fold)
    _check_unseen(saved, fold, recordings)
    warn_of(predictor.check(recordings, reading.gain))
    calibration = _calibration_data(recordings, predictor.classes, config.seconds_per_class)
    margin_s, finetuned = max(predictor.reach_s, 1), None
    used = {each.digest: _spans(labelled, margin_s) for each, labelled in calibration.items()}
    if config.rule == "finetune":
        pieces = [
            labelled.cut(*span)
            for each, labelled in calibration.items()
            for span in used[each.digest]
        ]
        finetuned, fields = _finetune_model(
            saved, config, fold, seed, pieces, replace(predictor, smoothing=None)
        )
    else:
        fields = {
            "weights": _member_weights(predictor, [*calibration.values()], config.rule, config.beta)
        }
    personal = Personal(rule=config.rule, predictor=name, used=used, **fields)
    settings = saved.config.model_copy(update={"seeds": (seed,), "data": reading})
    clear_scratch_of(out.resolve())
    with atomic(out.resolve()) as scratch:
        new = saved.copy_fold(scratch, fold, settings, recordings, personal, finetuned)
        if saved.digest(fold) != digest:
            cause = "it was trained again while it was being personalised"
            raise HarjaxError(saved.path, cause, "Run the same command again.")
        metrics = score_run(new, settings, [recordings], recordings.notes)
        write_json(scratch / "metrics.json", metrics)
        write_report(new, metrics, personal.unused(recordings))
        _check_empty(out)  # Another command may have finished there meanwhile.
    return Run(out)


def _check_unseen(run: Run, fold: int, recordings: Recordings) -> None:
    try:
        unseen(recordings, run.manifest.folds[fold], None, is_training_data=False)
    except HarjaxError as error:
        held_out = held_out_fold(run.manifest.folds, recordings)
        if held_out in (None, fold) or not classes_of(recordings):
            raise
        remedy = f"Give fold={HELD_OUT}, for the fold that held them out."
        raise HarjaxError(f"{run.path}, fold {fold}", error.cause, remedy) from None


def _check_empty(out: Path) -> None:
    if out.is_file() or any(out.glob("*")):
        raise HarjaxError(out, "it exists already", "Choose another --out, or delete it yourself.")


def _base_predictor(run: Run, config: PersonaliseConfig, fold: int) -> tuple[int, str, Predictor]:
    seed, predictors = run.of_seed(config.seed, fold)
    if config.predictor and config.predictor not in predictors:
        cause = f"it has no predictor called {config.predictor}"
        raise HarjaxError(run.path, cause, suggest(config.predictor, predictors))
    usable, is_tunable = list(predictors), can_be_finetuned(run.config, run.schema(fold))
    if config.rule == "finetune" and not is_tunable:
        cause = f"a run of {run.config.method} cannot be trained further"
        remedy = "Weight its members with rule=wmv, or start from a network or an `auto` run."
        raise HarjaxError(run.path, cause, remedy)
    if config.rule != "finetune":
        usable = [name for name, each in predictors.items() if each.facts["members"] > 1]
    if not usable or (config.predictor and config.predictor not in usable):
        cause = f"{config.predictor or 'its predictor'} does not have several members to weight"
        other = "Use rule=finetune." if is_tunable else "Train with trees.experts=person."
        raise HarjaxError(run.path, cause, f"Choose from {listed(usable)}." if usable else other)
    name = config.predictor or usable[0]
    return seed, name, predictors[name]


def _calibration_data(
    recordings: Sequence[Recording], classes: tuple[str, ...], seconds: float
) -> dict[Recording, Recording]:
    """Maps each recording that has some class's first `seconds` to a copy labelled only there."""
    remaining_s, calibration = np.full(len(classes), seconds), {}
    for each in recordings:
        labels, selected = each.labels_in(classes), np.full(len(each), UNLABELLED, np.int16)
        for label, class_s in enumerate(remaining_s):
            samples = np.flatnonzero(labels == label)[: max(round(class_s * each.rate_hz), 0)]
            selected[samples] = label
            remaining_s[label] -= len(samples) / each.rate_hz
        if selected.max() > UNLABELLED:
            calibration[each] = replace(each, labels=selected, classes=classes)
    if (seconds - remaining_s).sum() < min(seconds / 2, 1):
        raise _no_calibration_data(recordings[0], classes)
    return calibration


def _no_calibration_data(recording: Recording, classes: Sequence[str]) -> HarjaxError:
    cause = f"it has not a second of any class that the model knows ({listed(classes)})"
    return HarjaxError(recording.name, cause, "Map its labels with data.labels.")


def _spans(calibration: Recording, margin_s: float) -> tuple[tuple[int, int], ...]:
    """The samples that are labelled, or within the margin of one that is."""
    size = 2 * round(margin_s * calibration.rate_hz) + 1
    near = scipy.ndimage.maximum_filter1d(calibration.labels_in(calibration.classes) >= 0, size)
    return tuple(map(tuple, runs_of(near).tolist()))


def _finetune_model(
    run: Run,
    config: PersonaliseConfig,
    fold: int,
    seed: int,
    calibration: list[Recording],
    predictor: Predictor,
) -> tuple[dict[str, Any], dict[str, Any]]:
    """The fine-tuned weights, and the fields of `Personal` that mix them with the base model."""
    schema, weights = run.fold_contents(fold)
    if len(classes := classes_of(calibration)) < 2:
        log.warning(
            f"the calibration data has only {classes[0]}, and fine-tuning needs two activities"
        )
    elif others := [name for name in schema.classes if name not in classes]:
        log.info(f"not in the calibration data, so left to the base model: {listed(others)}")
    if schema.joined_clips and trains_on_sessions(run.config, calibration):
        calibration = simulated_sessions(calibration, schema.preprocessor)
    by_recording = predicted_labels(predictor, calibration)
    predicted = np.concatenate(by_recording)
    truth = np.concatenate([each.labels_in(schema.classes) for each in calibration])
    is_scored = (predicted >= 0) & (truth >= 0)
    mixing = finetune_mixing_weights(predicted[is_scored], truth[is_scored], len(schema.classes))
    training_set = calibration + mirror_images(calibration, by_recording, predictor)
    hyperparameters = FinetuneSettings(seed, config.steps, config.learning_rate)
    with tempfile.TemporaryDirectory() as folder:
        workspace = Workspace(Path(folder))
        finetuned = finetune(
            run.config, schema, weights[f"seed-{seed}"], training_set, hyperparameters, workspace
        )
    return finetuned, {
        "shown": classes,
        "shares": [config.share or each for each in mixing.tolist()],
        "prior": finetune_prior(schema.labelled_s).tolist(),
    }


def _member_weights(
    predictor: Predictor, calibration: Sequence[Recording], rule: RuleName, beta: float | None
) -> list[list[float]]:
    predicted, truth = [], []
    for each, *timelines in zip(calibration, *predictor.members(calibration), strict=True):
        if len(timelines[0]):
            # One example a second, so that a mistake counts the same whatever the model's step.
            labels, stride = each.labels_in(predictor.classes), max(round(each.rate_hz), 1)
            samples = np.flatnonzero(labels >= 0)[round(each.rate_hz / 2) :: stride]
            predicted.append(
                [timeline.at(each.time_s[samples]).argmax(axis=1) for timeline in timelines]
            )
            truth.append(labels[samples])
    if not sum(map(len, truth)):
        raise _no_calibration_data(calibration[0], predictor.classes)
    classes = len(predictor.classes)
    return expert_weights(rule, np.hstack(predicted), np.concatenate(truth), classes, beta).tolist()
