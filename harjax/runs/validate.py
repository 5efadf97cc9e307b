"""Reporting a run whose settings were edited and no longer match its weights."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from flax.errors import FlaxError

from harjax.data.recording import Recording
from harjax.data.timeline import Timeline
from harjax.errors import HarjaxError
from harjax.methods.method import Schema
from harjax.predictors.predictor import Predictor
from harjax.storage import damaged


def _mismatch(folder: Path, detail: str) -> HarjaxError:
    return damaged(
        folder, f"its weights do not fit its model.json and the run's run.json ({detail})"
    )


def check_classes(folder: Path, schema: Schema) -> None:
    """Checks that each base model of an ensemble has as many classes as the ensemble."""
    for name, part in schema.parts.items():
        classes = (part.get("schema") or {}).get("classes", schema.classes)
        if len(classes) != len(schema.classes):
            raise _mismatch(folder, f"{len(schema.classes)} classes, and {len(classes)} in {name}")


@contextmanager
def fitting_its_weights(folder: Path) -> Iterator[None]:
    """Turns Flax's error about a parameter's shape into one about the run folder."""
    try:
        yield
    except FlaxError as error:
        raise _mismatch(folder, str(error).partition(" (https")[0].rstrip(".")) from None


def guarded(predictor: Predictor, folder: Path) -> Predictor:
    """The predictor with shape checks. They run when it predicts, as Flax checks shapes then."""

    def model(recordings: Sequence[Recording]) -> Iterator[list[Timeline]]:
        with fitting_its_weights(folder):
            for timelines in predictor.model(recordings):
                widths = {each.probabilities.shape[1] for each in timelines}
                if unexpected := widths - {len(predictor.classes)}:
                    detail = f"{len(predictor.classes)} classes, and {unexpected.pop()} learnt"
                    raise _mismatch(folder, detail)
                yield timelines

    return replace(predictor, model=model)
