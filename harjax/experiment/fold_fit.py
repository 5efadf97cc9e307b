"""Fitting any method to one fold, whose recordings are as they were read."""

from collections.abc import Callable, Sequence
from typing import Any

from harjax.data.memmap import each_of
from harjax.data.recording import Recording
from harjax.data.splits import Fold, with_validation
from harjax.errors import HarjaxError
from harjax.methods import METHODS, predictors_of
from harjax.methods.method import Composer, Config, Fitted, Fusion, Method, Schema
from harjax.methods.shared.joining import for_selection, for_training, mark_joined_clips
from harjax.methods.shared.parts import estimate_from
from harjax.methods.shared.schemas import schema_of
from harjax.predictors.predictor import Predictor
from harjax.predictors.smoothed import fit_smoother
from harjax.training.loop import Workspace

Teach = Callable[[Sequence[Recording]], Sequence[Recording]]
"""Gives training recordings a teacher's soft labels, once any clips among them are joined."""


def fit_fold(
    config: Config, fold: Fold, workspace: Workspace, teach: Teach = list
) -> tuple[Schema, Fitted]:
    """The test recordings are only checked for their channels and units."""
    method = METHODS[config.method]
    if isinstance(method, Composer):
        return method.fit(config, fold, workspace)
    if isinstance(method, Fusion):
        raise HarjaxError("method", "a fusion is made of saved runs", "Use `harjax fuse`.")
    schema = mark_joined_clips(config, schema_of(config, fold), fold.train)
    if fold.val or not config.smoothing:
        return schema, _fit(method, config, schema, fold, workspace, teach)
    # Trained on everyone, it has nobody to choose its smoothing on, so a first model does that.
    trying = with_validation(fold, config.split)
    first = _fit(method, config, schema, trying, workspace.within("first"), teach)
    if first.failure:
        return schema, first._replace(weights=[])
    judged = for_selection(config, schema, trying.val)
    said = [default_predictor(config, schema, own).timelines(judged) for own in first.weights]
    unsmoothed = config.model_copy(update={"smoothing": None})
    fitted = _fit(method, unsmoothed, schema, fold, workspace.within("all"), teach)
    for own, earlier in zip(fitted.weights, first.weights, strict=False):
        own["smoother"] = earlier["smoother"]
    source = "a first model, which was not trained on what it was scored on"
    learnt = {**fitted.learnt, "estimate": estimate_from(source, judged, said)}
    return schema, fitted._replace(learnt=learnt)


def _fit(
    method: Method, config: Config, schema: Schema, fold: Fold, workspace: Workspace, teach: Teach
) -> Fitted:
    physical = schema.preprocessor.physical
    train = each_of(teach(for_training(config, schema, fold.train)), physical)
    val = for_selection(config, schema, fold.val) if config.joins_clips else fold.val
    fitted = method.fit(config, schema, train, each_of(val, physical), workspace)
    if config.smoothing:
        counted, judged = (for_selection(config, schema, side) for side in fold[:2])
        for weights in fitted.weights:
            timelines = default_predictor(config, schema, weights).timelines(judged)
            smoother = fit_smoother(config.smoothing, counted, judged, timelines)
            weights["smoother"] = smoother._asdict()
    return fitted


def default_predictor(config: Config, schema: Schema, weights: dict[str, Any]) -> Predictor:
    return next(iter(predictors_of(config, schema, weights).values()))
