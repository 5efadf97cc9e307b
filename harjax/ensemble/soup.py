"""Compressing an ensemble into one network."""

from typing import Any

import jax


def soup(members: Any) -> Any:
    """ConvBoost section 4.5.2: the mean of (member, ...) parameters, as one member."""
    return jax.tree.map(lambda leaf: leaf.mean(axis=0, keepdims=True), members)
