"""Any predictor with a smoother, and the fitting of that."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import product

import numpy as np
from pydantic import Field, NonNegativeFloat, PositiveFloat

from harjax.data.recording import Recording, label_counts
from harjax.data.timeline import Timeline
from harjax.ensemble.smoothing import Smoother, transition_rates
from harjax.ensemble.temperature import best_temperature
from harjax.metrics.scorer import step_truth
from harjax.metrics.scores import confusion_matrix, macro_f1
from harjax.predictors.predictor import Predictor
from harjax.settings import Many, Section

# How much of the training classes' frequencies a predictor may have taken up as its prior.
_PRIOR_POWERS = (0.0, 0.5, 1.0)


class SmoothingConfig(Section):
    evidence_hz: Many[PositiveFloat] = Field(default=(0.5, 1, 2, 4, 8, 16), min_length=1)
    """Independent predictions that a second is worth; fewer smooths more. Validation chooses."""
    persistence: Many[PositiveFloat] = Field(default=(1,), min_length=1)
    """How many times longer an activity lasts than in the training labels: those to try."""
    optional: bool = False
    """Also try not smoothing at all."""
    lookahead_s: NonNegativeFloat | None = None
    """Smooth each prediction with only this much of what follows, so that it can be live.
    Unset: with the whole recording."""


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


def smoothed(predictor: Predictor, smoother: Smoother) -> Predictor:
    future = predictor.future
    if np.isinf(smoother.lookahead_s):
        future = "smoothing looks at the whole recording, with no smoothing.lookahead_s"
    result = replace(predictor, smoothing=smoother, future=future)
    is_whole = predictor.graph and predictor.graph.step and not result.needs_future
    return result if is_whole else replace(result, graph=None)
