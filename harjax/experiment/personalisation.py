"""Making a run for one new person, by tuning a saved one or weighing its members."""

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
from harjax.ensemble.personalisation import RuleName, expert_weights, tuned_prior, tuned_shares
from harjax.errors import HarjaxError, listed, suggest
from harjax.experiment.evaluation import score_run, unseen
from harjax.experiment.finetune import (
    Tuning,
    can_be_tuned,
    mirror_images,
    named_samples,
    tuned,
    tunes_a_network,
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
        rules = dict.fromkeys(("steps", "learning_rate", "share"), self.rule == "finetune")
        rules["beta"] = self.rule != "finetune"
        if idle := [key for key in rules if key in self.model_fields_set and not rules[key]]:
            raise ValueError(f"{listed(idle)} does nothing under rule={self.rule}")
        return self


def personalise(
    run: str | os.PathLike[str],
    data: str | os.PathLike[str] | Sequence[Recording],
    overrides: Overrides = (),
    *,
    out: str | os.PathLike[str],
) -> Run:
    """Writes a new run whose default predictor is adapted to the one person in `data`.

    The first `seconds_per_class` of each activity are learnt from. What is left, a window's length
    away from those, is scored before and after.
    """
    saved, out, changes = Run(run), expanded(out), parse_overrides(overrides)
    _check_empty(out)
    given = None if isinstance(data, str | os.PathLike) else data
    changes = with_absolute_paths(
        merge(changes, {"data": {"path": None if given else data}}), Path()
    )
    config = validate(PersonaliseConfig, changes, "the settings")
    reading = reading_settings(saved.reading, config.data)
    reading = reading.model_copy(update={"name": config.data.name})
    if "labels" not in config.data.model_fields_set:
        reading = reading.model_copy(update={"labels": saved.config.data.labels})
    if saved.manifest.personal:
        raise HarjaxError(saved.path, "it is personalised already", "Start from the original run.")
    unused = {} if given is None else unused_in_memory()
    if not tunes_a_network(saved.config, saved.schema(0)):
        unused |= dict.fromkeys(("steps", "learning_rate"), "the run has no network")
    warn_of_unused(flatten(changes), unused)
    recordings = read_data(saved.asking_for_its_channels(reading), given)
    if len(people := people_of(recordings)) > 1:
        cause = f"it holds more than one person ({listed(people)})"
        raise HarjaxError(reading.path or "data", cause, "Choose one with data.people.")
    if config.fold == HELD_OUT:  # If there is none, the first is refused below.
        fold = held_out_fold(saved.manifest.folds, recordings) or 0
        log.info(f"starting from fold {fold}")
    else:
        fold = saved.fold_number(config.fold)
    digest = saved.digest(fold)
    seed, name, predictor = _to_start_from(saved, config, fold)
    _check_unseen(saved, fold, recordings)
    warn_of(predictor.check(recordings, reading.gain))
    shown = _first_seconds(recordings, predictor.classes, config.seconds_per_class)
    margin_s, copy = max(predictor.reach_s, 1), None
    used = {each.digest: _spans(labelled, margin_s) for each, labelled in shown.items()}
    if config.rule == "finetune":
        pieces = [own.cut(*span) for each, own in shown.items() for span in used[each.digest]]
        copy, learnt = _tuned_copy(
            saved, config, fold, seed, pieces, replace(predictor, smoothing=None)
        )
    else:
        learnt = {"weights": _weights(predictor, [*shown.values()], config.rule, config.beta)}
    personal = Personal(rule=config.rule, predictor=name, used=used, **learnt)
    settings = saved.config.model_copy(update={"seeds": (seed,), "data": reading})
    clear_scratch_of(out.resolve())
    with atomic(out.resolve()) as scratch:
        new = saved.copy_fold(scratch, fold, settings, recordings, personal, copy)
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
        unseen(recordings, run.manifest.folds[fold], None, is_own=False)
    except HarjaxError as error:
        better = held_out_fold(run.manifest.folds, recordings)
        if better in (None, fold) or not classes_of(recordings):
            raise
        remedy = f"Give fold={HELD_OUT}, for the fold that held them out."
        raise HarjaxError(f"{run.path}, fold {fold}", error.cause, remedy) from None


def _check_empty(out: Path) -> None:
    if out.is_file() or any(out.glob("*")):
        raise HarjaxError(out, "it exists already", "Choose another --out, or delete it yourself.")


def _to_start_from(run: Run, config: PersonaliseConfig, fold: int) -> tuple[int, str, Predictor]:
    seed, named = run.of_seed(config.seed, fold)
    if config.predictor and config.predictor not in named:
        cause = f"it has no predictor called {config.predictor}"
        raise HarjaxError(run.path, cause, suggest(config.predictor, named))
    usable, is_tunable = list(named), can_be_tuned(run.config, run.schema(fold))
    if config.rule == "finetune" and not is_tunable:
        cause = f"a run of {run.config.method} cannot be trained further"
        remedy = "Weigh its members with rule=wmv, or start from a network or an `auto` run."
        raise HarjaxError(run.path, cause, remedy)
    if config.rule != "finetune":
        usable = [name for name, each in named.items() if each.facts["members"] > 1]
    if not usable or (config.predictor and config.predictor not in usable):
        cause = f"{config.predictor or 'its predictor'} does not have several members to weigh"
        other = "Use rule=finetune." if is_tunable else "Train with trees.experts=person."
        raise HarjaxError(run.path, cause, f"Choose from {listed(usable)}." if usable else other)
    name = config.predictor or usable[0]
    return seed, name, named[name]


def _first_seconds(
    recordings: Sequence[Recording], classes: tuple[str, ...], seconds: float
) -> dict[Recording, Recording]:
    """Those that hold the first seconds of some class, each with a copy labelled only there."""
    left_s, shown = np.full(len(classes), seconds), {}
    for each in recordings:
        labels, kept = each.labels_in(classes), np.full(len(each), UNLABELLED, np.int16)
        for label, own_s in enumerate(left_s):
            samples = np.flatnonzero(labels == label)[: max(round(own_s * each.rate_hz), 0)]
            kept[samples] = label
            left_s[label] -= len(samples) / each.rate_hz
        if kept.max() > UNLABELLED:
            shown[each] = replace(each, labels=kept, classes=classes)
    if (seconds - left_s).sum() < min(seconds / 2, 1):
        raise _nothing_shown(recordings[0], classes)
    return shown


def _nothing_shown(recording: Recording, classes: Sequence[str]) -> HarjaxError:
    cause = f"it has not a second of any class that the model knows ({listed(classes)})"
    return HarjaxError(recording.name, cause, "Map its labels with data.labels.")


def _spans(shown: Recording, margin_s: float) -> tuple[tuple[int, int], ...]:
    """The samples that are labelled, or within the margin of one that is."""
    size = 2 * round(margin_s * shown.rate_hz) + 1
    near = scipy.ndimage.maximum_filter1d(shown.labels_in(shown.classes) >= 0, size)
    return tuple(map(tuple, runs_of(near).tolist()))


def _tuned_copy(
    run: Run,
    config: PersonaliseConfig,
    fold: int,
    seed: int,
    shown: list[Recording],
    predictor: Predictor,
) -> tuple[dict[str, Any], dict[str, Any]]:
    """The copy's weights, and what `Personal` must know of it."""
    schema, weights = run.fold_contents(fold)
    if len(classes := classes_of(shown)) < 2:
        log.warning(f"only {classes[0]} was shown, and it takes two activities to learn anything")
    elif others := [name for name in schema.classes if name not in classes]:
        log.info(f"not shown, and so left to the model as it was: {listed(others)}")
    if schema.joined_clips and trains_on_sessions(run.config, shown):
        shown = simulated_sessions(shown, schema.preprocessor)
    named = named_samples(predictor, shown)
    said = np.concatenate(named)
    truth = np.concatenate([each.labels_in(schema.classes) for each in shown])
    known = (said >= 0) & (truth >= 0)
    shares = tuned_shares(said[known], truth[known], len(schema.classes))
    lessons = shown + mirror_images(shown, named, predictor)
    tuning = Tuning(seed, config.steps, config.learning_rate)
    with tempfile.TemporaryDirectory() as folder:
        place = Workspace(Path(folder))
        copy = tuned(run.config, schema, weights[f"seed-{seed}"], lessons, tuning, place)
    return copy, {
        "shown": classes,
        "shares": [config.share or each for each in shares.tolist()],
        "prior": tuned_prior(schema.labelled_s).tolist(),
    }


def _weights(
    predictor: Predictor, shown: Sequence[Recording], rule: RuleName, beta: float | None
) -> list[list[float]]:
    named, truth = [], []
    for each, *timelines in zip(shown, *predictor.members(shown), strict=True):
        if len(timelines[0]):
            # One example a second, so that a mistake counts the same whatever the model's step.
            labels, every = each.labels_in(predictor.classes), max(round(each.rate_hz), 1)
            samples = np.flatnonzero(labels >= 0)[round(each.rate_hz / 2) :: every]
            named.append([own.at(each.time_s[samples]).argmax(axis=1) for own in timelines])
            truth.append(labels[samples])
    if not sum(map(len, truth)):
        raise _nothing_shown(shown[0], predictor.classes)
    classes = len(predictor.classes)
    return expert_weights(rule, np.hstack(named), np.concatenate(truth), classes, beta).tolist()
