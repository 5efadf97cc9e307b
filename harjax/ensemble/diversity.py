"""How alike the members of an ensemble are. For both measures 1 means identical."""

from collections.abc import Iterable

import numpy as np


def q_statistic(both_right: np.ndarray, examples: int) -> float:
    """ConvBoost Eq. 5 to 7: Yule's Q, averaged over all ordered pairs, self-pairs included.

    `both_right` is (member, member) counts. Q is 0/0 for a pair in which one member is always right
    or always wrong; such a pair counts as 1 if the two agree throughout, and as 0 otherwise.
    """
    n11 = np.asarray(both_right, np.float64)
    n10 = np.diag(n11)[:, None] - n11
    n01 = n10.T
    n00 = examples - n11 - n10 - n01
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
