"""Fitting any method to recordings as they were read."""

import logging
from collections.abc import Sequence
from typing import Any

from harjax.boosters.transformations import TransformationsConfig
from harjax.data.preprocess import Preprocessor
from harjax.data.recording import classes_of
from harjax.data.splits import Fold
from harjax.data.timeline import Timeline
from harjax.ensemble.blending import blend
from harjax.errors import HarjaxError, listed
from harjax.methods import METHODS, parse_config, predictors_of
from harjax.methods.fused import as_part, fit_blend
from harjax.methods.method import Config, Fitted, Piece, Schema
from harjax.methods.predictor import Predictor
from harjax.methods.smoothed import fit_smoother
from harjax.training.loop import Workspace

log = logging.getLogger(__name__)


def fit_fold(config: Config, fold: Fold, workspace: Workspace) -> tuple[Schema, Fitted]:
    """The test recordings are only checked for their channels and units."""
    schema, method = schema_of(config, fold), METHODS[config.method]
    if method.plan:
        parts, learnt = method.plan(config, schema, fold)
        configs = {
            name: parse_config(settings, f"the part {name}") for name, settings in parts.items()
        }
        pieces: dict[str, Piece] = {}
        for name, part in configs.items():
            log.info(f"part {len(pieces) + 1} of {len(parts)}: {name}")
            pieces[name] = Piece(
                part, *fit_fold(part, fold._replace(test=[]), workspace.within(name))
            )
        schema, fitted = assembled(config, schema, pieces, fold)
        return schema, fitted._replace(learnt={**fitted.learnt, **learnt})
    assert method.fit
    train, val = ([schema.preprocessor.physical(each) for each in side] for side in fold[:2])
    fitted = method.fit(config, schema, train, val, workspace)
    for weights in fitted.weights if config.smoothing else ():
        timelines = default_predictor(config, schema, weights).timelines(fold.val)
        weights |= _smoother(config, fold, timelines)
    return schema, fitted


def assembled(
    config: Config, schema: Schema, pieces: dict[str, Piece], fold: Fold
) -> tuple[Schema, Fitted]:
    """Weighs fitted parts on the validation people. One that diverged at once is left out."""
    usable = {name: piece for name, piece in pieces.items() if piece.fitted.weights}
    for name, (_, _, fitted) in pieces.items():
        if fitted.failure and not usable:
            return schema, fitted
        if fitted.failure:
            log.warning(
                f"the part {name} broke off: {fitted.failure.place}: {fitted.failure.cause}"
            )
    weights, shares = [], []
    for index in range(len(config.seeds)):
        parts = {name: piece.fitted.weights[index] for name, piece in usable.items()}
        members = [
            as_part(default_predictor(*usable[name][:2], own))(fold.val)
            for name, own in parts.items()
        ]
        found = fit_blend(fold.val, members)
        weights.append(
            {"parts": parts, "blend": found} | _smoother(config, fold, blend(found, members))
        )
        shares.append(dict(zip(parts, found.round(3).tolist(), strict=True)))
    described = {
        name: {"config": part.model_dump(mode="json"), "schema": own.model_dump(mode="json")}
        for name, (part, own, _) in usable.items()
    }
    learnt = {
        "parts": {name: piece.fitted.record for name, piece in usable.items()},
        "weights": shares,
    }
    return schema.model_copy(update={"parts": described}), Fitted(weights, learnt=learnt)


def default_predictor(config: Config, schema: Schema, weights: dict[str, Any]) -> Predictor:
    return next(iter(predictors_of(config, schema, weights).values()))


def _smoother(config: Config, fold: Fold, timelines: Sequence[Timeline]) -> dict[str, Any]:
    if config.smoothing is None:
        return {}
    return {"smoother": fit_smoother(config.smoothing, fold.train, fold.val, timelines)._asdict()}


def schema_of(config: Config, fold: Fold) -> Schema:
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
    preprocessor = Preprocessor.fit(fold.train, config.preprocess)
    # This also finds a missing channel in the test files now, and not after the training.
    preprocessor.warn_of_wrong_units(fold.train + fold.val + fold.test)
    boosters = getattr(config, "boosters", TransformationsConfig())
    if boosters.transforms and not preprocessor.sensors.triples:
        log.warning(
            f"{listed(preprocessor.channels)} form no three-axis sensor, so swap_xy, revert_axes, "
            "amplitude and rotation do nothing. Name them like acc_x with data.rename."
        )
    if boosters.swap_xy or boosters.revert_axes:
        preprocessor = preprocessor.isotropic()
    return Schema(classes=classes, preprocessor=preprocessor)
