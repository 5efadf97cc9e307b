"""Scoring a saved run, on its own test people or on other data."""

import logging
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from harjax.data.names import identity
from harjax.data.recording import (
    Recording,
    Recordings,
    classes_of,
    fingerprint,
    people_of,
    samples_fingerprint,
)
from harjax.data.sessions import are_clips, count_changes, joined_sessions
from harjax.data.splits import Fold, named
from harjax.datasets.in_memory import for_a_trained_model
from harjax.errors import HarjaxError, listed
from harjax.experiment.distillation import teacher_at_hand
from harjax.experiment.folds import read_data
from harjax.experiment.presets import with_absolute_paths
from harjax.experiment.scoring import Scores, clip_scores_of, scores_of
from harjax.experiment.unused import unused_in_memory, warn_of_unused
from harjax.methods import parse_config
from harjax.methods.method import Config
from harjax.predictors.check import warn_of
from harjax.predictors.predictor import Predictor
from harjax.predictors.smoothed import with_bout_length
from harjax.reading.config import DataConfig
from harjax.reading.notes import each_kind_once, say
from harjax.runs.applying import for_new_files
from harjax.runs.comparable import described
from harjax.runs.folder import Run
from harjax.runs.manifest import FoldRecord
from harjax.settings import Overrides, flatten, merge, parse_overrides

log = logging.getLogger(__name__)

_OPEN_KEYS = (
    "data.",
    "score.",
    "split.test",
    "train.members",
    "window.predict_step_s",
    "smoothing.bout_s",
)


def evaluate(
    run: str | os.PathLike[str],
    overrides: Overrides = (),
    *,
    data: Sequence[Recording] | None = None,
) -> dict[str, Any]:
    """Scores a run afresh, and returns what metrics.json would hold. The folder is not changed.

    Given other recordings, as `data` or through `data.*` overrides, everyone in them is scored,
    or those in `split.test`. People whose recordings the model has been fitted on never are.
    """
    saved = Run(run)
    changes = with_absolute_paths(parse_overrides(overrides), Path())
    config = _changed(saved, changes)
    reading = saved.asking_for_its_channels(config.data)
    if data is not None:
        warn_of_unused(flatten(changes), unused_in_memory())
        reading = for_a_trained_model(
            reading, changes.get("data", {}), data, saved.schema(0).preprocessor.channels
        )
    recordings = read_data(reading, data)
    # By the samples alone: under other names or units, these are still the ones it has learnt.
    is_same = samples_fingerprint(recordings) == saved.manifest.samples
    is_own = is_same and not saved.manifest.personal
    chosen = changes.get("split", {}).get("test") is not None
    if is_own and saved.is_final:
        cause = "it was trained on everyone in this data (split.final), so nobody is left to score"
        raise HarjaxError(saved.path, cause, "Give other people's recordings, with data.path.")
    if is_own and not chosen:
        folds = saved.split(recordings)
        tests = [fold.test for fold in folds]
        if "data" not in changes:
            _warn_of_other_meaning(saved, recordings, folds)
    else:
        if not is_same and "data" not in changes and data is None:
            log.warning(f"{config.data.path}: the data has changed since training")
        names = config.split.test if chosen else None
        tests = [unseen(recordings, fold, names, is_own) for fold in saved.manifest.folds]
    return score_run(saved, config, tests, recordings.notes)


def _warn_of_other_meaning(run: Run, recordings: Recordings, folds: Sequence[Fold]) -> None:
    how = run.channel_conflict(folds)
    is_known = run.manifest.samples_fingerprint is not None
    if not how and is_known and run.manifest.data_fingerprint != fingerprint(recordings):
        how = "in its channel names, units or times"
    if how:
        place = run.config.data.path or "data"
        log.warning(f"{place}: the data has changed since training ({how})")


def _changed(run: Run, changes: dict[str, Any]) -> Config:
    settings = run.config.model_dump(mode="json") | {"data": run.reading.model_dump(mode="json")}
    data = changes.get("data")
    if isinstance(data, dict) and _is_other_data(run.config.data, data):
        # How one dataset's files are read says nothing about another's.
        settings["data"] = {key: settings["data"][key] for key in ("labels", "max_gap_s", "scheme")}
    elif isinstance(data, dict) and "path" in data:
        settings["data"] = for_new_files(settings["data"])
    config = parse_config(merge(settings, changes), "the overrides")
    for key in flatten(changes):
        if not key.startswith(_OPEN_KEYS):
            remedy = f"Only {listed(k + '*' * k.endswith('.') for k in _OPEN_KEYS)} can change."
            raise HarjaxError(key, "it was fixed when the run was trained", remedy)
    return config


def _is_other_data(old: DataConfig, changes: dict[str, Any]) -> bool:
    return "name" in changes if old.sets else changes.get("name", old.name) != old.name


def unseen(
    recordings: Recordings, fold: FoldRecord, names: Sequence[str] | None, is_own: bool
) -> list[Recording]:
    """The named people, or everyone, apart from those whom the fold was fitted on."""
    chosen = recordings if names is None else named(recordings, names, "split.test", runs=True)
    fitted = {identity(person) for person in fold.train + fold.val}
    seen = {each.person for each in chosen if each.digest in fold.seen}
    namesakes = [p for p in people_of(chosen) if identity(p) in fitted and p not in seen]
    if is_own:
        seen, namesakes = seen | set(namesakes), []
    kept = [each for each in chosen if each.person not in seen]
    if seen and (names is not None or not kept):
        cause = f"the model was trained or validated on person {listed(sorted(seen))}"
        raise HarjaxError("split.test", cause, "Score other people.")
    if seen:
        log.info(f"left out, as the model has seen their recordings: {listed(sorted(seen))}")
    if namesakes:
        log.warning(
            f"person {listed(namesakes)} has the id of someone the model was fitted on. "
            "If they are the same, these scores flatter it; choose people with split.test."
        )
    if not classes_of(kept):
        remedy = "Give labelled data, or use `harjax predict`."
        raise HarjaxError(listed({each.name for each in kept}, 3), "no sample has a label", remedy)
    return kept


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
        tests = [personal.unused(test) for test in tests]
    has_clips, changes = are_clips([each for test in tests for each in test]), 0
    bout_s = config.smoothing.bout_s if config.smoothing else None
    sides = ["test"]
    if vals:
        sides.append("val")
    if has_clips:
        sides += ["continuous", "per_recording"]
    scores: dict[str, dict[str, dict[str, list[Any]]]] = {side: {} for side in sides}

    def add(side: str, by_name: Scores) -> None:
        for name, found in by_name.items():
            for key, value in found.items():
                scores[side].setdefault(name, {}).setdefault(key, []).append(value)

    for fold, test in enumerate(tests):
        held_out = run.held_out(fold, vals[fold]) if vals else {}
        sessions = joined_sessions(test, run.schema(fold).preprocessor) if has_clips else []
        changes += count_changes(sessions)
        for seed, own in run.predictors(fold, config, remember=True).items():
            if bout_s and config.smoothing != run.config.smoothing:
                own = _with_bout_length(own, bout_s)
            teacher = teacher_at_hand(run, fold, seed) if test else None
            scored = own | {"teacher": teacher} if teacher else own
            if has_clips:
                as_they_are, per_recording = clip_scores_of(scored, test, config.score)
                add("test", as_they_are)
                add("per_recording", per_recording)
                add("continuous", scores_of(scored, sessions, config.score))
            elif test:
                add("test", scores_of(scored, test, config.score))
            if test and vals:
                add("val", scores_of(own, vals[fold], config.score, held_out[seed]))
        default, predictor = next(iter(own.items()))
        if not vals:
            warn_of(predictor.check(test, config.data.gain))
            if predictor.notes:
                with each_kind_once():
                    say(predictor.notes(test))
    protocol = _protocol(run, config, tests, config.score.positive_in(predictor.classes), notes)
    protocol |= {"clips": has_clips, "joined_changes": changes if has_clips else None}
    metrics = {"protocol": protocol, "default": default, **scores}
    return metrics if any(tests) else metrics | {"estimate": run.history(0).get("estimate")}


def _with_bout_length(named: dict[str, Predictor], bout_s: float) -> dict[str, Predictor]:
    """The default predictor changes, or comes after a new `smoothed` if it does not smooth."""
    name, default = next(iter(named.items()))
    if default.smoothing:
        return named | {name: with_bout_length(default, bout_s)}
    return {"smoothed": with_bout_length(default, bout_s)} | named


def _protocol(
    run: Run,
    config: Config,
    tests: Sequence[Sequence[Recording]],
    positive: str | None,
    notes: Sequence[str],
) -> dict[str, Any]:
    folds = [
        {"train": list(record.train), "val": list(record.val), "test": list(people_of(test))}
        for record, test in zip(run.manifest.folds, tests, strict=True)
    ]
    is_alone = len({person for fold in folds for side in fold.values() for person in side}) == 1
    return {
        "method": config.method,
        "data": "+".join(k for k, on in config.data.sets.items() if on) or config.data.name,
        "split": "final" if run.is_final else config.split.kind,
        "within_person": config.split.within_person or is_alone,
        "folds": folds,
        "seeds": list(config.seeds),
        "order": "fold by fold, and seed by seed within a fold",
        "positive": positive,
        "specificity": config.score.specificity,
        "test_fingerprints": [samples_fingerprint(test) for test in tests],
        "notes": list(notes),
        "one_person": is_alone,
        "test_data": [described(test).model_dump(mode="json") for test in tests],
    }
