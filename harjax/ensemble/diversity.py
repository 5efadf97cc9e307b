"""How alike the members of an ensemble are. For both measures 1 means identical."""

from collections.abc import Iterable

import numpy as np


def q_statistic(correct: np.ndarray) -> float:
    """ConvBoost Eq. 5 to 7: Yule's Q, averaged over all ordered pairs, self-pairs included.

    `correct` is (member, example). Q is 0/0 for a pair in which one member is always right or
    always wrong; such a pair counts as 1 if the two agree throughout, and as 0 otherwise.
    """
    right = np.asarray(correct, np.float64)
    n11 = right @ right.T
    n10 = right.sum(axis=1)[:, None] - n11
    n01 = n10.T
    n00 = right.shape[1] - n11 - n10 - n01
    alike, unlike = n11 * n00, n01 * n10
    undefined = (n10 + n01 == 0).astype(np.float64)
    return float(
        np.divide(alike - unlike, alike + unlike, undefined, where=alike + unlike > 0).mean()
    )


def cosine_similarity(parameters: Iterable[np.ndarray]) -> float:
    """The cosine between members' flattened parameters, averaged over pairs as Q is.

    Each array is (member, ...).
    """
    flat = (np.asarray(leaf, np.float64).reshape(len(leaf), -1) for leaf in parameters)
    products = np.sum([leaf @ leaf.T for leaf in flat], axis=0)
    norms = np.sqrt(np.diag(products))
    return float((products / np.outer(norms, norms)).mean())
