"""How much a score depends on who was tested: a bootstrap over people."""

from typing import Any, NamedTuple, Self

import numpy as np

from harjax.data.names import natural
from harjax.metrics.scores import SCORES

_DRAWS = 500


class PersonConfusions(NamedTuple):
    """(seed, person, true class, predicted class) counts over all folds.

    There is one more predicted class than true ones, for the samples with no prediction.
    """

    counts: np.ndarray
    people: tuple[str, ...]
    classes: tuple[str, ...]

    @classmethod
    def of(cls, scores: dict[str, list[Any]], seeds: int) -> Self:
        """From one predictor's entry in metrics.json."""
        tables = scores.get("per_person_confusion") or [{}] * len(scores["classes"])
        unscored = scores.get("per_person_unscored") or [{}] * len(tables)
        people = natural(person for each in tables for person in each)
        classes = tuple(dict.fromkeys(name for each in scores["classes"] for name in each))
        counts = np.zeros((seeds, len(people), len(classes), len(classes) + 1), np.int64)
        for entry, (names, by_person) in enumerate(zip(scores["classes"], tables, strict=True)):
            rows = [classes.index(name) for name in names]
            for person, confusion in by_person.items():
                counts[entry % seeds, people.index(person)][np.ix_(rows, rows)] += confusion
            for person, missed in unscored[entry].items():
                counts[entry % seeds, people.index(person), rows, -1] += missed
        return cls(counts, people, classes)


def over_people(pooled: PersonConfusions, score: str) -> tuple[float, tuple[float, float] | None]:
    """The seeds' mean score, and its 95 % percentile interval if there are several people."""

    def mean_score(times_drawn: np.ndarray) -> float:
        return float(
            np.mean([*map(SCORES[score], np.tensordot(times_drawn, pooled.counts, (0, 1)))])
        )

    count = len(pooled.people)
    value = mean_score(np.ones(count, int))
    if count < 2:
        return value, None
    draws = np.random.default_rng(0).multinomial(count, np.full(count, 1 / count), _DRAWS)
    distinct, index = np.unique(draws, axis=0, return_inverse=True)
    low, high = np.percentile(np.array([*map(mean_score, distinct)])[index], [2.5, 97.5])
    return value, (float(low), float(high))
