"""Significance tests between sets of scores, and a bootstrap over the test people."""

import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import stats

from harjax.data.names import natural
from harjax.metrics.scores import SCORES


def t_test(first: Sequence[float], second: Sequence[float], paired: bool = False) -> float | None:
    """The two-tailed p-value of Student's t-test; None with fewer than two scores a side."""
    if min(len(first), len(second)) < 2:
        return None
    with warnings.catch_warnings(action="ignore"):  # Scores that never vary give 0/0.
        p_value = (stats.ttest_rel if paired else stats.ttest_ind)(first, second).pvalue
    return 1.0 if np.isnan(p_value) else float(p_value)


def stars(p_value: float) -> str:
    """The marks of the ConvBoost paper: *, ** and *** for p at most 0.05, 0.01 and 0.001."""
    return "*" * sum(p_value <= level for level in (0.05, 0.01, 0.001)) or "n.s."


def friedman_test(scores: np.ndarray) -> tuple[np.ndarray, float]:
    """From (block, method) scores of three or more methods: mean ranks, 1 the best, and p."""
    with warnings.catch_warnings(action="ignore"):  # Scores that all tie give 0/0.
        p_value = stats.friedmanchisquare(*scores.T).pvalue
    return mean_ranks(scores), 1.0 if np.isnan(p_value) else float(p_value)


def mean_ranks(scores: np.ndarray) -> np.ndarray:
    return stats.rankdata(-scores, axis=1).mean(axis=0)


def critical_difference(blocks: int, methods: int) -> float:
    """By how much two mean ranks must differ for Nemenyi's test at 5 % (Demšar 2006)."""
    q = stats.studentized_range.ppf(0.95, methods, np.inf) / np.sqrt(2)
    return float(q * np.sqrt(methods * (methods + 1) / (6 * blocks)))


def wilcoxon_test(differences: np.ndarray) -> float | None:
    """The two-tailed p-value of the signed ranks; None with fewer than two differences."""
    if len(differences) < 2:
        return None
    return float(stats.wilcoxon(differences).pvalue) if differences.any() else 1.0


def half_interval(scores: np.ndarray) -> float | None:
    """Half the width of Student's 95 % interval of the mean; None with one score."""
    return (
        float(stats.t.ppf(0.975, len(scores) - 1) * stats.sem(scores)) if len(scores) > 1 else None
    )


def mcnemar_test(first: np.ndarray, second: np.ndarray) -> float:
    """The exact two-tailed p-value, from whether two classifiers are right on each example."""
    only_first, only_second = int((first & ~second).sum()), int((second & ~first).sum())
    tail = stats.binom.cdf(min(only_first, only_second), only_first + only_second, 0.5)
    return float(min(1, 2 * tail))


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
