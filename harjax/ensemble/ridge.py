"""A ridge classifier whose penalty and temperature are chosen on held-out people."""

from typing import NamedTuple

import numpy as np
import scipy

from harjax.ensemble.stacking import best_temperature
from harjax.ensemble.voting import FeatureTable


class Ridge(NamedTuple):
    """Logits are x @ slope + offset. `penalty` is the chosen one, for a mean squared error."""

    slope: np.ndarray
    offset: np.ndarray
    penalty: float


def fit_ridge(table: FeatureTable, classes: int, penalties: tuple[float, ...]) -> Ridge:
    """Fits weighted ridge regression of one-hot targets on standardised features.

    A quarter of the people is held out to choose the penalty and temperature. The final fit
    includes them, at little cost, because Gram matrices add.

    Args:
        table: The training rows.
        classes: The number of classes.
        penalties: The L2 penalties to try.

    Returns:
        A (feature, class) slope and (class,) offset for unstandardised features, and the penalty.
    """
    weight, is_held_out = table.weight / table.weight.sum(), _held_out(table)
    mean, std = weight.astype(np.float32) @ table.x, table.x.std(axis=0)
    std[std < 1e-4] = np.inf
    targets = np.eye(classes)[table.y]
    prior, sqrt_weight = weight @ targets, np.sqrt(weight).astype(np.float32)[:, None]
    grams, moments = [], []
    for rows in (~is_held_out, is_held_out):
        z = (table.x[rows] - mean) / std * sqrt_weight[rows]
        grams.append(z.T @ z)
        moments.append(z.T @ ((targets[rows] - prior) * sqrt_weight[rows]).astype(np.float32))

    def solve(gram: np.ndarray, moment: np.ndarray, penalty: float) -> np.ndarray:
        matrix = gram.copy()
        matrix[np.diag_indices_from(matrix)] += penalty
        factor = scipy.linalg.cho_factor(matrix.T, overwrite_a=True, check_finite=False)
        coefficients = scipy.linalg.cho_solve(factor, moment, check_finite=False)
        return (coefficients / std[:, None]).astype(np.float32)

    trials = []
    if is_held_out.any():
        centred = table.x[is_held_out] - mean
        for penalty in penalties:
            scores = centred @ solve(grams[0], moments[0], penalty) + prior
            error = weight[is_held_out] @ np.square(scores - targets[is_held_out]).sum(axis=1)
            trials.append((error, penalty, scores))
    penalty, temperature = float(np.median(penalties)), 0.1
    if trials:
        _, penalty, scores = min(trials, key=lambda trial: trial[0])
        # Scores lie between about 0 and 1, which is a far smaller range than logits need.
        temperature *= best_temperature(scores / temperature, table.y[is_held_out])
    slope = solve(grams[0] + grams[1], moments[0] + moments[1], penalty)
    offset = (prior - mean @ slope) / temperature
    return Ridge((slope / temperature).astype(np.float32), offset.astype(np.float32), penalty)


def _held_out(table: FeatureTable) -> np.ndarray:
    """(row,) mask of every fourth person; with one person, the last quarter of each class."""
    people, number = np.unique(table.person, return_inverse=True)
    if len(people) > 1:
        return number % 4 == 1
    mask = np.zeros(len(number), bool)
    for label in np.unique(table.y):
        rows = np.flatnonzero(table.y == label)
        mask[rows[len(rows) - len(rows) // 4 :]] = True
    return mask
