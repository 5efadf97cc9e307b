"""C4.5 and boosting in NumPy, with scikit-learn estimators over them. No JAX."""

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
