"""Methods by datasets by seeds: means, intervals, ranks and paired differences (Demšar 2006)."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from harjax.metrics.significance import (
    critical_difference,
    friedman_test,
    half_interval,
    mean_ranks,
    wilcoxon_test,
)


class Ranks(NamedTuple):
    """(method,) mean ranks, 1 the best. With three or more methods, they are tested."""

    mean: np.ndarray
    blocks: str
    p_value: float | None = None
    critical: float | None = None


class Gain(NamedTuple):
    """A method less its baseline, over the datasets on which both are whole."""

    method: str
    baseline: str
    differences: np.ndarray
    p_value: float | None


class Standings(NamedTuple):
    """What a benchmark found.

    Attributes:
        scores: (method, dataset, seed), NaN where a cell failed.
        is_alike: (dataset,) whether all methods were scored on the same test recordings,
            if through other channels or at other rates.
    """

    results: Sequence[Mapping[str, Any]]
    metric: str
    methods: list[str]
    datasets: list[str]
    seeds: list[int]
    scores: np.ndarray
    is_alike: np.ndarray
    pairs: Sequence[tuple[str, str]]
    published: Mapping[str, Mapping[str, float]]

    @classmethod
    def of(
        cls,
        results: Sequence[Mapping[str, Any]],
        metric: str,
        pairs: Sequence[tuple[str, str]],
        published: Mapping[str, Mapping[str, float]],
    ) -> Self:
        keys = ("method", "dataset", "seed")
        methods, datasets, seeds = axes = [[*dict.fromkeys(r[k] for r in results)] for k in keys]
        scores, tested = np.full([*map(len, axes)], np.nan), [set[object]() for _ in datasets]
        for each in results:
            if each.get(metric) is not None:
                at = tuple(names.index(each[key]) for names, key in zip(axes, keys, strict=True))
                scores[at] = each[metric]
                tested[at[1]].add(each.get("test_group", each["test_data"]))
        is_alike = np.array([len(each) < 2 for each in tested])
        return cls(results, metric, methods, datasets, seeds, scores, is_alike, pairs, published)

    @property
    def failures(self) -> list[Mapping[str, Any]]:
        return [each for each in self.results if "error" in each]

    @property
    def is_scored(self) -> np.ndarray:
        """(method,) whether it has every seed of some dataset."""
        return np.isfinite(self.scores).all(axis=2).any(axis=1)

    @property
    def is_whole(self) -> np.ndarray:
        """(dataset,) whether every method that `is_scored` can be compared on it."""
        is_there = np.isfinite(self.scores[self.is_scored]).all(axis=(0, 2))
        return self.is_alike & is_there & self.is_scored.any()

    def summary(self, method: int, dataset: int) -> tuple[float, float | None, int] | None:
        """The seeds' mean, half its 95 % interval, and how many they are."""
        own = self.scores[method, dataset]
        own = own[np.isfinite(own)]
        return (float(own.mean()), half_interval(own), len(own)) if len(own) else None

    def ranks(self) -> Ranks | None:
        """Over the whole datasets, or over the seeds of a lone one. NaN for an unscored method."""
        whole = self.scores[self.is_scored][:, self.is_whole]
        if len(whole) < 2 or not whole.size:
            return None
        several = whole.shape[1] > 1
        table, mean = (
            (whole.mean(axis=2) if several else whole[:, 0]).T,
            np.full(len(self.methods), np.nan),
        )
        mean[self.is_scored] = mean_ranks(table)
        blocks = f"{len(table)} {'datasets' if several else 'seed(s)'}"
        if len(whole) < 3 or len(table) < 2:
            return Ranks(mean, blocks)
        return Ranks(mean, blocks, friedman_test(table)[1], critical_difference(*table.shape))

    def gains(self) -> list[Gain]:
        found = []
        for pair in self.pairs:
            if set(pair) <= set(self.methods):
                own, other = (self.scores[self.methods.index(name)].mean(axis=1) for name in pair)
                differences = (own - other)[self.is_alike & np.isfinite(own - other)]
                found += [Gain(*pair, differences, wilcoxon_test(differences))] * bool(
                    len(differences)
                )
        return found

    def cost(self, method: str, key: str) -> float | None:
        """The mean over the whole datasets of each one's mean, if all of them have one."""
        means = []
        for dataset in np.array(self.datasets)[self.is_whole]:
            cells = (r for r in self.results if (r["method"], r["dataset"]) == (method, dataset))
            known = [each[key] for each in cells if each.get(key) is not None]
            means.append(np.mean(known) if known else np.nan)
        return float(np.mean(means)) if means and np.isfinite(means).all() else None
