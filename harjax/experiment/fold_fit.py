"""Fitting any method to one fold of raw recordings."""

from collections.abc import Callable, Sequence
from typing import Any

from harjax.data.memmap import each_of
from harjax.data.recording import Recording
from harjax.data.splits import Fold, with_validation
from harjax.decoding.smoothing import Smoother
from harjax.errors import HarjaxError
from harjax.methods import METHODS, changed, predictors_of
from harjax.methods.method import (
    Composer,
    Config,
    Fitted,
    Fusion,
    HeldOut,
    Method,
    OutOfFold,
    Schema,
)
from harjax.methods.shared.joining import for_selection, for_training, mark_joined_clips
from harjax.methods.shared.parts import estimate_from
from harjax.methods.shared.schemas import schema_of
from harjax.methods.shared.window_length import fitted_window
from harjax.predictors.fused import as_part
from harjax.predictors.predictor import Predictor
from harjax.predictors.smoothed import fit_smoother
from harjax.training.loop import Workspace

AddSoftLabels = Callable[[Sequence[Recording]], Sequence[Recording]]
"""Adds a teacher's soft labels to training recordings, after any clips among them are joined."""


def fit_fold(
    config: Config, fold: Fold, workspace: Workspace, add_soft_labels: AddSoftLabels = list
) -> tuple[Schema, Fitted]:
    """Fits the config's method, and its smoother, to one fold.

    Args:
        config: The method and its hyperparameters.
        fold: Raw recordings. Those of the test set are only checked for their channels and units.
        workspace: A folder for checkpoints.
        add_soft_labels: For distillation.

    Returns:
        The model's inputs and classes, and its weights for each seed.
    """
    method = METHODS[config.method]
    if isinstance(method, Composer):
        return method.fit(config, fold, workspace)
    if isinstance(method, Fusion):
        raise HarjaxError("method", "a fusion is made of saved runs", "Use `harjax fuse`.")
    schema = mark_joined_clips(config, schema_of(config, fold), fold.train)
    chosen = fitted_window(config, fold.train, schema.preprocessor.rate_hz)
    config, schema = changed(config, chosen), schema.model_copy(update={"chosen": chosen})
    if fold.val or not config.needs_held_out:
        return schema, _fit(method, config, schema, fold, workspace, add_soft_labels)
    # There is no validation set, so decoding is selected with a first model on an inner split.
    inner_fold = with_validation(fold, config.split)
    first = _fit(method, config, schema, inner_fold, workspace.within("first"), add_soft_labels)
    if first.failure:
        return schema, first._replace(weights=[])
    training_set, evaluation_set = (for_selection(config, schema, side) for side in inner_fold[:2])
    by_seed = [predictions_of(config, schema, each, evaluation_set) for each in first.weights]
    unsmoothed = config.model_copy(update={"smoothing": None})
    fitted = _fit(method, unsmoothed, schema, fold, workspace.within("all"), add_soft_labels)
    if config.smoothing:
        for weights, first_weights in zip(fitted.weights, first.weights, strict=False):
            weights["smoother"] = first_weights["smoother"]
    source = "a first model, which was not trained on what it was scored on"
    of_default = [next(iter(each.values())) for each in by_seed]
    learnt = {**fitted.learnt, "estimate": estimate_from(source, evaluation_set, of_default)}
    folds, in_second_fold = [training_set, evaluation_set], [1] * len(evaluation_set)
    out_of_fold = OutOfFold(folds, evaluation_set, in_second_fold, by_seed)
    return schema, fitted._replace(learnt=learnt, out_of_fold=out_of_fold)


def _fit(
    method: Method,
    config: Config,
    schema: Schema,
    fold: Fold,
    workspace: Workspace,
    add_soft_labels: AddSoftLabels,
) -> Fitted:
    physical = schema.preprocessor.physical
    train = each_of(add_soft_labels(for_training(config, schema, fold.train)), physical)
    val = for_selection(config, schema, fold.val) if config.joins_clips else fold.val
    fitted = method.fit(config, schema, train, each_of(val, physical), workspace)
    if config.smoothing:
        training_set, evaluation_set = (for_selection(config, schema, side) for side in fold[:2])
        for weights in fitted.weights:
            timelines = default_predictor(config, schema, weights).timelines(evaluation_set)
            smoother = fit_smoother(config.smoothing, training_set, evaluation_set, timelines)
            weights["smoother"] = smoother._asdict()
    return fitted


def default_predictor(config: Config, schema: Schema, weights: dict[str, Any]) -> Predictor:
    return next(iter(predictors_of(config, schema, weights).values()))


def predictions_of(
    config: Config, schema: Schema, weights: dict[str, Any], recordings: Sequence[Recording]
) -> HeldOut:
    """Each predictor's timelines of the recordings, the default's first."""
    named = predictors_of(config, schema, weights, remember=True)
    smoothed = named.pop("smoothed") if "smoother" in weights else None
    timelines = {name: as_part(each)(recordings) for name, each in named.items()}
    if smoothed and isinstance(smoothed.smoothing, Smoother):
        return {
            "smoothed": smoothed.smoothing.smooth_all(next(iter(timelines.values())))
        } | timelines
    return timelines
