"""Diversity of an ensemble's members. For both measures, 1 means identical members."""

from collections.abc import Iterable

import numpy as np


def q_statistic(both_right: np.ndarray, examples: int) -> float:
    """Yule's Q, averaged over all ordered pairs, self-pairs included (ConvBoost Eq. 5 to 7).

    Q = (N11 N00 - N01 N10) / (N11 N00 + N01 N10). It is 0/0 if one member is always right or always
    wrong; such a pair counts as 1 if the two agree throughout, and as 0 otherwise.

    Args:
        both_right: (member, member) counts of the examples that both classify correctly.
        examples: The number of examples.

    Returns:
        The mean Q, from -1 to 1.

    Example:
        >>> q_statistic(np.array([[2, 1], [1, 2]]), examples=4)  # Independent errors.
        0.5
    """
    n11 = np.asarray(both_right, np.float64)
    n10 = np.diag(n11)[:, None] - n11
    n01 = n10.T
    n00 = examples - n11 - n10 - n01
    concordant, discordant = n11 * n00, n01 * n10
    fallback = (n10 + n01 == 0).astype(np.float64)
    total = concordant + discordant
    return float(np.divide(concordant - discordant, total, out=fallback, where=total > 0).mean())


def cosine_similarity(parameters: Iterable[np.ndarray]) -> float:
    """Cosine similarity of members' flattened parameters, averaged over pairs as Q is.

    Args:
        parameters: The leaves of the members' parameters, each (member, ...).

    Returns:
        The mean cosine, from -1 to 1.

    Example:
        >>> cosine_similarity([np.eye(2)])  # Two orthogonal members.
        0.5
    """
    flat = (np.asarray(leaf, np.float64).reshape(len(leaf), -1) for leaf in parameters)
    products = np.sum([leaf @ leaf.T for leaf in flat], axis=0)
    norms = np.sqrt(np.diag(products))
    return float((products / np.outer(norms, norms)).mean())
