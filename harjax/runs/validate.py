"""Telling a run whose settings were edited, and no longer fit its weights, from a fault of ours."""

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


def _misfit(folder: Path, how: str) -> HarjaxError:
    return damaged(folder, f"its weights do not fit its model.json and the run's run.json ({how})")


def check_classes(folder: Path, schema: Schema) -> None:
    """A fused model's parts each have the classes written again."""
    for name, part in schema.parts.items():
        classes = (part.get("schema") or {}).get("classes", schema.classes)
        if len(classes) != len(schema.classes):
            raise _misfit(folder, f"{len(schema.classes)} classes, and {len(classes)} in {name}")


@contextmanager
def fitting_its_weights(folder: Path) -> Iterator[None]:
    """Flax compares each parameter's shape with the one that the settings give."""
    try:
        yield
    except FlaxError as error:
        raise _misfit(folder, str(error).partition(" (https")[0].rstrip(".")) from None


def guarded(predictor: Predictor, folder: Path) -> Predictor:
    """Shapes are first compared when a model runs, so that is where this looks."""

    def model(recordings: Sequence[Recording]) -> Iterator[list[Timeline]]:
        with fitting_its_weights(folder):
            for timelines in predictor.model(recordings):
                widths = {each.probabilities.shape[1] for each in timelines}
                if odd := widths - {len(predictor.classes)}:
                    raise _misfit(
                        folder, f"{len(predictor.classes)} classes, and {odd.pop()} learnt"
                    )
                yield timelines

    return replace(predictor, model=model)
