"""Putting fitted parts together as one fused model."""

from collections.abc import Sequence
from typing import Any

from harjax.data.recording import Recording
from harjax.methods.method import Config, Fitted, HeldOut, Piece, Schema
from harjax.methods.smoothed import fit_smoother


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
    pieces: dict[str, Piece],
    weights: list[dict[str, Any]],
    held_out: Sequence[HeldOut],
    **learnt: Any,
) -> tuple[Schema, Fitted]:
    """Each seed's `weights` have those of the `parts`, and their `blend`."""
    described = {
        name: {"config": config.model_dump(mode="json"), "schema": own.model_dump(mode="json")}
        for name, (config, own, _) in pieces.items()
    }
    shares = [dict(zip(pieces, own["blend"].round(3).tolist(), strict=True)) for own in weights]
    records = {name: piece.fitted.record for name, piece in pieces.items()}
    learnt = {"parts": records, "weights": shares, **learnt}
    fitted = Fitted(weights, learnt=learnt, held_out=held_out)
    return schema.model_copy(update={"parts": described}), fitted
