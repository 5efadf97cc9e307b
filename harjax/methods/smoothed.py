"""Fitting a smoother to any predictor."""

from collections.abc import Sequence
from itertools import product

import numpy as np

from harjax.data.recording import Recording
from harjax.data.timeline import Timeline
from harjax.ensemble.calibration import best_temperature
from harjax.ensemble.smoothing import Smoother, transition_rates
from harjax.methods.method import SmoothingConfig
from harjax.metrics.scorer import labelled_steps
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
    counts = sum(
        np.bincount(each.labels_in(classes) + 1, minlength=len(classes) + 1) for each in train
    )
    log_prior = np.log(np.asarray(counts)[1:] + 1.0)
    trials = []
    for evidence_hz, power in product(config.evidence_hz, _PRIOR_POWERS):
        smoother = Smoother(rates_hz, evidence_hz, power * log_prior)
        smooth = [smoother.smooth(each) for each in timelines]
        logs, truth = labelled_steps(val, smooth, [np.log(t.probabilities + 1e-30) for t in smooth])
        f1 = macro_f1(confusion_matrix(truth, logs.argmax(axis=1), len(classes)))
        # Of equals, the one that smooths least.
        trials.append((round(f1, 3), evidence_hz, -power, smoother, logs, truth))
    *_, smoother, logs, truth = max(trials, key=lambda trial: trial[:3])
    # Smoothing may only be made less sure: a few long, correct bouts would argue for certainty.
    return smoother._replace(temperature=max(best_temperature(logs, truth), 1.0))
