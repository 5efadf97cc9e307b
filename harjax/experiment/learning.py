"""Fitting any method to one fold, whose recordings are as they were read."""

from typing import Any

from harjax.data.holding import with_validation
from harjax.data.keeping import each_of
from harjax.data.splits import Fold
from harjax.errors import HarjaxError
from harjax.methods import METHODS, predictors_of
from harjax.methods.method import Composer, Config, Fitted, Fusion, Method, Schema
from harjax.methods.shared.estimate import estimate_from
from harjax.methods.shared.schemas import schema_of
from harjax.predictors.predictor import Predictor
from harjax.predictors.smoothed import fit_smoother
from harjax.training.loop import Workspace


def fit_fold(config: Config, fold: Fold, workspace: Workspace) -> tuple[Schema, Fitted]:
    """The test recordings are only checked for their channels and units."""
    method = METHODS[config.method]
    if isinstance(method, Composer):
        return method.fit(config, fold, workspace)
    if isinstance(method, Fusion):
        raise HarjaxError("method", "a fusion is made of saved runs", "Use `harjax fuse`.")
    schema = schema_of(config, fold)
    if fold.val or not config.smoothing:
        return schema, _fit(method, config, schema, fold, workspace)
    # Trained on everyone, it has nobody to choose its smoothing on, so a first model does that.
    trying = with_validation(fold, config.split)
    first = _fit(method, config, schema, trying, workspace.within("first"))
    if first.failure:
        return schema, first._replace(weights=[])
    said = [default_predictor(config, schema, own).timelines(trying.val) for own in first.weights]
    fitted = _fit(
        method, config.model_copy(update={"smoothing": None}), schema, fold, workspace.within("all")
    )
    for own, earlier in zip(fitted.weights, first.weights, strict=False):
        own["smoother"] = earlier["smoother"]
    source = "a first model, which was not trained on what it was scored on"
    learnt = {**fitted.learnt, "estimate": estimate_from(source, trying.val, said)}
    return schema, fitted._replace(learnt=learnt)


def _fit(
    method: Method, config: Config, schema: Schema, fold: Fold, workspace: Workspace
) -> Fitted:
    train, val = (each_of(side, schema.preprocessor.physical) for side in fold[:2])
    fitted = method.fit(config, schema, train, val, workspace)
    if config.smoothing:
        for weights in fitted.weights:
            timelines = default_predictor(config, schema, weights).timelines(fold.val)
            smoother = fit_smoother(config.smoothing, fold.train, fold.val, timelines)
            weights["smoother"] = smoother._asdict()
    return fitted


def default_predictor(config: Config, schema: Schema, weights: dict[str, Any]) -> Predictor:
    return next(iter(predictors_of(config, schema, weights).values()))
