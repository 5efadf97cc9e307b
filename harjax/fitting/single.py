"""Fitting a method that is no stack."""

import logging
from collections.abc import Sequence

from harjax.data.memmap import each_of
from harjax.data.recording import Recording, classes_of
from harjax.data.splits import Fold, with_validation
from harjax.fitting.choices import choose_settings
from harjax.fitting.clips import join_for_selection, join_for_training, mark_joined_clips
from harjax.fitting.out_of_fold import OutOfFold
from harjax.fitting.result import FitResult
from harjax.fitting.schema import build_schema
from harjax.methods import find_method, merge_config
from harjax.methods.config import Config
from harjax.methods.method import Objects, Schema
from harjax.methods.model import Model
from harjax.training.loop import Workspace

log = logging.getLogger(__name__)

_FIRST_MODEL = "a first model, which was not trained on what it was scored on"


def fit_single(config: Config, fold: Fold, objects: Objects, workspace: Workspace) -> FitResult:
    """Fits each seed's model, with no decoder yet. The arguments are those of `fit`.

    Returns:
        With an `out_of_fold` if the config has a decoder to fit. On validation people it has no
        timelines yet, as the models themselves can predict those.
    """
    chosen = choose_settings(config, fold)
    config = merge_config(config, chosen)
    schema = mark_joined_clips(config, build_schema(config, fold), fold.train)
    if not fold.val and config.needs_held_out:
        return _fit_twice(config, schema, fold, objects, workspace).with_chosen(chosen)
    result = _join_and_train(config, schema, fold, objects, workspace).with_chosen(chosen)
    has_decoder = config.needs_held_out or config.unknown
    if not has_decoder or not classes_of(fold.val) or config.learns_from_validation:
        return result
    train, val = (join_for_selection(config, schema, side) for side in (fold.train, fold.val))
    held_out = OutOfFold.for_validation(train, val)
    return result._replace(out_of_fold=dict.fromkeys(result.models, held_out))


def _fit_twice(
    config: Config, schema: Schema, fold: Fold, objects: Objects, workspace: Workspace
) -> FitResult:
    """With no validation people, a first model holds some out for the decoders."""
    inner = with_validation(fold, config.split)
    log.info(
        "nobody validates, so a first model is trained with some data held out, to fit decoding"
    )
    first = _join_and_train(config, schema, inner, objects, workspace.within("first"))
    if first.failure:
        return first._replace(models={})
    train, val = (join_for_selection(config, schema, side) for side in (inner.train, inner.val))
    held_out = OutOfFold({}, dict.fromkeys(val, 1), [train, val], train, _FIRST_MODEL)
    out_of_fold = {seed: held_out.predicted_by(model) for seed, model in first.models.items()}
    result = _join_and_train(config, schema, fold, objects, workspace.within("all"))
    return result._replace(out_of_fold=out_of_fold)


def _join_and_train(
    config: Config, schema: Schema, fold: Fold, objects: Objects, workspace: Workspace
) -> FitResult:
    train = join_for_training(config, schema, fold.train)
    if relabel := find_method(config).relabel:
        train = relabel(config, schema, objects, train)
    val = join_for_selection(config, schema, fold.val) if config.joins_clips else fold.val
    train, val = (each_of(side, schema.preprocessor.physical) for side in (train, val))
    return train_method(config, schema, train, val, objects, workspace)


def train_method(
    config: Config,
    schema: Schema,
    train: Sequence[Recording],
    val: Sequence[Recording],
    objects: Objects,
    workspace: Workspace,
) -> FitResult:
    """Calls the method's own `fit` on preprocessed recordings, and makes models of its weights."""
    fitted = find_method(config, objects).fit(config, schema, train, val, workspace)
    models = {
        seed: Model(config.for_seed(seed), schema, weights, objects=objects.for_predicting())
        for seed, weights in zip(config.seeds, fitted.weights, strict=not fitted.failure)
    }
    history = {"members": list(fitted.members), "epochs": list(fitted.history), **fitted.learnt}
    return FitResult(schema, models, history, failure=fitted.failure)
