"""Joining clips into sessions before anything is fitted: the rules of `train.join_clips`."""

import logging
from collections.abc import Sequence

from harjax.data.recording import Recording
from harjax.data.sessions import are_clips, arrangements_for, simulated_sessions
from harjax.methods.config import Config
from harjax.methods.method import Schema

log = logging.getLogger(__name__)


def join_clips(
    config: Config, schema: Schema, clips: Sequence[Recording], arrangements: int = 1
) -> list[Recording]:
    """Each person's clips as simulated sessions, in the model's channels and units."""
    return simulated_sessions(clips, schema.preprocessor, arrangements, config.data.background)


def trains_on_sessions(config: Config, recordings: Sequence[Recording]) -> bool:
    """Whether these training recordings are clips that the method is to learn joined."""
    return config.joins_clips and are_clips(recordings)


def selects_on_sessions(config: Config, recordings: Sequence[Recording]) -> bool:
    """Whether these are clips that must be joined before smoothing or weights are fitted to them.

    That holds even for a method that trains on the clips as they are.
    """
    return config.train.join_clips is not False and are_clips(recordings)


def join_for_training(
    config: Config, schema: Schema, recordings: Sequence[Recording]
) -> list[Recording]:
    """The recordings, as sessions in several arrangements if `trains_on_sessions`."""
    if not trains_on_sessions(config, recordings):
        return list(recordings)
    return join_clips(config, schema, recordings, arrangements_for(recordings))


def join_for_selection(
    config: Config, schema: Schema, recordings: Sequence[Recording]
) -> list[Recording]:
    """The recordings, as sessions if `selects_on_sessions`."""
    if not selects_on_sessions(config, recordings):
        return list(recordings)
    return join_clips(config, schema, recordings)


def mark_joined_clips(config: Config, schema: Schema, train: Sequence[Recording]) -> Schema:
    """Sets `joined_clips` if these will be joined."""
    is_used = config.joins_clips or config.smoothing is not None
    if is_used and selects_on_sessions(config, train):
        log.info(
            "the training recordings hold one activity each, so they are joined into sessions "
            "in which it changes (see train.join_clips)"
        )
        return schema.model_copy(update={"joined_clips": True})
    return schema
