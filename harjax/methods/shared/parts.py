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
    judged: Sequence[Recording],
    weights: dict[str, Any],
    said: HeldOut,
) -> tuple[dict[str, Any], HeldOut]:
    """Adds a smoother, if the config has one, that suits what `fused` said of `judged`.

    `said` may go on to further recordings, which are only smoothed.
    """
    if config.smoothing is None:
        return weights, said
    smoother = fit_smoother(config.smoothing, train, judged, said["fused"][: len(judged)])
    smoothed = smoother.smooth_all(said["fused"])
    return weights | {"smoother": smoother._asdict()}, {"smoothed": smoothed} | said


def assembled(
    schema: Schema,
    fitted_parts: dict[str, FittedPart],
    weights: list[dict[str, Any]],
    held_out: Sequence[HeldOut],
    sessions: HeldOutSessions | None = None,
    **learnt: Any,
) -> tuple[Schema, Fitted]:
    """Each seed's `weights` have those of the `parts`, and under `blend` the say of each."""
    described = {
        name: {"config": config.model_dump(mode="json"), "schema": own.model_dump(mode="json")}
        for name, (config, own, _) in fitted_parts.items()
    }
    shares = [
        dict(zip(fitted_parts, own["blend"].round(3).tolist(), strict=True)) for own in weights
    ]
    records = {name: part.fitted.record for name, part in fitted_parts.items()}
    learnt = {"parts": records, "weights": shares, **learnt}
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
    """From timelines by models that had not been trained on the recordings."""
    found = [score(recordings, timelines, ScoreConfig()) for timelines in by_seed]
    keys = ("macro_f1", "accuracy")
    return estimate(source, recordings, {key: [each[key] for each in found] for key in keys})
