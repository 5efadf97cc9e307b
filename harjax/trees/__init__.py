"""C4.5 and boosting in NumPy, with scikit-learn estimators over them. No JAX.

The estimators are imported on first use, so that predicting does not wait for scikit-learn.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from harjax.trees.estimators import (
        AdaBoostM1Classifier,
        AdaBoostMHClassifier,
        C45Classifier,
        ConfAdaBoostClassifier,
        QuinlanAdaBoostClassifier,
        SAMMEClassifier,
    )

__all__ = [
    "AdaBoostM1Classifier",
    "AdaBoostMHClassifier",
    "C45Classifier",
    "ConfAdaBoostClassifier",
    "QuinlanAdaBoostClassifier",
    "SAMMEClassifier",
]


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module("harjax.trees.estimators"), name)
