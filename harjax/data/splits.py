"""Splits by person, temporal splits within a person, and inner cross-validation.

Windows are cut afterwards, so no sample is ever on two sides.
"""

import logging
from collections.abc import Iterator, Sequence
from itertools import combinations, pairwise
from pathlib import PurePosixPath
from typing import Literal, NamedTuple

import numpy as np
from pydantic import Field, NonNegativeFloat, NonNegativeInt

from harjax.data.names import identity, is_called, is_in_set, natural, set_and_person
from harjax.data.recording import Recording, classes_of, label_counts, people_of
from harjax.data.temporal_split import temporal_split
from harjax.errors import HarjaxError, listed
from harjax.settings import Many, Section

log = logging.getLogger(__name__)

_SIDES = ("train", "val", "test")
_EXCERPT_S, _GOLDEN = 600, (5**0.5 - 1) / 2


class SplitConfig(Section):
    kind: Literal["holdout", "loso", "kfold"] = "holdout"
    """`holdout`, leave-one-subject-out (`loso`), or folds of whole people (`kfold`)."""
    test: Many[str] | None = None
    """Test people; under `loso` and `kfold`, those who take turns. Unset: see the data guide."""
    val: Many[str] | None = None
    """Validation people, on whom snapshots are ranked. With `[]` there are none."""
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

    @property
    def validates(self) -> bool:
        """False if the user has asked for no validation people."""
        return self.val != ()


class Fold(NamedTuple):
    """The recordings of the three sides of one split."""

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
            no gap. A run records which it was trained on, and is scored on that.
    """
    excluded = set(named(recordings, config.exclude, "split.exclude", runs=True))
    recordings = [each for each in recordings if each not in excluded]
    _check_labelled(recordings)
    if config.final:
        for side in _SIDES:  # A mistyped name is still an error.
            named(recordings, getattr(config, side) or (), f"split.{side}", config.within_person)
        return [Fold(recordings, [], [])]
    suggested = [each for each in recordings if each.is_model_labelled]
    checked = drop_model_labelled(recordings)
    if not classes_of(checked):
        cause = "all its labels are a model's suggestions, so there is nothing to score against"
        raise HarjaxError("data.intervals", cause, "Check them in ELAN, and save each file there.")
    unnamed = config.train is None and not config.val and config.test is None
    is_alone = len(people_of(recordings)) == 1 and unnamed and config.kind == "holdout"
    if config.within_person and config.kind == "holdout" and unnamed:
        split = _within_each_person if by_class else _split_at_shares
        train, val, test = split(checked, config)
        folds = [Fold(train + suggested, val, test)]
    elif is_alone:
        log.warning("the data names no second person, so it is split by recording or by time")
        train, val, test = _within_each_person(checked, config)
        folds = [Fold(train + suggested, val, test)]
    else:
        folds = list(_by_person(recordings, config))
    if not config.validates:  # A split by time has set some aside even so.
        folds = [Fold(fold.train + fold.val, [], fold.test) for fold in folds]
    for fold in folds:
        _check(fold, config.within_person or is_alone, needs_validation=config.validates)
    return folds


def drop_model_labelled(recordings: Sequence[Recording]) -> list[Recording]:
    """The recordings that may be scored, with a warning that names the others."""
    if names := natural(each.name for each in recordings if each.is_model_labelled):
        log.warning(
            "never scored, as their labels are a model's suggestions, in files that nobody has "
            f"checked and saved: {listed(names)}"
        )
    return _select_checked(recordings)


def _select_checked(recordings: Sequence[Recording]) -> list[Recording]:
    return [each for each in recordings if not each.is_model_labelled]


def _select_scorable(recordings: Sequence[Recording]) -> list[Recording]:
    return [each for each in _select_checked(recordings) if classes_of([each])]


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
    """The recordings of the named people or sets.

    With `runs`, a name may also be that of a run or file, and `SET/PERSON` stands only for that
    person's recordings in that set.
    """
    chosen = {each for name in names for each in _find_named(recordings, name, key, runs)}
    return [each for each in recordings if each in chosen]


def _find_named(
    recordings: Sequence[Recording], name: str, key: str, runs: bool
) -> list[Recording]:
    def is_from_set(recording: Recording, dataset: str) -> bool:
        """Of someone who is in several sets, only a recording's name tells which it is from."""
        own = set_and_person(recording.name)[0]
        is_from_another = is_in_set(recording.person, own) and identity(own) != identity(dataset)
        return is_in_set(recording.person, dataset) and not is_from_another

    everyone = people_of(recordings)
    if found := [each for each in recordings if is_from_set(each, name)]:
        return found
    if found := [each for each in recordings if identity(each.person) == identity(name)]:
        return found
    if people := [person for person in everyone if is_called(person, name)]:
        if len(people) > 1:
            raise HarjaxError(key, f"{name} could be {listed(people)}", "Name one of those.")
        found, dataset = [r for r in recordings if r.person in people], set_and_person(name)[0]
        return [each for each in found if not (runs and dataset) or is_from_set(each, dataset)]
    found = [
        each
        for each in recordings
        if identity(name) in (identity(each.name), identity(PurePosixPath(each.name).stem))
    ]
    if found and not runs:
        cause = f"{name} is a run, not a person"
        raise HarjaxError(key, cause, "Name people, or set split.within_person=true.")
    if not found:
        cause = f"{name} is not in the data, whose people are {listed(everyone, 40)}"
        raise HarjaxError(key, cause, f"Add the missing files, or change {key}.")
    return found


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
    labelled = people_of(_select_scorable(recordings))
    shuffled = np.random.default_rng(config.seed).permutation(labelled).tolist()
    unassigned = [person for person in shuffled if person not in people_of(train + val)]

    def recordings_of(people: Sequence[str]) -> list[Recording]:
        return [each for each in recordings if each.person in people]

    # A test set from elsewhere does not count towards the number of validation people.
    tested = {set_and_person(p)[0] for p in people_of(test) if config.kind == "holdout"} - {""}
    eligible = [p for p in labelled if set_and_person(p)[0] not in tested] or labelled

    def count(share: float) -> int:
        return max(1, round(share * len(eligible)))

    if config.kind == "holdout":
        tests = [
            test
            if config.test is not None
            else recordings_of(unassigned[: count(config.test_share)])
        ]
    else:
        test_candidates = [
            person for person in shuffled if person in (people_of(test) or unassigned)
        ]
        tests = [recordings_of(group) for group in _groups(test_candidates, config)]
    for number, held_out in enumerate(tests or [[]]):
        rest = [person for person in unassigned if person not in people_of(held_out)]
        val_count = min(count(config.val_share), max(len(rest) - 1, 1))
        drawn = np.roll(rest, number).tolist()[:val_count]
        validation = val if config.val is not None else recordings_of(drawn)
        taken = {*validation, *held_out}
        others = [each for each in recordings if each not in taken]
        training = others if config.train is None else train
        yield Fold(training, _select_checked(validation), _select_checked(held_out))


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
        of_person = [each for each in recordings if each.person == person]
        if not classes_of(of_person):
            fold.train.extend(of_person)
            continue
        for side, part in zip(
            fold, temporal_split(of_person, _shares(config), config.gap_s), strict=True
        ):
            side.extend(part)
    return fold


def _split_at_shares(recordings: Sequence[Recording], config: SplitConfig) -> Fold:
    """Only to score saved runs that were trained on it: fixed shares of each recording."""
    fold = Fold([], [], [])
    shares = (0, max(1 - config.test_share - config.val_share, 0), 1 - config.test_share, 1)
    for recording in recordings:
        edges = [round(share * len(recording)) for share in shares]
        for side, start, stop in zip(fold, edges, edges[1:], strict=False):
            if stop > start:
                side.append(recording.cut(start, stop))
    return fold


def _check(fold: Fold, within_person: bool, needs_validation: bool) -> None:
    sides = dict(zip(_SIDES, fold, strict=True))
    for (first, ones), (second, others) in combinations(sides.items(), 2):
        both = natural(set(people_of(ones)) & set(people_of(others)))
        if both and not within_person:
            remedy = "Put each person on one side, or set split.within_person=true."
            if any(set_and_person(person)[0] for person in both):
                remedy += (
                    " If the sets give these ids to different people, set "
                    "data.different_people=true; split.exclude=SET/PERSON leaves out a part."
                )
            cause = f"person {listed(both)} is in both {first} and {second}"
            raise HarjaxError("split", cause, remedy)
        by_digest = {each.digest: each for each in ones if is_distinctive(each)}
        copies = dict.fromkeys(
            f"{copy.name} (person {copy.person}, {first}) and {other.name} "
            f"(person {other.person}, {second})"
            for other in others
            if (copy := by_digest.get(other.digest))
        )
        if copies:
            cause = f"{'; '.join(copies)} hold the same recording"
            raise HarjaxError("split", cause, "Leave one of each out, with data.exclude.")
    for side, part in sides.items():
        if not classes_of(part) and (needs_validation or side != "val"):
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


def with_validation(fold: Fold, config: SplitConfig) -> Fold:
    """The fold, with validation data held out of its training data if it has none."""
    if fold.val:
        return fold
    people = people_of(_select_scorable(fold.train))
    if len(people) < 2:
        shares = 1 - config.val_share, config.val_share
        train, val = temporal_split(_select_checked(fold.train) or fold.train, shares, config.gap_s)
    else:
        count = min(max(round(config.val_share * len(people)), 1), len(people) - 1)
        drawn = np.random.default_rng(config.seed).permutation(people)[:count]
        val = named(fold.train, config.val or (), "split.val", config.within_person)
        val = val or [each for each in fold.train if each.person in drawn]
        train = [each for each in fold.train if each not in val]
    val = _select_checked(val)
    if not classes_of(train) or not classes_of(val):
        cause = "too little is labelled to hold some out for smoothing or a search"
        raise HarjaxError("split.final", cause, "Change split.val, or turn those off.")
    return Fold(train, val, fold.test)


def inner_groups(fold: Fold, count: int, config: SplitConfig) -> list[list[Recording]]:
    """The labelled training and validation recordings, in 2 to `count` cross-validation folds.

    Those are grouped by person if there are several people, and otherwise split by time. A
    validation recording is never cut.
    """
    train, val = _select_scorable(fold.train), _select_scorable(fold.val)
    if not train:
        cause = "none of their labels has been checked, so none can be held out"
        raise HarjaxError("the training people", cause, "Check them in ELAN, and save each file.")
    people = np.random.default_rng(config.seed).permutation(people_of(train + val)).tolist()
    if len(people) > 1:
        group_of = _stratified_groups(
            [[r for r in train + val if r.person == p] for p in people], count
        )
        groups = [
            [r for r in train + val if group_of[people.index(r.person)] == k] for k in range(count)
        ]
    else:
        parts = count - 1 if val else count
        groups = [*temporal_split(train, [1 / parts] * parts, config.gap_s), val]
    groups = [each for each in groups if classes_of(each)]
    if len(groups) < 2:
        cause = "too little is labelled to hold some out"
        raise HarjaxError("the training people", cause, "Add recordings.")
    return groups


def excerpts(recordings: Sequence[Recording], most_s: float) -> list[Recording]:
    """About `most_s` of labelled signal, spread evenly over the recordings, with every class.

    Recordings that are no longer than that in all are returned whole.
    """
    if sum(each.duration_s for each in recordings) <= most_s:
        return list(recordings)
    stretches = []
    for each in recordings:
        count = max(round(each.duration_s / _EXCERPT_S), 1)
        edges = np.linspace(0, len(each), count + 1, dtype=int).tolist()
        stretches += [each.cut(*span) for span in pairwise(edges)] if count > 1 else [each]
    counts = label_counts(stretches, classes_of(recordings))
    labelled = np.flatnonzero(counts.any(axis=1))
    share = min(most_s / sum(stretches[at].duration_s for at in labelled), 1)
    # By the golden ratio, so that the choice does not alias with a daily routine.
    chosen = labelled[np.arange(len(labelled)) * _GOLDEN % 1 < share]
    missing = ~counts[chosen].any(axis=0)
    return [stretches[at] for at in np.union1d(chosen, counts[:, missing].argmax(axis=0))]


def _stratified_groups(people: Sequence[Sequence[Recording]], count: int) -> np.ndarray:
    """(person,) a group for each, so that groups have similar amounts of every class."""
    classes = classes_of(each for recordings in people for each in recordings)
    shares = np.array(
        [label_counts(recordings, classes).sum(axis=0) for recordings in people], float
    )
    shares /= shares.sum(axis=0)
    totals, group = np.zeros((count, len(classes))), np.zeros(len(people), int)
    for person in np.argsort(-np.square(shares).sum(axis=1), kind="stable"):
        group[person] = np.lexsort([totals.sum(axis=1), totals @ shares[person]])[0]
        totals[group[person]] += shares[person]
    return group
