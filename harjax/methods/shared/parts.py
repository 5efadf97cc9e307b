"""Assembling fitted base models into one fused model, and estimating its score without a test."""

from collections.abc import Sequence
from typing import Any

from harjax.data.recording import Recording, people_of
from harjax.data.sessions import Session
from harjax.data.timeline import Timeline
from harjax.methods.method import Config, Fitted, FittedPart, HeldOut, HeldOutSessions, Schema
from harjax.metrics.scorer import ScoreConfig, score
from harjax.predictors.smoothed import fit_smoother


def with_smoothing(
    config: Config,
    train: Sequence[Recording],
    evaluation_set: Sequence[Recording],
    weights: dict[str, Any],
    out_of_fold: HeldOut,
) -> tuple[dict[str, Any], HeldOut]:
    """Fits a smoother, if the config has one, to the out-of-fold predictions of `fused`.

    Args:
        train: The recordings from which transitions are counted.
        evaluation_set: The labelled recordings on which the smoother is tuned.
        weights: The model's weights.
        out_of_fold: Timelines by predictor. Any after those of `evaluation_set` are only smoothed.

    Returns:
        The weights with `smoother`, and the predictions with `smoothed`.
    """
    if config.smoothing is None:
        return weights, out_of_fold
    smoother = fit_smoother(
        config.smoothing, train, evaluation_set, out_of_fold["fused"][: len(evaluation_set)]
    )
    smoothed = smoother.smooth_all(out_of_fold["fused"])
    return weights | {"smoother": smoother._asdict()}, {"smoothed": smoothed} | out_of_fold


def assembled(
    schema: Schema,
    fitted_parts: dict[str, FittedPart],
    weights: list[dict[str, Any]],
    held_out: Sequence[HeldOut],
    sessions: HeldOutSessions | None = None,
    **learnt: Any,
) -> tuple[Schema, Fitted]:
    """The schema and result of an ensemble of base models.

    Args:
        weights: For each seed, the base models' under `parts`, and their ensemble weights under
            `blend`.
        held_out: For each seed, its out-of-fold predictions.
        learnt: Further entries for history.json.
    """
    described = {
        name: {"config": config.model_dump(mode="json"), "schema": inputs.model_dump(mode="json")}
        for name, (config, inputs, _) in fitted_parts.items()
    }
    ensemble_weights = [
        dict(zip(fitted_parts, seed["blend"].round(3).tolist(), strict=True)) for seed in weights
    ]
    records = {name: part.fitted.record for name, part in fitted_parts.items()}
    learnt = {"parts": records, "weights": ensemble_weights, **learnt}
    fitted = Fitted(weights, learnt=learnt, held_out=held_out, sessions=sessions)
    return schema.model_copy(update={"parts": described}), fitted


def estimate(
    source: str, recordings: Sequence[Recording], scores: dict[str, list[float]]
) -> dict[str, Any]:
    """The entry `estimate` of history.json. Each score has a value for each seed."""
    sessions = [each for each in recordings if isinstance(each, Session)]
    if sessions:
        source += ", on clips joined into sessions"
    clips = [clip for each in sessions for clip, _, _ in each.sources]
    return {"source": source, "people": list(people_of([*recordings, *clips])), "scores": scores}


def estimate_from(
    source: str, recordings: Sequence[Recording], by_seed: Sequence[Sequence[Timeline]]
) -> dict[str, Any]:
    """`estimate`, from each seed's out-of-fold timelines of the recordings."""
    scores = [score(recordings, timelines, ScoreConfig()) for timelines in by_seed]
    keys = ("macro_f1", "accuracy")
    return estimate(source, recordings, {key: [each[key] for each in scores] for key in keys})
