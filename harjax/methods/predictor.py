"""From a recording to a timeline."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import overload

from harjax.data.pieces import PIECE_VALUES, window_pieces
from harjax.data.preprocess import Preprocessor
from harjax.data.recording import Recording
from harjax.data.timeline import Timeline, joined
from harjax.data.windows import Window
from harjax.ensemble.fusion import fuse_members
from harjax.errors import HarjaxError, listed

Model = Callable[[Sequence[Recording]], Iterable[list[Timeline]]]
"""From preprocessed, unscaled recordings to their timelines, member by member."""


@dataclass(frozen=True, eq=False)
class Predictor:
    """A trained model with its preprocessing.

    Attributes:
        window: What one prediction reads; a shorter recording gets an empty timeline.
        is_local: Whether it reads nothing else, so that a long recording can go in pieces.
        fusion: From the members' timelines to the predictor's.
        facts: Numbers that describe the model, such as its count of parameters.
    """

    preprocessor: Preprocessor
    classes: tuple[str, ...]
    model: Model
    window: Window | None = None
    facts: dict[str, float] = field(default_factory=dict)
    is_local: bool = True
    fusion: Callable[[Iterable[list[Timeline]]], list[Timeline]] = fuse_members

    def __repr__(self) -> str:
        return f"Predictor(classes={self.classes}, channels={self.channels}, {self.rate_hz:g} Hz)"

    @property
    def channels(self) -> tuple[str, ...]:
        return self.preprocessor.channels

    @property
    def rate_hz(self) -> float:
        return self.preprocessor.rate_hz

    @property
    def min_duration_s(self) -> float:
        return self.window.length / self.rate_hz if self.window else 0.0

    @overload
    def predict(self, recordings: Recording) -> Timeline: ...

    @overload
    def predict(self, recordings: Sequence[Recording]) -> list[Timeline]: ...

    def predict(self, recordings: Recording | Sequence[Recording]) -> Timeline | list[Timeline]:
        """The timeline of a recording, or one for each of several.

        Channels, units and rate are matched to the model's. It is an error if no recording is
        long enough.
        """
        if isinstance(recordings, Recording):
            return self.predict([recordings])[0]
        self.preprocessor.warn_of_wrong_units(recordings)
        if self.window and self.is_local and sum(r.signal.size for r in recordings) > PIECE_VALUES:
            timelines = [self._in_pieces(each, self.window) for each in recordings]
            if not any(map(len, timelines)):
                raise too_short(recordings, self.min_duration_s, self.rate_hz)
            return timelines
        return self.fusion(self.members(recordings))

    def _in_pieces(self, recording: Recording, window: Window) -> Timeline:
        pieces = window_pieces(self.preprocessor, recording, window.length, window.predict_step)
        timelines = [self.fusion(self.model([piece]))[0] for piece in pieces]
        return joined(timelines, self.classes, recording.span_s)

    def members(self, recordings: Sequence[Recording]) -> Iterator[list[Timeline]]:
        """Each member's timelines, before fusion."""
        if not recordings:
            return
        for timelines in self.model([self.preprocessor.physical(each) for each in recordings]):
            if not any(map(len, timelines)):
                raise too_short(recordings, self.min_duration_s, self.rate_hz)
            # Resampling can move the last sample; the timeline must still cover the original.
            pairs = zip(timelines, recordings, strict=True)
            yield [replace(timeline, span_s=recording.span_s) for timeline, recording in pairs]


class TooShortError(HarjaxError):
    """No recording is long enough for the model."""


def too_short(recordings: Sequence[Recording], minimum_s: float, rate_hz: float) -> HarjaxError:
    return TooShortError(
        listed(dict.fromkeys(each.name for each in recordings), 3),
        f"the longest stretch without a gap lasts {max(r.duration_s for r in recordings):.3g} s, "
        f"and the minimum is one window of {minimum_s:.3g} s "
        f"({round(minimum_s * rate_hz)} samples at {rate_hz:g} Hz)",
        "Use longer recordings, check the time column, or train with a shorter window.length_s.",
    )
