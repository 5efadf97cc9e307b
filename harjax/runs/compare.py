"""Several runs in one table, each tested against the first."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from harjax.errors import HarjaxError, suggest
from harjax.metrics.significance import friedman_test, mcnemar_test, t_test
from harjax.runs.comparable import comparable_groups, match
from harjax.runs.folder import Run, ScoreKind


class Row(NamedTuple):
    """One predictor of one run. `test` names the test behind `p_value`, or why there is none."""

    run: str
    predictor: str
    scores: list[float | None]
    p_value: float | None
    test: str
    mcnemar_p: float | None = None


def compare(
    runs: Sequence[Run],
    metric: str = "macro_f1",
    predictor: str | None = None,
    scores: ScoreKind = "test",
) -> list[Row]:
    """A row for every predictor of every run, or for the one named.

    Each is tested against the first run's predictor of the same name, or else its default. With
    one run, its other predictors are tested against its default. `scores` names the part of
    metrics.json to compare. The runs' test data may differ in its channels and rate.
    """
    if final := next((run for run in runs if run.is_final), None):
        cause = "it was trained on everyone (split.final), so it has no test score"
        raise HarjaxError(final.path, cause, "Compare the same config without split.final.")
    all_metrics = [_metrics(run, scores) for run in runs]
    first = all_metrics[0]
    rows = []
    for position, (run, metrics) in enumerate(zip(runs, all_metrics, strict=True)):
        if predictor and predictor not in metrics["test"]:
            cause = f"it has no predictor called {predictor}"
            raise HarjaxError(run.path, cause, suggest(predictor, metrics["test"]))
        test_data = match(run, runs[0])
        for name in [predictor] if predictor else metrics["test"]:
            values = _scores(run, metrics["test"][name], metric)
            rival = name if len(runs) > 1 and name in first["test"] else first["default"]
            mcnemar_p = None
            if position == 0 and rival == name:
                verdict: tuple[float | None, str] = (None, "reference")
            elif not test_data.is_comparable:
                verdict = (None, "other test data")
            else:
                reference = _scores(runs[0], first["test"][rival], metric)
                folds = len(first["protocol"]["folds"])
                verdict = _tested(reference, values, folds, same_models=position == 0)
                if test_data.is_aligned:
                    mcnemar_p = _mcnemar(first["test"][rival], metrics["test"][name], folds)
            rows.append(Row(str(run.path), name, values, *verdict, mcnemar_p))
    return rows


class Ranking(NamedTuple):
    """The Friedman test: a mean rank for each name, over `blocks`."""

    names: list[str]
    ranks: list[float]
    p_value: float
    blocks: str


def rank(
    runs: Sequence[Run],
    metric: str = "macro_f1",
    predictor: str | None = None,
    scores: ScoreKind = "test",
) -> Ranking | None:
    """Ranks three or more methods by their default predictors, or by the one named.

    Runs on one dataset are blocked by seed and fold. Runs on several are blocked by dataset, and
    the n-th run on each is taken to be the same method. None if the runs fit neither design.
    """
    scored = []
    for run in runs:
        metrics = _metrics(run, scores)
        values = _scores(run, metrics["test"][predictor or metrics["default"]], metric)
        scored.append((str(run.path), values))
    groups = [[scored[position] for position in group] for group in comparable_groups(runs)]
    first, *others = groups
    rows = [[values for _, values in group] for group in groups]
    sizes = {len(each) for each in (rows if others else rows[0])}
    if len(first) < 3 or len(sizes) > 1 or any(None in each for row in rows for each in row):
        return None
    if others:
        table = np.array([[np.array(each, float).mean() for each in row] for row in rows])
    elif len(table := np.array(rows[0], float).T) < 2:
        return None
    ranks, p_value = friedman_test(table)
    blocks = f"{len(table)} {'datasets' if others else 'seeds and folds'}"
    return Ranking([name for name, _ in first], ranks.tolist(), p_value, blocks)


def _metrics(run: Run, kind: ScoreKind) -> dict[str, Any]:
    """Its metrics, with the scores of that kind under `test`."""
    return run.metrics | {"test": run.scores(kind)}


def _scores(run: Run, scores: dict[str, Any], metric: str) -> list[float | None]:
    numeric = [
        key for key, values in scores.items() if not isinstance(values[0], dict | list | str)
    ]
    if metric not in numeric:
        raise HarjaxError(run.path, f"it has no score called {metric}", suggest(metric, numeric))
    return scores[metric]


def _mcnemar(reference: dict[str, Any], scores: dict[str, Any], folds: int) -> float:
    """Of the first seed, over all folds."""
    texts = (each["spot_checks"] for each in (reference, scores))
    first, second = (np.array(list("".join(t[:: len(t) // folds])), str) == "1" for t in texts)
    return mcnemar_test(first, second)


def _tested(
    reference: Sequence[float | None], scores: Sequence[float | None], folds: int, same_models: bool
) -> tuple[float | None, str]:
    # Folds of one seed are not independent repetitions, so they are averaged, or else paired.
    tables = [np.array(each, float).reshape(folds, -1) for each in (reference, scores)]
    defined = ~np.isnan(np.hstack(tables)).any(axis=1)
    ones, others = (table[defined] for table in tables)
    if defined.any() and min(ones.shape[1], others.shape[1]) > 1:
        p_value = t_test(ones.mean(axis=0), others.mean(axis=0), paired=same_models)
        return p_value, "paired t, seeds" if same_models else "t, seeds"
    if defined.sum() > 1:
        return t_test(ones.mean(axis=1), others.mean(axis=1), paired=True), "paired t, folds"
    return None, "needs 2 seeds or folds"
