"""Weighted fusion of different models, fitted and calibrated on validation people."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np
import scipy

from harjax.data.timeline import Timeline
from harjax.ensemble.fusion import aligned

# A forest says 0 when no tree votes for a class, which must not be a veto.
_FLOOR = 0.01
# A few validation people say little about which model is best, so weights are held near equal.
_PULL, _LIGHT_PULL = 0.1, 0.03
# A model with less of the weight than this is not worth running.
_LEAST_SHARE = 0.05
_STEPS_AT_ONCE = 1 << 18


def evidence(timelines: Sequence[Timeline], part: slice = slice(None)) -> np.ndarray:
    """(step, class, model) log-probabilities at the finest steps; 0 for a model with none."""
    finest = max(timelines, key=len).steps(part)
    silent = np.zeros_like(finest.probabilities)
    logs = [np.log(aligned(each, finest) + _FLOOR) if len(each) else silent for each in timelines]
    return np.stack(logs, axis=-1)


def fuse_weighted(
    weights: np.ndarray, members: Iterable[list[Timeline]], offset: np.ndarray | float = 0.0
) -> list[Timeline]:
    """A weighted product of the members' probabilities, with a (class,) `offset` to its logits."""
    weights, shift = weights.astype(np.float32), np.asarray(offset, np.float32)

    def fused(own: Sequence[Timeline]) -> Timeline:
        finest = max(own, key=len)
        result = np.empty_like(finest.probabilities)
        for start in range(0, len(result), _STEPS_AT_ONCE):
            part = slice(start, start + _STEPS_AT_ONCE)
            result[part] = scipy.special.softmax(evidence(own, part) @ weights + shift, axis=1)
        return replace(finest, probabilities=result)

    return [fused(own) for own in zip(*members, strict=True)]


def fusion_weights(logs: np.ndarray, truth: np.ndarray) -> np.ndarray:
    """(model,) weights from (row, class, model) `evidence`, by maximum likelihood.

    Their sum is the inverse of a temperature, so the fusion is calibrated too.
    """
    return _most_likely(logs, truth, np.ones(len(truth)), logs.shape[-1], _PULL, 1e-3)


def balanced_weights(logs: np.ndarray, truth: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """(model,) weights and a (class,) offset, from the evidence of many people.

    A class counts by the root of its frequency, between what suits accuracy and what suits macro
    F1. The offset is a multiple of the classes' log frequencies. A model may get no weight at all.
    """
    counts = np.maximum(np.bincount(truth, minlength=logs.shape[1]), 1)
    prior = np.log(counts) - np.log(counts).mean()
    with_prior = np.dstack([logs, np.broadcast_to(prior, logs.shape[:2])])
    found = _most_likely(with_prior, truth, counts[truth] ** -0.5, logs.shape[-1], _LIGHT_PULL, 0)
    weights = np.where(found[:-1] >= _LEAST_SHARE * found[:-1].sum(), found[:-1], 0)
    # Where no model knows anything, they must still all be heard.
    return weights if weights.any() else np.full(len(weights), 1e-3), found[-1] * prior


def _most_likely(
    logs: np.ndarray, truth: np.ndarray, rows: np.ndarray, models: int, pull: float, least: float
) -> np.ndarray:
    """Factors on the last axis of `logs`, with `rows` weighing the rows. The first `models` are
    pulled together; any others are free to be negative."""
    logs, rows, others = logs.astype(np.float64), rows / rows.sum(), logs.shape[-1] - models
    doubt = 1 / (len(truth) + 2)
    targets = np.eye(logs.shape[1])[truth] * (1 - doubt) + doubt / logs.shape[1]

    def loss(weights: np.ndarray) -> tuple[float, np.ndarray]:
        predicted = scipy.special.log_softmax(logs @ weights, axis=1)
        uneven = np.pad(weights[:models] - weights[:models].mean(), (0, others))
        slope = np.tensordot((np.exp(predicted) - targets) * rows[:, None], logs)
        value = -rows @ (targets * predicted).sum(axis=1)
        return value + pull * uneven @ uneven, slope + 2 * pull * uneven

    start, bounds = np.pad(np.full(models, 1 / models), (0, others)), [(least, 4.0)] * models
    return scipy.optimize.minimize(loss, start, jac=True, bounds=bounds + [(-2.0, 2.0)] * others).x
