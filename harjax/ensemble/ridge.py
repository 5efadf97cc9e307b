"""A ridge classifier whose penalty and temperature suit people that it has not seen."""

from typing import NamedTuple

import numpy as np
import scipy

from harjax.ensemble.temperature import best_temperature
from harjax.ensemble.voting import FeatureTable


class Ridge(NamedTuple):
    """Logits are x @ slope + offset. `penalty` is the chosen one, for a mean squared error."""

    slope: np.ndarray
    offset: np.ndarray
    penalty: float


def fit_ridge(table: FeatureTable, classes: int, penalties: tuple[float, ...]) -> Ridge:
    """Weighted least squares of standardised features on one-hot targets.

    A quarter of the people is held out to choose, and then added: Gram matrices sum.
    """
    weight, held = table.weight / table.weight.sum(), _held_out(table)
    mean, std = weight.astype(np.float32) @ table.x, table.x.std(axis=0)
    std[std < 1e-4] = np.inf
    targets = np.eye(classes)[table.y]
    prior, root = weight @ targets, np.sqrt(weight).astype(np.float32)[:, None]
    grams, moments = [], []
    for rows in (~held, held):
        z = (table.x[rows] - mean) / std * root[rows]
        grams.append(z.T @ z)
        moments.append(z.T @ ((targets[rows] - prior) * root[rows]).astype(np.float32))

    def solved(gram: np.ndarray, moment: np.ndarray, penalty: float) -> np.ndarray:
        matrix = gram.copy()
        matrix[np.diag_indices_from(matrix)] += penalty
        factor = scipy.linalg.cho_factor(matrix.T, overwrite_a=True, check_finite=False)
        return (scipy.linalg.cho_solve(factor, moment, check_finite=False) / std[:, None]).astype(
            np.float32
        )

    trials, centred = [], table.x[held] - mean
    for penalty in penalties if held.any() else ():
        scores = centred @ solved(grams[0], moments[0], penalty) + prior
        trials.append(
            (weight[held] @ np.square(scores - targets[held]).sum(axis=1), penalty, scores)
        )
    penalty, temperature = float(np.median(penalties)), 0.1
    if trials:
        _, penalty, scores = min(trials, key=lambda trial: trial[0])
        # Scores lie between about 0 and 1, which is a far smaller range than logits need.
        temperature *= best_temperature(scores / temperature, table.y[held])
    slope = solved(grams[0] + grams[1], moments[0] + moments[1], penalty)
    offset = (prior - mean @ slope) / temperature
    return Ridge((slope / temperature).astype(np.float32), offset.astype(np.float32), penalty)


def _held_out(table: FeatureTable) -> np.ndarray:
    """(row,) every fourth person; or, of a single one, the last quarter of each class."""
    people, number = np.unique(table.person, return_inverse=True)
    if len(people) > 1:
        return number % 4 == 1
    held = np.zeros(len(number), bool)
    for label in np.unique(table.y):
        rows = np.flatnonzero(table.y == label)
        held[rows[len(rows) - len(rows) // 4 :]] = True
    return held
