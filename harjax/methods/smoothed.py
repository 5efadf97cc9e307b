"""Fitting a smoother to any predictor."""

from collections.abc import Sequence
from itertools import product

import numpy as np

from harjax.data.recording import Recording, label_counts
from harjax.data.timeline import Timeline
from harjax.ensemble.calibration import best_temperature
from harjax.ensemble.smoothing import Smoother, transition_rates
from harjax.methods.method import SmoothingConfig
from harjax.metrics.scorer import step_truth
from harjax.metrics.scores import confusion_matrix, macro_f1

# How much of the training classes' frequencies a predictor may have taken up as its prior.
_PRIOR_POWERS = (0.0, 0.5, 1.0)


def fit_smoother(
    config: SmoothingConfig,
    train: Sequence[Recording],
    val: Sequence[Recording],
    timelines: Sequence[Timeline],
) -> Smoother:
    """Transitions come from `train`; the rest from the predictor's `timelines` of `val`."""
    classes = timelines[0].classes
    rates_hz = transition_rates(train, classes)
    log_prior = np.log(label_counts(train, classes).sum(axis=0) + 1.0)
    truth = np.concatenate(
        [step_truth(*pair, classes) for pair in zip(val, timelines, strict=True)]
    )

    def labelled(smoother: Smoother) -> np.ndarray:
        return np.vstack([each.probabilities for each in smoother.smooth_all(timelines)])[
            truth >= 0
        ]

    def f1(smoother: Smoother) -> float:
        named = labelled(smoother).argmax(axis=1)
        return round(macro_f1(confusion_matrix(truth[truth >= 0], named, len(classes))), 3)

    # Of equals the first wins, so they are in order from the one that smooths least.
    strengths = [*product(sorted(config.persistence), sorted(config.evidence_hz, reverse=True))]
    lookahead_s = np.inf if config.lookahead_s is None else config.lookahead_s
    candidates = [
        Smoother(rates_hz / persistence, evidence_hz, power * log_prior, lookahead_s=lookahead_s)
        for persistence, evidence_hz in [(1, np.inf)] * config.optional + strengths
        for power in _PRIOR_POWERS
    ]
    smoother = max(candidates, key=f1)
    # Smoothing may only be made less sure: a few long, correct bouts would argue for certainty.
    temperature = best_temperature(np.log(labelled(smoother) + 1e-30), truth[truth >= 0])
    return smoother._replace(temperature=max(temperature, 1.0))
