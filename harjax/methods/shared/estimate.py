"""What can be said of a model's score without test people."""

from collections.abc import Sequence
from typing import Any

from harjax.data.recording import Recording, people_of
from harjax.data.sessions import Session
from harjax.data.timeline import Timeline
from harjax.metrics.scorer import ScoreConfig, score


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
