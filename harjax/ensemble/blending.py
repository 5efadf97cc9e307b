"""Weighted fusion of different models, fitted and calibrated on validation people."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np
from scipy.optimize import minimize
from scipy.special import log_softmax, softmax

from harjax.data.timeline import Timeline
from harjax.ensemble.fusion import aligned

# A forest says 0 when no tree votes for a class, which must not be a veto.
_FLOOR = 0.01
# A few validation people say little about which model is best, so weights are held near equal.
_PULL = 0.1


def evidence(timelines: Sequence[Timeline]) -> np.ndarray:
    """(step, class, model) log-probabilities at the finest steps; 0 for a model with none."""
    finest = max(timelines, key=len)
    silent = np.zeros_like(finest.probabilities)
    logs = [np.log(aligned(each, finest) + _FLOOR) if len(each) else silent for each in timelines]
    return np.stack(logs, axis=-1)


def blend(weights: np.ndarray, members: Iterable[list[Timeline]]) -> list[Timeline]:
    """A weighted product of the members' probabilities, for each recording."""
    return [
        replace(
            max(own, key=len), probabilities=softmax(evidence(own) @ weights.astype("f"), axis=1)
        )
        for own in zip(*members, strict=True)
    ]


def blend_weights(logs: np.ndarray, truth: np.ndarray) -> np.ndarray:
    """(model,) weights from (row, class, model) `evidence`, by maximum likelihood.

    Their sum is the inverse of a temperature, so the blend is calibrated too.
    """
    models, logs = logs.shape[-1], logs.astype(np.float64)
    doubt = 1 / (len(truth) + 2)
    targets = np.eye(logs.shape[1])[truth] * (1 - doubt) + doubt / logs.shape[1]

    def loss(weights: np.ndarray) -> tuple[float, np.ndarray]:
        predicted, uneven = log_softmax(logs @ weights, axis=1), weights - weights.mean()
        slope = np.einsum("rc,rcm->m", np.exp(predicted) - targets, logs) / len(truth)
        value = -(targets * predicted).sum() / len(truth)
        return value + _PULL * uneven @ uneven, slope + 2 * _PULL * uneven

    return minimize(loss, np.full(models, 1 / models), jac=True, bounds=[(1e-3, 4)] * models).x
