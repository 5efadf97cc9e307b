"""Warnings about the settings that a user gave, and that have no effect.

A method's config knows which of its own keys are unused. Here are the rules for the sections that
are the same for every method: `data`, `split`, `score` and `search`.
"""

import logging
from collections.abc import Iterable
from typing import Any

from harjax.boosters.transformations import TransformationsConfig
from harjax.data.channels import triples_of
from harjax.data.recording import classes_of, people_of
from harjax.data.sessions import are_clips
from harjax.data.splits import Fold
from harjax.data.windows import WindowConfig
from harjax.datasets.in_memory import IN_MEMORY_KEYS
from harjax.fitting.choices import holds_out_a_set, leaves_mirroring_open
from harjax.fitting.presets import Given
from harjax.methods import merge_config
from harjax.methods.confadaboost import TreesConfig
from harjax.methods.config import Config
from harjax.reading.config import DataConfig, SetConfig
from harjax.settings import Section, Unused, flatten, switched_on, unused_in

log = logging.getLogger(__name__)

# How a user's files are laid out. A benchmark's reader knows its own.
_LAYOUT_KEYS = (
    *(
        "format",
        "fallback_rate_hz",
        "keep_sign",
        "keep_filler",
        "extra_channels",
        "pattern",
        "exclude",
        "columns",
    ),
    *("intervals", "intervals_format", "intervals_offset_s", "tier"),
    *("intervals_label", "intervals_duration_s", "intervals_elsewhere"),
    *("time_column", "label_column", "person_column", "run_column", "sensor_column"),
    *("time_unit", "date_order", "timezone", "encoding", "delimiter", "decimal", "skip_lines"),
)
# Of `data`, these are not handed down to its sets.
_NOT_SHARED = ("name", "path", "labels", "people")


def warn_of_unused(given: Given, unused: Unused) -> None:
    """Names the given keys that are unused, in one warning for each reason.

    Args:
        given: The user's values by their dotted keys. `null` asks for nothing, and is passed over.
        unused: The reason for each key or section that has no effect.
    """
    by_reason: dict[str, list[str]] = {}
    for key, value in given.items():
        if value is not None and (reason := _find_reason(key, unused)):
            by_reason.setdefault(reason, []).append(key)
    for reason, keys in by_reason.items():
        verb = "does" if len(keys) == 1 else "do"
        log.warning(f"{', '.join(keys)} {verb} nothing, as {reason}")


def find_unused_in_training(
    config: Config,
    given: Given,
    fold: Fold,
    in_memory: bool = False,
    inherited: dict[str, Any] | None = None,
) -> Unused:
    """Every key that has no effect on a run.

    Args:
        config: With a benchmark's defaults filled in.
        given: The user's values by their dotted keys.
        fold: The run's first.
        in_memory: Whether the recordings were passed in, and not read from `config.data`.
        inherited: What a student takes from its teacher, by dotted keys.
    """
    inherited = inherited or {}
    unused = find_unused_in_memory() if in_memory else _find_unused_in_data(config.data, given)
    unused |= _find_unused_in_split(config, given, fold)
    unused |= _find_unused_in_model(merge_config(config, inherited), given, fold)
    unused |= dict.fromkeys(inherited, "the teacher's is taken (see teacher.inherit)")
    if not triples_of(fold.train[0].channels):
        reason = "the channels form no three-axis sensor. Name them like acc_x with data.rename"
        unused |= unused_in("boosters", TransformationsConfig.model_fields, reason)
    if config.train.join_clips and not are_clips(fold.train):
        unused["train.join_clips"] = "the training recordings are continuous"
    if config.score.positive_in(classes_of(fold.train)) is None:
        unused["score.specificity"] = "no class is the positive one (see score.positive)"
    return unused


def find_unused_in_memory() -> Unused:
    """The keys of `data` that do not apply to recordings which have been read already."""
    names = [name for name in DataConfig.model_fields if name not in IN_MEMORY_KEYS]
    reason = "the recordings in memory are read already. Such settings belong in harjax.read"
    return unused_in("data", names, reason)


def find_unused_in_extraction(config: Config, given: Given, features: bool) -> Unused:
    """The keys that have no effect on what `harjax preprocess`, or `harjax features`, writes."""
    reason = "nothing is trained or predicted"
    sections = set(type(config).model_fields) - {"method", "data", "preprocess"}
    unused = find_lacking(config, given)
    if not features:
        return unused | dict.fromkeys(sections, reason)
    unused |= dict.fromkeys(sections - {"window", "features", "centre_features", "trees"}, reason)
    names = [name for name in TreesConfig.model_fields if name != "extended_features"]
    for_training = set(WindowConfig.model_fields) - {"length_s", "step_s", "overlap", "label"}
    unused |= unused_in("window", for_training, reason)
    return unused | unused_in("trees", names, reason)


def _find_reason(key: str, unused: Unused) -> str | None:
    """That of the key, or of a section that holds it."""
    while key and key not in unused:
        key = key.rpartition(".")[0]
    return unused.get(key)


def find_lacking(config: Config, keys: Iterable[str]) -> Unused:
    """Of these dotted keys, those that were dropped, as the method or backbone lacks them."""
    unused, settings = {}, config.model_dump()
    for key in keys:
        section: Any = config
        for name in key.split("."):
            if not isinstance(section, Section):
                break
            if name not in dict(section):
                owner = f"the method {config.method}"
                if section is getattr(config, "model", None):
                    owner = f"the backbone {settings['model']['name']}"
                unused[key] = f"{owner} has no such setting"
            section = dict(section).get(name)
    return unused


def _find_unused_in_model(config: Config, given: Given, fold: Fold) -> Unused:
    """Under a search, a key is unused if it is so in every trial, or if the search replaces it."""
    space, values = config.search.space, given | flatten(config.model_dump(mode="json"))
    trials = [
        find_lacking(trial, [*given, *space]) | trial.unused_settings(fold)
        for trial in (merge_config(config, changes) for changes in config.search.draw_trials())
    ]
    unused = {key: why for key, why in trials[0].items() if all(key in trial for trial in trials)}
    for key in space:
        if reason := _find_reason(key, unused):
            unused[f"search.space.{key}"] = reason
        elif space[key] != (values.get(key),):
            unused["model.name" if key == "model" else key] = "search.space has the values to try"
    return unused if space else {"search": "search.space is empty"} | unused


def _find_unused_in_split(config: Config, given: Given, fold: Fold) -> Unused:
    split, unused = config.split, {}
    is_auto = config.cross_validates
    is_named = any(side is not None for side in (split.train, split.val or None, split.test))
    is_cut = split.within_person and split.kind == "holdout" and not is_named and not split.final
    has_several_people = len(people_of(fold.train + fold.val)) > 1
    if split.kind != "kfold":
        unused["split.folds"] = "split.kind is not kfold"
    if has_several_people and not is_cut:
        unused["split.gap_s"] = "nobody's recordings are split by time"
    if split.val is not None:
        unused["split.val_share"] = "split.val, or the benchmark, names the validation people"
    if split.final:
        names = ["kind", "folds", "train", "test_share"]
        if not (leaves_mirroring_open(config) and holds_out_a_set(config)):
            names.append("test")
        holds_some_out = config.search.space or (config.needs_held_out and not is_auto)
        if not holds_some_out:
            names += ["val", "val_share"]
        if not holds_some_out and not is_auto:
            names += ["seed", "gap_s"]
        return unused | unused_in("split", names, "split.final trains on everyone")

    if split.kind != "holdout":
        unused["split.test_share"] = "people take turns in the test"
    elif split.test is not None:
        unused["split.test_share"] = "split.test, or the benchmark, names the test people"
    draws_test = split.kind == "kfold" or (split.kind == "holdout" and split.test is None)
    draws_people = not is_cut and (draws_test or split.val is None)
    if not draws_people and not is_auto:
        unused["split.seed"] = "nobody is drawn"
    # Only a benchmark's own split can have put these in place of what the user gave.
    remedy = "Name other test people to have a split of your own"
    if split.within_person and switched_on(given.get("split.within_person")) is None:
        unused["split.within_person"] = f"the benchmark's split is within people. {remedy}"
    if split.exclude and not given.get("split.exclude"):
        unused["split.exclude"] = f"the benchmark's split leaves people out. {remedy}"
    return unused


def _find_unused_in_data(data: DataConfig, given: Given) -> Unused:
    sets = {name: each for name, each in data.sets.items() if each}
    if not sets:
        alone = {"data.different_people": "there are no data.sets to tell apart"}
        return _find_unused_by_source(data, data, "data") | alone
    unused = {
        "data.name": "data.sets names the datasets",
        "data.people": "each of data.sets has its own `people`",
    }
    if all(dataset.path for dataset in sets.values()):
        unused["data.path"] = "each of data.sets has its own `path`"
    by_set = {
        name: _find_unused_by_source(each, data, f"data.sets.{name}") for name, each in sets.items()
    }
    for of_set in by_set.values():
        unused |= of_set
    for key, field in SetConfig.model_fields.items():
        if key in _NOT_SHARED:
            continue
        # A set takes the shared value wherever its own is the default.
        takers = [name for name, each in sets.items() if getattr(each, key) == field.default]
        if all(f"data.sets.{name}.{key}" in by_set[name] for name in takers):
            unused[f"data.{key}"] = "each of data.sets has its own, or has no use for one"
        if getattr(data, key) != field.default:
            reason = (
                f"a set's default value gives way to data.{key}. "
                "Give that to each of the other sets instead"
            )
            unused |= {f"data.sets.{name}.{key}": reason for name in takers}
    return unused


def _find_unused_by_source(source: SetConfig, shared: DataConfig, section: str) -> Unused:
    """The keys that one benchmark, or one folder of the user's files, has no use for."""
    if source.name == "files":
        unused = unused_in(section, ("download", "cache"), "the data is not a benchmark")
        if not (source.intervals or shared.intervals):
            names = ("intervals_label", "intervals_duration_s", "intervals_elsewhere")
            unused |= unused_in(section, names, "data.intervals is not set")
        return unused
    unused = unused_in(section, _LAYOUT_KEYS, f"the benchmark {source.name} has its own reader")
    time_column = source.time_column or shared.time_column or ""
    if time_column.lower() == "none" and (source.rate_hz or shared.rate_hz):
        del unused[f"{section}.time_column"]  # Together, these two overrule any clock.
    if source.path or shared.path:
        unused[f"{section}.download"] = "the benchmark's path is given"
    return unused
