"""Temperature scaling (Guo et al. 2017)."""

import numpy as np
import scipy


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
