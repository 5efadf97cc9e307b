"""Stacking: a log-linear pool of base models, fitted on out-of-fold predictions."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np
import scipy

from harjax.data.timeline import Timeline
from harjax.ensemble.fusion import aligned

# Added to probabilities: a forest gives 0 when no tree votes for a class, which would rule it out.
_FLOOR = 0.01
# L2 shrinkage towards equal weights, as a few validation people cannot rank models reliably.
_SHRINKAGE, _LIGHT_SHRINKAGE = 0.1, 0.03
# A base model with a smaller fraction of the total weight is not worth running.
_MIN_WEIGHT_FRACTION = 0.05
_STEPS_AT_ONCE = 1 << 18


def evidence(timelines: Sequence[Timeline], part: slice = slice(None)) -> np.ndarray:
    """The base models' log-probabilities, which are the inputs of stacking.

    Args:
        timelines: One for each model, of the same recording.
        part: The steps to take, of the timeline that has most.

    Returns:
        (step, class, model) values; 0 for a model with no prediction.
    """
    finest = max(timelines, key=len).steps(part)
    zeros = np.zeros_like(finest.probabilities)
    log_probs = [
        np.log(aligned(each, finest) + _FLOOR) if len(each) else zeros for each in timelines
    ]
    return np.stack(log_probs, axis=-1)


def fuse_weighted(
    weights: np.ndarray, members: Iterable[list[Timeline]], offset: np.ndarray | float = 0.0
) -> list[Timeline]:
    """The log-linear pool softmax(sum_m w_m log p_m + offset).

    Args:
        weights: (model,) weights.
        members: For each model, a timeline for each recording.
        offset: (class,) added to the logits.

    Returns:
        A timeline for each recording.
    """
    weights, shift = weights.astype(np.float32), np.asarray(offset, np.float32)

    def fused(timelines: Sequence[Timeline]) -> Timeline:
        finest = max(timelines, key=len)
        result = np.empty_like(finest.probabilities)
        for start in range(0, len(result), _STEPS_AT_ONCE):
            part = slice(start, start + _STEPS_AT_ONCE)
            result[part] = scipy.special.softmax(
                evidence(timelines, part) @ weights + shift, axis=1
            )
        return replace(finest, probabilities=result)

    return [fused(timelines) for timelines in zip(*members, strict=True)]


def fusion_weights(log_probs: np.ndarray, truth: np.ndarray) -> np.ndarray:
    """Maximum-likelihood stacking weights. Their sum is an inverse temperature, so they calibrate.

    Args:
        log_probs: (row, class, model), from `evidence`.
        truth: (row,) class indices.

    Returns:
        (model,) positive weights.

    Example:
        >>> accurate, constant = [[0.9, 0.1], [0.1, 0.9]], [[0.9, 0.1], [0.9, 0.1]]
        >>> weights = fusion_weights(np.log(np.dstack([accurate, constant])), np.array([0, 1]))
        >>> int(weights.argmax())
        0
    """
    return _fit_log_linear(
        log_probs, truth, np.ones(len(truth)), log_probs.shape[-1], _SHRINKAGE, 1e-3
    )


def balanced_weights(log_probs: np.ndarray, truth: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Class-balanced, sparse stacking weights, for out-of-fold predictions of many people.

    A class's total weight in the loss is the square root of its frequency, a compromise between
    accuracy and macro F1.

    Args:
        log_probs: (row, class, model), from `evidence`.
        truth: (row,) class indices.

    Returns:
        (model,) weights, of which some may be 0; and a (class,) offset to the logits, which is a
        multiple of the log class frequencies.
    """
    counts = np.maximum(np.bincount(truth, minlength=log_probs.shape[1]), 1)
    prior = np.log(counts) - np.log(counts).mean()
    with_prior = np.dstack([log_probs, np.broadcast_to(prior, log_probs.shape[:2])])
    coefficients = _fit_log_linear(
        with_prior, truth, counts[truth] ** -0.5, log_probs.shape[-1], _LIGHT_SHRINKAGE, 0
    )
    weights, prior_weight = coefficients[:-1], coefficients[-1]
    weights = np.where(weights >= _MIN_WEIGHT_FRACTION * weights.sum(), weights, 0)
    if not weights.any():  # No model is informative, but the ensemble must not be empty.
        weights = np.full(len(weights), 1e-3)
    return weights, prior_weight * prior


def _fit_log_linear(
    log_probs: np.ndarray,
    truth: np.ndarray,
    row_weight: np.ndarray,
    models: int,
    shrinkage: float,
    min_weight: float,
) -> np.ndarray:
    """Maximum-likelihood coefficients of the last axis of `log_probs`.

    The first `models` are shrunk towards their mean. Others are unpenalised, and may be negative.
    """
    log_probs, row_weight = log_probs.astype(np.float64), row_weight / row_weight.sum()
    others = log_probs.shape[-1] - models
    smoothing = 1 / (len(truth) + 2)
    targets = np.eye(log_probs.shape[1])[truth] * (1 - smoothing) + smoothing / log_probs.shape[1]

    def loss(weights: np.ndarray) -> tuple[float, np.ndarray]:
        predicted = scipy.special.log_softmax(log_probs @ weights, axis=1)
        deviation = np.pad(weights[:models] - weights[:models].mean(), (0, others))
        gradient = np.tensordot((np.exp(predicted) - targets) * row_weight[:, None], log_probs)
        value = -row_weight @ (targets * predicted).sum(axis=1)
        return value + shrinkage * deviation @ deviation, gradient + 2 * shrinkage * deviation

    start = np.pad(np.full(models, 1 / models), (0, others))
    bounds = [(min_weight, 4.0)] * models + [(-2.0, 2.0)] * others
    return scipy.optimize.minimize(loss, start, jac=True, bounds=bounds).x


def best_temperature(logits: np.ndarray, truth: np.ndarray) -> float:
    """The temperature T that maximises the likelihood of softmax(logits / T).

    Labels are smoothed as in Platt scaling, so that data with no mistake does not drive T to 0.

    Args:
        logits: (row, class) on held-out data.
        truth: (row,) class indices.

    Returns:
        T, between exp(-3) and exp(3). Above 1, the model was overconfident.

    Example:
        >>> round(best_temperature(np.tile([4.0, 0.0], (4, 1)), np.array([0, 0, 0, 1])), 1)
        4.5
    """
    smoothing = 1 / (len(truth) + 2)

    def loss(log_t: float) -> float:
        log_probs = scipy.special.log_softmax(logits / np.exp(log_t), axis=1)
        return (
            -(1 - smoothing) * log_probs[np.arange(len(truth)), truth].mean()
            - smoothing * log_probs.mean()
        )

    return float(np.exp(scipy.optimize.minimize_scalar(loss, bounds=(-3, 3), method="bounded").x))
