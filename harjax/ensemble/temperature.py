"""Temperature scaling (Guo et al. 2017)."""

import numpy as np
import scipy


def best_temperature(logits: np.ndarray, truth: np.ndarray) -> float:
    """The T for which softmax((row, class) logits / T) gives the truth most likelihood.

    Targets are softened by one imagined mistake, as in Platt's method, so that rows without any
    do not drive T to 0.
    """
    doubt = 1 / (len(truth) + 2)

    def loss(log_t: float) -> float:
        logs = scipy.special.log_softmax(logits / np.exp(log_t), axis=1)
        return -(1 - doubt) * logs[np.arange(len(truth)), truth].mean() - doubt * logs.mean()

    return float(np.exp(scipy.optimize.minimize_scalar(loss, bounds=(-3, 3), method="bounded").x))
