"""What a fold's models take in and give out, learnt from its training recordings."""

import logging

from harjax.data.leakage import leaking_channels
from harjax.data.preprocess import Preprocessor
from harjax.data.recording import classes_of, label_counts
from harjax.data.splits import Fold
from harjax.decoding.decoder import find_background
from harjax.errors import HarjaxError, listed
from harjax.methods.config import Config
from harjax.methods.method import Schema
from harjax.predictors.check import warn_of
from harjax.predictors.units import require_one_scale

log = logging.getLogger(__name__)


def build_schema(config: Config, fold: Fold, is_part: bool = False) -> Schema:
    """Fits the classes and the preprocessing to a fold's training recordings.

    Args:
        is_part: Whether it is for a base model of an ensemble. Recordings are checked against the
            whole model, so a base model needs no profile and gives no warnings about them.
    """
    classes = classes_of(fold.train)
    if len(classes) < 2:
        raise HarjaxError(
            "the training people",
            f"they have only the class {classes[0]}",
            "Check the labels, or change the split.",
        )
    if unseen := [name for name in classes_of(fold.val + fold.test) if name not in classes]:
        log.warning(f"no training person has the class {listed(unseen)}, so it is never predicted")
    config.score.positive_in(classes)
    if not find_background(classes, config.data.background) and config.events.needs_curve:
        cause = "recall and false alarms are counted against a background, and no class is that"
        raise HarjaxError("events", cause, f"Give data.background, as one of {listed(classes)}.")
    preprocessor = Preprocessor.fit(fold.train, config.preprocess, profiled=not is_part)
    if config.ignores_orientation:
        preprocessor = preprocessor.for_any_orientation()
    if not is_part:  # This also finds a missing channel in the test files before the training.
        recordings = fold.train + fold.val + fold.test
        warn_of(require_one_scale(preprocessor, recordings, config.data.gain))
        for warning in leaking_channels(fold.train):
            log.warning(warning)
    if config.is_isotropic:
        preprocessor = preprocessor.isotropic()
    seconds = [1 / recording.rate_hz for recording in fold.train] @ label_counts(
        fold.train, classes
    )
    return Schema(classes=classes, preprocessor=preprocessor, labelled_s=seconds.round(3).tolist())
