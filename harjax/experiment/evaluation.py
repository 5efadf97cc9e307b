"""Scoring a saved run, on its own test people or on other data."""

import logging
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from harjax.data.names import identity
from harjax.data.recording import (
    Recording,
    Recordings,
    classes_of,
    fingerprint,
    label_counts,
    people_of,
    samples_fingerprint,
)
from harjax.data.sessions import are_clips, count_changes, joined_sessions
from harjax.data.splits import Fold
from harjax.datasets.in_memory import for_a_trained_model
from harjax.datasets.sources import read_data
from harjax.decoding.operating_point import EventsConfig
from harjax.errors import HarjaxError, listed
from harjax.experiment.distillation import find_teacher_to_score
from harjax.experiment.event_free import label_event_free
from harjax.experiment.other_data import choose_reading
from harjax.experiment.scoring import Scores, score_clips, score_predictors
from harjax.experiment.unseen import check_told_apart, select_unseen, warn_of_namesakes
from harjax.fitting.presets import resolve_paths
from harjax.fitting.unused import find_lacking, find_unused_in_memory, warn_of_unused
from harjax.methods import parse_config
from harjax.methods.config import Config
from harjax.methods.model import SMOOTHED, find_default
from harjax.metrics.frames import Metrics
from harjax.metrics.scorer import ScoreConfig
from harjax.predictors.check import Checked, findings, warn_of
from harjax.predictors.predictor import Predictor
from harjax.predictors.units import match_units
from harjax.reading.config import DataConfig
from harjax.reading.notes import each_kind_once
from harjax.runs.applying import Decoding
from harjax.runs.comparable import describe_test_data
from harjax.runs.folder import Run
from harjax.runs.lock import find_channel_conflict
from harjax.settings import REQUEST_KEYS, Overrides, flatten, list_changes, merge, parse_overrides

log = logging.getLogger(__name__)

_OVERRIDABLE_KEYS = (
    "data.",
    "score.",
    "events.",
    "split.test",
    "split.within_person",
    "train.members",
    "window.predict_step_s",
    "smoothing.bout_s",
)
# Of those, the ones that change a predictor.
_PREDICTOR_KEYS = ("data.background", "events.", "train.members", "window.predict_step_s")


def evaluate(
    run: str | os.PathLike[str],
    overrides: Overrides = (),
    *,
    data: Sequence[Recording] | None = None,
) -> Metrics:
    """Scores a saved run again. The folder is not changed.

    Given other recordings, as `data` or through `data.*` overrides, everyone in them is scored,
    or those in `split.test`. A fold never scores recordings that it has been fitted on; nor other
    recordings of those people, unless `split.within_person` is set.

    Args:
        run: The run folder.
        overrides: Changes to `data.*`, `score.*`, `events.*`, `split.test`, `split.within_person`,
            `train.members`, `window.predict_step_s` or `smoothing.bout_s`.
        data: Labelled recordings to score. None reads those that the config names.

    Returns:
        What metrics.json would hold: a dictionary that has `to_frame`.
    """
    saved = Run(run)
    changes = resolve_paths(parse_overrides(overrides), Path())
    config = _apply_overrides(saved, changes)
    reading = _choose_settings(saved, config.data, changes, data)
    recordings = read_data(reading, data)
    # By the samples alone: under other names or units, they are still the training data.
    is_same = samples_fingerprint(recordings) == saved.manifest.samples_fingerprint
    is_training_data = is_same and not saved.manifest.personal
    if is_training_data and saved.is_final:
        cause = "it was trained on everyone in this data (split.final), so nobody is left to score"
        raise HarjaxError(saved.path, cause, "Give other people's recordings, with data.path.")
    if not is_same and data is None and _is_at_own_path(saved, config.data):
        check_told_apart(saved, config)
        if "data" not in changes:
            log.warning(f"{config.data.path}: the data has changed since training")
    if not is_same and (data is not None or config.data.path != saved.reading.path):
        recordings = label_event_free(recordings, reading)

    names = None if changes.get("split", {}).get("test") is None else config.split.test
    if is_training_data and names is None:
        folds = saved.split(recordings)
        tests = [fold.test for fold in folds]
        warn_of_namesakes(saved)
        if "data" not in changes:
            _warn_of_changed_metadata(saved, recordings, folds)
    else:
        as_read = config.model_copy(update={"data": reading})
        tests = select_unseen(saved, as_read, recordings, names, is_training_data)
        _warn_of_untrained_classes(saved, next(filter(None, tests)))
    tests = _check_signals(saved, tests, reading.gain, is_training_data)
    personal = saved.manifest.personal
    if personal and not classes_of(personal.remove_calibration(tests[0])):
        cause = "all of its labelled time was used to personalise, so none is left to score"
        raise HarjaxError(reading.path or "data", cause, "Give a later recording as data.path.")
    return Metrics(score_run(saved, config, tests, recordings.notes))


def _choose_settings(
    run: Run, merged: DataConfig, changes: dict[str, Any], data: Sequence[Recording] | None
) -> DataConfig:
    """Those with which to read the files, or else the recordings in `data`."""
    given = changes.get("data", {})
    if data is None:
        return run.ask_for_channels(choose_reading(run, merged, given))
    unused = find_unused_in_memory()
    del unused["data.different_people"]
    warn_of_unused(flatten(changes), unused)
    channels = run.schema(0).preprocessor.channels
    return for_a_trained_model(run.ask_for_channels(merged), given, data, channels)


def _is_at_own_path(run: Run, data: DataConfig) -> bool:
    own = run.config.data
    return (data.name, data.path, data.sets) == (own.name, own.path, own.sets)


@each_kind_once()
def _check_signals(
    run: Run, tests: list[list[Recording]], gain: dict[str, float], is_training_data: bool
) -> list[list[Recording]]:
    """Warns of distribution shift, and brings new data to the units of each fold."""
    matched = []
    for fold, test in enumerate(tests):
        preprocessor = run.schema(fold).preprocessor
        if is_training_data:
            checked = Checked(test, findings(preprocessor, test, gain))
        else:
            checked = match_units(preprocessor, test, gain)
        warn_of(checked.findings)
        matched.append(checked.recordings)
    return matched


def _warn_of_untrained_classes(run: Run, test: Sequence[Recording]) -> None:
    """In other data, they are often trained classes under other names."""
    trained = run.schema(0).classes
    known = set(map(identity, trained))
    if untrained := [name for name in classes_of(test) if identity(name) not in known]:
        log.warning(
            f"the model has no class called {listed(untrained)}, so those samples count as missed. "
            f"data.labels can rename them to its classes ({listed(trained)}), or to null"
        )


def _warn_of_changed_metadata(run: Run, recordings: Recordings, folds: Sequence[Fold]) -> None:
    difference = find_channel_conflict(run, folds)
    if not difference and run.manifest.data_fingerprint not in (None, fingerprint(recordings)):
        difference = "in its channel names, units or times"
    if difference:
        place = run.config.data.path or "data"
        log.warning(f"{place}: the data has changed since training ({difference})")


def _apply_overrides(run: Run, changes: dict[str, Any]) -> Config:
    settings = run.config.model_dump(mode="json") | {"data": run.reading.model_dump(mode="json")}
    data = changes.get("data")
    if isinstance(data, dict) and _is_other_data(run.config.data, data):
        # How one dataset's files are read says nothing about another's.
        shared = ("labels", "max_gap_s", "scheme", "background")
        settings["data"] = {key: settings["data"][key] for key in shared}
    config = parse_config(merge(settings, changes), "the overrides")
    for key in flatten(changes):
        if not key.startswith(_OVERRIDABLE_KEYS):
            keys = [
                f"{prefix}*" if prefix.endswith(".") else prefix for prefix in _OVERRIDABLE_KEYS
            ]
            remedy = f"Only {listed(keys)} can change."
            raise HarjaxError(key, "it was fixed when the run was trained", remedy)
    unused = find_lacking(config, flatten(changes))
    if config.cross_validates:
        unused["window.predict_step_s"] = "each base model keeps the step that it was trained with"
    warn_of_unused(flatten(changes), unused)
    return config


def _is_other_data(old: DataConfig, changes: dict[str, Any]) -> bool:
    if not old.sets:
        return changes.get("name", old.name) != old.name
    # Where each set has a path of its own, data.path cannot be the folder that holds them.
    has_own_paths = all(dataset.path for dataset in old.sets.values() if dataset)
    return "name" in changes or (has_own_paths and "path" in changes and "sets" not in changes)


def score_run(
    run: Run,
    config: Config,
    tests: Sequence[Sequence[Recording]],
    notes: Sequence[str],
    vals: Sequence[Sequence[Recording]] = (),
) -> dict[str, Any]:
    """Scores every predictor. Each list has an entry per fold and, within a fold, per seed.

    Test recordings that are clips are also scored joined into sessions, and with one label each.
    """
    if personal := run.manifest.personal:
        tests = [personal.remove_calibration(test) for test in tests]
    has_clips, changes = are_clips([recording for test in tests for recording in test]), 0
    bout_s = config.smoothing.bout_s if config.smoothing else None
    score_config, warnings = _choose_positive(run, config, tests), list[str]()
    has_curve = False
    overrides = {
        key: new
        for key, (_, new) in list_changes(run.config, config).items()
        if key.startswith(_PREDICTOR_KEYS)
    }
    scores: dict[str, dict[str, dict[str, list[Any]]]] = {"test": {}}
    if vals and config.split.validates:
        scores["val"] = {}
    if has_clips:
        scores |= {"continuous": {}, "per_recording": {}}
    for fold, test in enumerate(tests):
        if not test and any(tests):  # This fold was fitted on everyone in the data.
            continue
        saved = run.fold(fold)
        sessions = joined_sessions(test, run.schema(fold).preprocessor) if has_clips else []
        changes += count_changes(sessions)
        for seed, model in saved.read_models().items():
            predictors = model.configured(overrides).predictors(remember=True)
            if bout_s and config.smoothing != run.config.smoothing:
                predictors = _smooth_default(predictors, bout_s)
            default = find_default(predictors)
            decoder = predictors[default].decoder
            has_curve |= decoder.curve is not None
            warnings.append(decoder.describe_shortfall(config.events))
            teacher = find_teacher_to_score(run, fold, seed) if test else None
            if teacher:
                teacher = Decoding(config.data.background, _drop_event_lengths(config))(teacher)
            scored = predictors | {"teacher": teacher} if teacher else predictors
            by_side = _score_test(scored, test, sessions if has_clips else None, score_config)
            if test and "val" in scores:
                held_out = saved.read_held_out(model, vals[fold])
                by_side["val"] = score_predictors(predictors, vals[fold], score_config, held_out)
            for side, by_name in by_side.items():
                _append(scores[side], by_name)
    if config.events != run.config.events and not has_curve:
        decoder.check_request(config.events)
    protocol = _describe_protocol(
        run, config, tests, score_config.positive_in(decoder.classes), notes
    )
    protocol |= {"clips": has_clips, "joined_changes": changes if has_clips else None}
    protocol |= {
        "background": decoder.background,
        "event_request": config.events.model_dump(include=set(REQUEST_KEYS), exclude_none=True),
        "event_warning": next(filter(None, warnings), ""),
    }
    if protocol["event_warning"]:
        log.warning(protocol["event_warning"])
    metrics = {"protocol": protocol, "default": default, **scores}
    return (
        metrics if any(tests) else metrics | {"estimate": run.fold().read_history().get("estimate")}
    )


def _score_test(
    predictors: dict[str, Predictor],
    test: Sequence[Recording],
    sessions: Sequence[Recording] | None,
    config: ScoreConfig,
) -> dict[str, Scores]:
    """By their key in metrics.json. `sessions` are the joined recordings, if those are clips."""
    if sessions is None:
        return {"test": score_predictors(predictors, test, config)} if test else {}
    per_sample, per_recording = score_clips(predictors, test, config)
    continuous = score_predictors(predictors, sessions, config)
    return {"test": per_sample, "per_recording": per_recording, "continuous": continuous}


def _append(lists: dict[str, dict[str, list[Any]]], scores: Scores) -> None:
    """Adds one fold's and seed's value to the list of each predictor and score."""
    for name, by_metric in scores.items():
        for key, value in by_metric.items():
            lists.setdefault(name, {}).setdefault(key, []).append(value)


def _drop_event_lengths(config: Config) -> EventsConfig:
    """`events` without its lengths, which another model has chosen for itself."""
    return config.events.model_copy(update={"min_event_s": None, "merge_gap_s": None})


def _choose_positive(run: Run, config: Config, tests: Sequence[Sequence[Recording]]) -> ScoreConfig:
    """`score`, with one positive class for all folds."""
    schema = run.schema(0)
    sizes: Any = schema.labelled_s
    if not sizes:
        sizes = label_counts(
            [recording for test in tests for recording in test], schema.classes
        ).sum(axis=0)
    is_same_everywhere = all(
        run.schema(fold).classes == schema.classes for fold in range(len(tests))
    )
    if not is_same_everywhere or not np.ndim(sizes):
        return config.score
    return config.score.for_classes(schema.classes, sizes, config.data.background)


def _smooth_default(predictors: dict[str, Predictor], bout_s: float) -> dict[str, Predictor]:
    """The default predictor changes, or comes after a new `smoothed` if it does not smooth."""
    default = predictors[name := find_default(predictors)]
    smoothed = default.with_decoder(default.decoder.with_bout_length(bout_s))
    if default.decoder.smoother:
        return predictors | {name: smoothed}
    return {SMOOTHED: smoothed} | predictors


def _describe_protocol(
    run: Run,
    config: Config,
    tests: Sequence[Sequence[Recording]],
    positive: str | None,
    notes: Sequence[str],
) -> dict[str, Any]:
    folds = [
        {"train": list(record.train), "val": list(record.val), "test": list(people_of(test))}
        for record, test in zip(run.manifest.folds, tests, strict=True)
        if test or not any(tests)
    ]
    tests = [test for test in tests if test] or tests
    is_one_person = (
        len({person for fold in folds for side in fold.values() for person in side}) == 1
    )
    return {
        "method": config.method,
        "data": "+".join(k for k, on in config.data.sets.items() if on) or config.data.name,
        "split": "final" if run.is_final else config.split.kind,
        "within_person": config.split.within_person or is_one_person,
        "folds": folds,
        "seeds": list(config.seeds),
        "order": "fold by fold, and seed by seed within a fold",
        "positive": positive,
        "specificity": config.score.specificity,
        "test_fingerprints": [samples_fingerprint(test) for test in tests],
        "notes": list(notes),
        "one_person": is_one_person,
        "test_data": [describe_test_data(test).model_dump(mode="json") for test in tests],
    }
