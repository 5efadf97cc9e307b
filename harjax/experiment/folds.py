"""A config's recordings and folds, with a benchmark's own defaults filled in."""

import logging
from collections.abc import Sequence
from dataclasses import replace

from harjax.data.names import identity, set_and_person
from harjax.data.recording import Recording, Recordings, people_of
from harjax.data.splits import Fold, SplitConfig
from harjax.datasets import benchmark_of, in_scheme, load_recordings
from harjax.datasets.in_memory import configured_recordings
from harjax.errors import HarjaxError, listed
from harjax.methods import METHODS
from harjax.methods.method import Composer, Config
from harjax.reading.assemble import harmonised
from harjax.reading.config import DataConfig
from harjax.runs.applying import reading_settings
from harjax.settings import Section

log = logging.getLogger(__name__)

_MAX_NOTES_LOGGED = 8


def read_data(config: DataConfig, data: Sequence[Recording] | None = None) -> Recordings:
    """The recordings that the config names, or else `data` under the keys that apply in memory."""
    if data is None:
        recordings = load_recordings(config)
    elif not len(data) or not all(isinstance(each, Recording) for each in data):
        raise HarjaxError("data", "it is not a list of recordings", "Make one with harjax.read.")
    else:
        first = config.model_copy(update={"labels": {}}) if config.scheme else config
        chosen = configured_recordings(data, config)
        recordings = in_scheme(harmonised(chosen, first, notes=chosen.notes), config)
    for note in recordings.notes[:_MAX_NOTES_LOGGED]:
        log.info(note)
    if (rest := len(recordings.notes) - _MAX_NOTES_LOGGED) > 0:
        log.info(f"{rest} more notes on the data are kept with the scores, in protocol.notes")
    return recordings


def read_unlabelled(trained: DataConfig, paths: Sequence[str]) -> list[Recording]:
    """Further files or folders, read as `predict` would read them, and without labels."""
    recordings: list[Recording] = []
    for path in paths:
        overrides = DataConfig(name="files", path=path, label_column="none")
        recordings += read_data(reading_settings(trained, overrides))
    return recordings


def without_held_out(recordings: Sequence[Recording], fold: Fold, key: str) -> list[Recording]:
    """Leaves out a fold's validation and test people. `key` is the setting that named the files."""
    held_out = fold.val + fold.test
    names = {identity(set_and_person(each.person)[1]) for each in held_out} - {""}
    digests = {each.digest for each in held_out}
    excluded = {
        r.person or r.name for r in recordings if identity(r.person) in names or r.digest in digests
    }
    if excluded:
        log.info(f"left out of {key}, as they test or validate: {listed(sorted(excluded))}")
    extra = [replace(r, labels=None) for r in recordings if (r.person or r.name) not in excluded]
    if extra and "" in people_of(extra):
        log.info(f"{key} names nobody; make sure that no test person is in it")
    return extra


def with_benchmark_defaults(config: Config) -> Config:
    """Fills in a benchmark's usual split and settings, where the config leaves them unset."""
    benchmark = benchmark_of(config.data)
    if benchmark is None or config.data.sets:
        return config
    changes: dict[str, Section] = {"split": _with_default_split(config.split, benchmark.split)}
    # A method that selects its own hyperparameters gets no hint of which dataset this is.
    is_automatic = isinstance(METHODS[config.method], Composer)
    defaults = {} if is_automatic else benchmark.defaults
    for dotted, value in defaults.items():
        name, key = dotted.split(".")
        section = changes.get(name) or getattr(config, name, None)
        if section is not None and getattr(section, key) is None:
            changes[name] = section.model_copy(update={key: value})
    return config.model_copy(update=changes)


def awaits_people(config: Config) -> bool:
    """Whether the test people are a benchmark's default, of whom the data may hold only some."""
    benchmark = None if config.data.sets else benchmark_of(config.data)
    if not (benchmark and benchmark.may_be_partial and config.split.kind == "holdout"):
        return False
    usual = set(benchmark.split.test or ()) - set(config.split.exclude)
    return set(config.split.test or ()) == usual


def with_people_present(config: Config, recordings: Sequence[Recording]) -> Config:
    """Restricts a benchmark's default test people to those who are in the data."""
    if not awaits_people(config):
        return config
    usual, present = config.split.test or (), people_of(recordings)
    test = tuple(person for person in usual if person in present)
    if len(test) in (0, len(present)):
        log.warning(
            f"the data has only one side of {config.data.name}'s split, so test people are drawn"
        )
        test = ()
    elif test != usual:
        log.info(f"the data has {len(test)} of {config.data.name}'s {len(usual)} test people")
    return config.model_copy(
        update={"split": config.split.model_copy(update={"test": test or None})}
    )


def _with_default_split(split: SplitConfig, default: SplitConfig) -> SplitConfig:
    """The benchmark's split stands unless the config names other test or training people."""
    has_other_test = split.test is not None and set(split.test) != set(default.test or ())
    is_temporal = split.within_person and not default.within_person and split.val is None
    if split.kind != "holdout" or has_other_test or is_temporal or split.train is not None:
        return split

    def not_excluded(people: tuple[str, ...] | None) -> tuple[str, ...] | None:
        return tuple(person for person in people or () if person not in split.exclude) or None

    return split.model_copy(
        update={
            "test": split.test or not_excluded(default.test),
            "val": not_excluded(default.val) if split.val is None else split.val,
            "exclude": split.exclude or default.exclude,
            "val_share": (split if "val_share" in split.model_fields_set else default).val_share,
            "within_person": split.within_person or default.within_person,
        }
    )
