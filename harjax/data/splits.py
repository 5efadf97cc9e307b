"""Splits by person. Windows are cut afterwards, so no sample is ever on two sides."""

import logging
from collections.abc import Iterator, Sequence
from itertools import combinations
from pathlib import PurePosixPath
from typing import Literal, NamedTuple

import numpy as np
from pydantic import Field, NonNegativeFloat, NonNegativeInt

from harjax.data.names import identity, in_set, natural, set_and_person
from harjax.data.portions import portions
from harjax.data.recording import Recording, classes_of, people_of
from harjax.errors import HarjaxError, listed
from harjax.settings import Many, Section

log = logging.getLogger(__name__)

_SIDES = ("train", "val", "test")


class SplitConfig(Section):
    kind: Literal["holdout", "loso", "kfold"] = "holdout"
    """`holdout`, leave-one-subject-out (`loso`), or folds of whole people (`kfold`)."""
    test: Many[str] | None = None
    """Test people; under `loso` and `kfold`, those who take turns. Unset: see the data guide."""
    val: Many[str] | None = None
    """Validation people, on whom snapshots are ranked."""
    train: Many[str] | None = None
    """Training people. Unset: everyone else."""
    exclude: Many[str] = ()
    """People to leave out altogether."""
    folds: int = Field(default=5, ge=2)
    """Number of folds under `kfold`."""
    test_share: float = Field(default=0.2, gt=0, lt=1)
    """Share of people drawn for the test when none are named."""
    val_share: float = Field(default=0.15, gt=0, lt=1)
    """Share of people drawn for validation when none are named."""
    seed: NonNegativeInt = 0
    """Seed of those draws. It is apart from `seeds`, so all seeds share one split."""
    within_person: bool = False
    """Allow one person on several sides. The lists may then name runs; with no lists, each
    person's time is split class by class. Such scores say little about new people, and are
    marked."""
    gap_s: NonNegativeFloat = 5.0
    """Where a person's data is split by time, the signal left out at each cut."""
    final: bool = False
    """Train on everyone, the test people too. The model is for use, and has no test score."""


class Fold(NamedTuple):
    train: list[Recording]
    val: list[Recording]
    test: list[Recording]

    def people(self) -> dict[str, tuple[str, ...]]:
        return {side: people_of(part) for side, part in zip(_SIDES, self, strict=True)}


def make_folds(
    recordings: Sequence[Recording], config: SplitConfig, by_class: bool = True
) -> list[Fold]:
    """Splits recordings, and refuses a split that leaks or that names someone absent.

    Args:
        by_class: If false, `within_person` cuts each recording at fixed shares of its length, with
            no gap. Runs up to format 3 were trained on that split, and so are scored on it.
    """
    excluded = set(named(recordings, config.exclude, "split.exclude", runs=True))
    recordings = [each for each in recordings if each not in excluded]
    _check_labelled(recordings)
    if config.final:
        for side in _SIDES:  # A mistyped name is still an error.
            named(recordings, getattr(config, side) or (), f"split.{side}", config.within_person)
        return [Fold(recordings, [], [])]
    unnamed = config.train is None and config.val is None and config.test is None
    is_alone = len(people_of(recordings)) == 1 and unnamed and config.kind == "holdout"
    if config.within_person and config.kind == "holdout" and unnamed:
        split = _within_each_person if by_class else _at_fixed_shares
        folds = [split(recordings, config)]
    elif is_alone:
        log.warning("the data names no second person, so it is split by recording or by time")
        folds = [_within_each_person(recordings, config)]
    else:
        folds = list(_by_person(recordings, config))
    for fold in folds:
        _check(fold, config.within_person or is_alone)
    return folds


def _shares(config: SplitConfig) -> tuple[float, float, float]:
    return max(1 - config.test_share - config.val_share, 0), config.val_share, config.test_share


def _check_labelled(recordings: Sequence[Recording]) -> None:
    if not classes_of(recordings):
        raise HarjaxError(
            "data",
            "no sample has a label",
            "Add a label column, or give data.label_column, data.pattern or data.intervals.",
        )


def named(
    recordings: Sequence[Recording], names: Sequence[str], key: str, runs: bool
) -> list[Recording]:
    """The recordings of the named people or sets, and of the named runs or files if `runs`."""
    everyone = people_of(recordings)
    names = [
        person
        for name in names
        for person in [p for p in everyone if identity(p).startswith(in_set(identity(name), ""))]
        or [name]
    ]

    def run_names(recording: Recording) -> set[str]:
        return {identity(recording.name), identity(PurePosixPath(recording.name).stem)}

    people = {identity(each.person) for each in recordings}
    wanted = {identity(name) for name in names}
    known_runs = set().union(*map(run_names, recordings))
    for name in names:
        if identity(name) in people or (runs and identity(name) in known_runs):
            continue
        if identity(name) in known_runs:
            raise HarjaxError(
                key,
                f"{name} is a run, not a person",
                "Name people, or set split.within_person=true.",
            )
        raise HarjaxError(
            key,
            f"{name} is not in the data, whose people are {listed(people_of(recordings), 40)}",
            f"Add the missing files, or change {key}.",
        )
    return [
        each
        for each in recordings
        if identity(each.person) in wanted or run_names(each) & (wanted - people)
    ]


def _by_person(recordings: Sequence[Recording], config: SplitConfig) -> Iterator[Fold]:
    if nameless := natural(each.name for each in recordings if not each.person):
        raise HarjaxError(
            listed(nameless, 3),
            "nothing says whose recording this is, so the data cannot be split by person",
            "Add a subject column, or give data.person_column or data.pattern.",
        )
    train, val, test = (
        named(recordings, getattr(config, side) or (), f"split.{side}", config.within_person)
        for side in _SIDES
    )
    labelled = people_of(each for each in recordings if classes_of([each]))
    shuffled = np.random.default_rng(config.seed).permutation(labelled).tolist()
    free = [person for person in shuffled if person not in people_of(train + val)]

    def of(people: Sequence[str]) -> list[Recording]:
        return [each for each in recordings if each.person in people]

    # A test set from elsewhere has no say in how many people validate.
    tested = {set_and_person(p)[0] for p in people_of(test) if config.kind == "holdout"} - {""}
    pool = [p for p in labelled if set_and_person(p)[0] not in tested] or labelled

    def count(share: float) -> int:
        return max(1, round(share * len(pool)))

    if config.kind == "holdout":
        tests = [test if config.test is not None else of(free[: count(config.test_share)])]
    else:
        turns = [person for person in shuffled if person in (people_of(test) or free)]
        tests = [of(group) for group in _groups(turns, config)]
    for number, held_out in enumerate(tests or [[]]):
        rest = [person for person in free if person not in people_of(held_out)]
        drawn = np.roll(rest, number).tolist()[
            : min(count(config.val_share), max(len(rest) - 1, 1))
        ]
        validation = val if config.val is not None else of(drawn)
        taken = {*validation, *held_out}
        others = [each for each in recordings if each not in taken]
        yield Fold(train if config.train is not None else others, validation, held_out)


def _groups(people: list[str], config: SplitConfig) -> list[list[str]]:
    if config.kind == "loso":
        return [[person] for person in natural(people)]
    if config.folds > len(people):
        raise HarjaxError(
            "split.folds",
            f"{config.folds} folds need as many people, and there are {len(people)}",
            "Lower split.folds, or use split.kind=loso.",
        )
    return [people[index :: config.folds] for index in range(config.folds)]


def _within_each_person(recordings: Sequence[Recording], config: SplitConfig) -> Fold:
    """The class-wise temporal split, so that every side has each person's every class."""
    fold = Fold([], [], [])
    for person in people_of(recordings):
        own = [each for each in recordings if each.person == person]
        if not classes_of(own):
            fold.train.extend(own)
            continue
        for side, portion in zip(fold, portions(own, _shares(config), config.gap_s), strict=True):
            side.extend(portion)
    return fold


def _at_fixed_shares(recordings: Sequence[Recording], config: SplitConfig) -> Fold:
    fold = Fold([], [], [])
    shares = (0, max(1 - config.test_share - config.val_share, 0), 1 - config.test_share, 1)
    for recording in recordings:
        edges = [round(share * len(recording)) for share in shares]
        for side, start, stop in zip(fold, edges, edges[1:], strict=False):
            if stop > start:
                side.append(recording.cut(start, stop))
    return fold


def _check(fold: Fold, within_person: bool) -> None:
    sides = dict(zip(_SIDES, fold, strict=True))
    for (first, ones), (second, others) in combinations(sides.items(), 2):
        both = natural(set(people_of(ones)) & set(people_of(others)))
        if both and not within_person:
            raise HarjaxError(
                "split",
                f"person {listed(both)} is in both {first} and {second}",
                "Put each person on one side, or set split.within_person=true.",
            )
        by_digest = {each.digest: each for each in ones if is_distinctive(each)}
        for other in others:
            if twin := by_digest.get(other.digest):
                raise HarjaxError(
                    "split",
                    f"{twin.name} (person {twin.person}, {first}) and {other.name} "
                    f"(person {other.person}, {second}) hold the same recording",
                    "Remove one of them.",
                )
    for side, part in sides.items():
        if not classes_of(part):
            everyone = people_of(each for part in fold for each in part)
            raise HarjaxError(
                f"split.{side}",
                f"no labelled recording is left for it (the people are {listed(everyone)})",
                "Training, validation and test each need a labelled person of their own; "
                "with fewer than three people, set split.within_person=true.",
            )


def is_distinctive(recording: Recording) -> bool:
    """Whether an equal signal must be a copy: scraps and flat lines can match by chance."""
    return len(recording) >= 16 and bool((recording.signal != recording.signal[0]).any())
