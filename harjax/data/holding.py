"""Holding some of a fold's own people out, to choose by. The test people are never among them."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from harjax.data.portions import portions
from harjax.data.recording import Recording, classes_of, label_counts, people_of
from harjax.data.splits import Fold, SplitConfig, named
from harjax.errors import HarjaxError

_EXCERPT_S, _GOLDEN = 600, (5**0.5 - 1) / 2


def with_validation(fold: Fold, config: SplitConfig) -> Fold:
    """The fold; or, if it trains on everyone, the same with some set aside to choose by."""
    if fold.val:
        return fold
    people = people_of(each for each in fold.train if classes_of([each]))
    if len(people) < 2:
        train, val = portions(fold.train, (1 - config.val_share, config.val_share), config.gap_s)
    else:
        count = min(max(round(config.val_share * len(people)), 1), len(people) - 1)
        drawn = np.random.default_rng(config.seed).permutation(people)[:count]
        val = named(fold.train, config.val or (), "split.val", config.within_person)
        val = val or [each for each in fold.train if each.person in drawn]
        train = [each for each in fold.train if each not in val]
    if not classes_of(train) or not classes_of(val):
        cause = "too little is labelled to hold some out for smoothing or a search"
        raise HarjaxError("split.final", cause, "Change split.val, or turn those off.")
    return Fold(train, val, fold.test)


def inner_groups(fold: Fold, count: int, config: SplitConfig) -> list[list[Recording]]:
    """The labelled recordings outside the test, in 2 to `count` groups that take turns held out.

    Groups are of whole people if there are several. A validation recording is never cut.
    """
    train, val = ([each for each in side if classes_of([each])] for side in fold[:2])
    people = np.random.default_rng(config.seed).permutation(people_of(train + val)).tolist()
    if len(people) > 1:
        dealt = _dealt([[r for r in train + val if r.person == p] for p in people], count)
        groups = [
            [r for r in train + val if dealt[people.index(r.person)] == k] for k in range(count)
        ]
    else:
        parts = count - bool(val)
        groups = [*portions(train, [1 / parts] * parts, config.gap_s), val]
    if len(groups := [each for each in groups if classes_of(each)]) < 2:
        cause = "too little is labelled to hold some out"
        raise HarjaxError("the training people", cause, "Add recordings.")
    return groups


def excerpts(recordings: Sequence[Recording], most_s: float) -> list[Recording]:
    """The recordings; or, if they are longer than that, labelled stretches spread evenly over them.

    Every class is among those.
    """
    if sum(each.duration_s for each in recordings) <= most_s:
        return list(recordings)
    stretches = [
        each.cut(start, stop) if count > 1 else each
        for each in recordings
        for count in [max(round(each.duration_s / _EXCERPT_S), 1)]
        for start, stop in pairwise(np.linspace(0, len(each), count + 1, dtype=int).tolist())
    ]
    counts = label_counts(stretches, classes_of(recordings))
    labelled = np.flatnonzero(counts.any(axis=1))
    share = min(most_s / sum(stretches[at].duration_s for at in labelled), 1)
    # By the golden ratio, which falls in step with no daily round.
    chosen = labelled[np.arange(len(labelled)) * _GOLDEN % 1 < share]
    missing = ~counts[chosen].any(axis=0)
    return [stretches[at] for at in np.union1d(chosen, counts[:, missing].argmax(axis=0))]


def _dealt(people: Sequence[Sequence[Recording]], count: int) -> np.ndarray:
    """(person,) a group for each, so that groups have like amounts of every class."""
    classes = classes_of(each for own in people for each in own)
    shares = np.array([label_counts(own, classes).sum(axis=0) for own in people], float)
    shares /= shares.sum(axis=0)
    held, group = np.zeros((count, len(classes))), np.zeros(len(people), int)
    for person in np.argsort(-np.square(shares).sum(axis=1), kind="stable"):
        group[person] = np.lexsort([held.sum(axis=1), held @ shares[person]])[0]
        held[group[person]] += shares[person]
    return group
