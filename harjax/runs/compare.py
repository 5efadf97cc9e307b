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
    """Tests each predictor against the first run's of the same name, or else its default.

    With one run, its other predictors are tested against its default. The runs' test data may
    differ in its channels and rate.

    Args:
        runs: The runs, of which the first is the reference.
        metric: A score in metrics.json.
        predictor: Compare only this predictor. None compares all.
        scores: The part of metrics.json to compare.

    Returns:
        A row for each predictor of each run.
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
            baseline = name if len(runs) > 1 and name in first["test"] else first["default"]
            mcnemar_p = None
            if position == 0 and baseline == name:
                outcome: tuple[float | None, str] = (None, "reference")
            elif not test_data.is_comparable:
                outcome = (None, "other test data")
            else:
                reference = _scores(runs[0], first["test"][baseline], metric)
                folds = len(first["protocol"]["folds"])
                outcome = _t_test(reference, values, folds, same_models=position == 0)
                if test_data.is_aligned:
                    mcnemar_p = _mcnemar(first["test"][baseline], metrics["test"][name], folds)
            rows.append(Row(str(run.path), name, values, *outcome, mcnemar_p))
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
    else:
        table = np.array(rows[0], float).T
        if len(table) < 2:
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

    def is_correct(predictor_scores: dict[str, Any]) -> np.ndarray:
        checks = predictor_scores["spot_checks"]
        of_first_seed = checks[:: len(checks) // folds]
        return np.array(list("".join(of_first_seed)), str) == "1"

    return mcnemar_test(is_correct(reference), is_correct(scores))


def _t_test(
    reference: Sequence[float | None], scores: Sequence[float | None], folds: int, same_models: bool
) -> tuple[float | None, str]:
    # Folds of one seed are not independent repetitions, so they are averaged, or else paired.
    tables = [np.array(each, float).reshape(folds, -1) for each in (reference, scores)]
    defined = ~np.isnan(np.hstack(tables)).any(axis=1)
    first, second = (table[defined] for table in tables)
    if defined.any() and min(first.shape[1], second.shape[1]) > 1:
        p_value = t_test(first.mean(axis=0), second.mean(axis=0), paired=same_models)
        return p_value, "paired t, seeds" if same_models else "t, seeds"
    if defined.sum() > 1:
        return t_test(first.mean(axis=1), second.mean(axis=1), paired=True), "paired t, folds"
    return None, "needs 2 seeds or folds"
