"""Making a run for one new person, by weighing the members of a saved one."""

import os
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from pydantic import Field, PositiveFloat

from harjax.data.recording import Recording, fingerprint, people_of
from harjax.data.spells import runs_of
from harjax.data.timeline import Timeline
from harjax.ensemble.personalisation import RuleName, expert_weights
from harjax.errors import HarjaxError, listed
from harjax.experiment.config import with_absolute_paths
from harjax.experiment.evaluation import score_run, unseen
from harjax.experiment.folds import read_data
from harjax.methods.predictor import Predictor
from harjax.predictors.check import warn_of
from harjax.runs.applying import PredictConfig, reading_settings
from harjax.runs.folder import Run
from harjax.runs.personal import Personal
from harjax.runs.report.page import write_report
from harjax.settings import Overrides, merge, parse_overrides, validate
from harjax.storage import atomic, write_json


class PersonaliseConfig(PredictConfig):
    rule: RuleName = "wmv"
    seconds_per_class: PositiveFloat = 60
    beta: float | None = Field(default=None, gt=0, lt=1)


def personalise(
    run: str | os.PathLike[str],
    data: str | os.PathLike[str] | Sequence[Recording],
    overrides: Overrides = (),
    *,
    out: str | os.PathLike[str],
) -> Run:
    """Writes a new run whose default predictor is weighted for the one person in `data`.

    The first `seconds_per_class` of each activity set the weights. What is left, a window's length
    away from those, is scored before and after.
    """
    saved, out, changes = Run(run), Path(out).expanduser(), parse_overrides(overrides)
    if out.is_file() or any(out.glob("*")):
        raise HarjaxError(out, "it exists already", "Choose another --out, or delete it yourself.")
    given = None if isinstance(data, str | os.PathLike) else data
    changes = with_absolute_paths(
        merge(changes, {"data": {"path": None if given else data}}), Path()
    )
    config = validate(PersonaliseConfig, changes, "the settings")
    reading = reading_settings(saved.reading, config.data)
    reading = reading.model_copy(update={"name": config.data.name})
    if "labels" not in config.data.model_fields_set:
        reading = reading.model_copy(update={"labels": saved.config.data.labels})
    seed, name, predictor = _several_members(saved, config)
    recordings = read_data(saved.asking_for_its_channels(reading), given)
    if len(people := people_of(recordings)) > 1:
        cause = f"it holds more than one person ({listed(people)})"
        raise HarjaxError(reading.path or "data", cause, "Choose one with data.people.")
    unseen(recordings, saved.manifest.folds[config.fold], None, is_own=False)
    warn_of(predictor.check(recordings, reading.gain))
    personal = _learn(predictor, name, recordings, config)
    settings = saved.config.model_copy(update={"seeds": (seed,), "data": reading})
    with atomic(out) as scratch:
        new = saved.copy_fold(
            scratch, config.fold, settings, fingerprint(recordings), people, personal
        )
        metrics = score_run(new, settings, [recordings], recordings.notes)
        write_json(scratch / "metrics.json", metrics)
        write_report(new, metrics, personal.unused(recordings))
    return Run(out)


def _several_members(run: Run, config: PersonaliseConfig) -> tuple[int, str, Predictor]:
    if run.manifest.personal:
        raise HarjaxError(run.path, "it is personalised already", "Start from the original run.")
    seed, named = run.of_seed(config.seed, config.fold)
    usable = [name for name, each in named.items() if each.facts["members"] > 1]
    if not usable or (config.predictor and config.predictor not in usable):
        cause = f"{config.predictor or 'its predictor'} does not have several members to weigh"
        remedy = (
            f"Choose from {listed(usable)}."
            if usable
            else "Train with trees.experts=person, or an ensemble."
        )
        raise HarjaxError(run.path, cause, remedy)
    name = config.predictor or usable[0]
    return seed, name, named[name]


def _learn(
    predictor: Predictor, name: str, recordings: Sequence[Recording], config: PersonaliseConfig
) -> Personal:
    left_s = np.full(len(predictor.classes), config.seconds_per_class)
    named, truth, used = [], [], {}
    by_recording: list[tuple[Timeline, ...]] = list(
        zip(*predictor.members(recordings), strict=True)
    )
    for each, timelines in zip(recordings, by_recording, strict=True):
        if not len(timelines[0]):
            continue
        labels, taken = each.labels_in(predictor.classes), np.zeros(len(each), bool)
        for label, seconds in enumerate(left_s):
            samples = np.flatnonzero(labels == label)[: round(seconds * each.rate_hz)]
            taken[samples] = True
            left_s[label] -= len(samples) / each.rate_hz
        # One example a second, so that a mistake counts the same whatever the model's step.
        samples = np.flatnonzero(taken)[round(each.rate_hz / 2) :: max(round(each.rate_hz), 1)]
        named.append([own.at(each.time_s[samples]).argmax(axis=1) for own in timelines])
        truth.append(labels[samples])
        margin = round(max(predictor.reach_s, 1) * each.rate_hz)
        spans = np.maximum(runs_of(taken) + np.array([-margin, margin]), 0)
        used[each.digest] = tuple((start, stop) for start, stop in spans.tolist())
    if not sum(map(len, truth)):
        cause = (
            f"it has not a second of any class that the model knows ({listed(predictor.classes)})"
        )
        raise HarjaxError(recordings[0].name, cause, "Map its labels with data.labels.")
    weights = expert_weights(
        config.rule, np.hstack(named), np.concatenate(truth), len(left_s), config.beta
    )
    return Personal(
        rule=config.rule, predictor=name, weights=tuple(map(tuple, weights.tolist())), used=used
    )
