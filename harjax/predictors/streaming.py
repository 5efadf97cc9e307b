"""Labelling a signal as it arrives, with the result that the whole recording would get."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from harjax.data.chunking import Cutter
from harjax.data.preprocess import Preprocessor
from harjax.data.recording import Recording
from harjax.data.timeline import Timeline, joined
from harjax.data.windows import Window
from harjax.decoding.smoothing import Smoother
from harjax.ensemble.fusion import aligned
from harjax.errors import HarjaxError, listed
from harjax.predictors.check import Finding, Monitor


class Feed(Protocol):
    """From a (time, channel) block of raw samples, and whether it is the last, to new predictions.

    `latency_s` is the most signal after a prediction's own time that it waits for.
    """

    step_s: float

    @property
    def latency_s(self) -> float: ...

    def __call__(self, block: np.ndarray, last: bool) -> Timeline: ...


class LiveStream:
    """One continuous recording in progress. `Predictor.stream` makes it.

    Attributes:
        findings: How it has differed from the training data so far. Each is also logged, once.
    """

    def __init__(
        self, feed: Feed, like: Recording, check: Callable[[Sequence[Recording]], list[Finding]]
    ) -> None:
        self._feed, self._like, self._samples, self._closed = feed, like, 0, False
        self._monitor = Monitor(like, check)
        self.findings = self._monitor.findings

    @property
    def latency_s(self) -> float:
        """A prediction for time t comes at the latest with the sample at t plus this."""
        return self._feed.latency_s

    def push(self, samples: ArrayLike) -> Timeline:
        """Takes any number of (time, channel) samples, and returns the new predictions."""
        channels, place = self._like.channels, f"the stream, after sample {self._samples}"
        try:
            block = np.array(samples, np.float32, ndmin=2)
        except (TypeError, ValueError):
            raise HarjaxError(place, "the samples are not numbers", "Give an array.") from None
        if block.size and block.shape[1:] != (len(channels),):
            cause = f"samples of shape {block.shape} are not (time, {len(channels)})"
            raise HarjaxError(place, cause, f"Give a column each for {listed(channels)}.")
        if not np.isfinite(block).all():
            remedy = "Fill a short hole; after a long one, start a new stream."
            raise HarjaxError(place, "a value is missing or infinite", remedy)
        return self._advance(block.reshape(-1, len(channels)), last=False)

    def close(self) -> Timeline:
        """Ends the recording, and returns the predictions that were still waiting."""
        return self._advance(self._like.signal[:0], last=True)

    def _advance(self, block: np.ndarray, last: bool) -> Timeline:
        if self._closed:
            raise HarjaxError("the stream", "it is closed", "Start a new one.")
        self._samples, self._closed = self._samples + len(block), last
        self._monitor(block, last)
        end_s = self._like.start_s + max(self._samples - 1, 0) / self._like.rate_hz
        return replace(self._feed(block, last), span_s=(self._like.start_s, end_s))


class WindowFeed:
    def __init__(
        self,
        preprocessor: Preprocessor,
        like: Recording,
        window: Window,
        classes: tuple[str, ...],
        predict: Callable[[Recording], Timeline],
    ) -> None:
        self.cutter = Cutter(preprocessor, like, window.length, window.predict_step, window.padding)
        self.preprocessor, self.like, self.classes, self.predict = (
            preprocessor,
            like,
            classes,
            predict,
        )
        self.step_s = window.predict_step / preprocessor.rate_for(like)
        self.ahead_s = (window.length - 1 - window.anchor) / preprocessor.rate_for(like)

    @property
    def latency_s(self) -> float:
        return self.ahead_s + self.preprocessor.latency_s(self.like)

    def __call__(self, block: np.ndarray, last: bool) -> Timeline:
        piece = self.cutter(block, last)
        return self.predict(piece) if piece else joined([], self.classes, self.like.span_s)


class SmoothedFeed:
    """Holds each prediction of a feed until the smoother's look-ahead has come."""

    def __init__(self, feed: Feed, smoother: Smoother) -> None:
        self.feed, self.smoother, self.step_s = feed, smoother, feed.step_s
        self.ahead = smoother.steps_ahead(feed.step_s)
        self.held: list[Timeline] = []
        self.belief: np.ndarray | None = None

    @property
    def latency_s(self) -> float:
        return self.feed.latency_s + self.ahead * self.step_s

    def __call__(self, block: np.ndarray, last: bool) -> Timeline:
        new = self.feed(block, last)
        whole = joined([*self.held, new], new.classes, new.span_s)
        count = max(len(whole) - self.ahead * (not last), 0)
        ready, self.held = whole.steps(slice(count)), [whole.steps(slice(count, None))]
        if not count:
            return ready
        smoothed, beliefs = self.smoother.posterior(
            whole.probabilities, self.step_s, first=self.belief
        )
        self.belief = beliefs[count]
        return replace(ready, probabilities=smoothed[:count])


class Aligned:
    """Fuses feeds at the steps of the finest, once each has the step that is nearest in time."""

    def __init__(
        self, feeds: Sequence[Feed], fusion: Callable[[Iterable[list[Timeline]]], list[Timeline]]
    ) -> None:
        self.feeds, self.fusion = feeds, fusion
        self.held: list[list[Timeline]] = [[] for _ in feeds]
        self.finest = int(np.argmin([each.step_s for each in feeds]))
        self.step_s = feeds[self.finest].step_s

    @property
    def latency_s(self) -> float:
        # A coarser feed's next step must come too; at the very start, so must its first window.
        return max(f.latency_s + (f.step_s > self.step_s) * f.step_s for f in self.feeds)

    def __call__(self, block: np.ndarray, last: bool) -> Timeline:
        news = [feed(block, last) for feed in self.feeds]
        pairs = zip(self.held, news, strict=True)
        whole = [joined([*held, new], new.classes, new.span_s) for held, new in pairs]
        known_s = np.inf if last else min(t.time_s[-1] if len(t) else -np.inf for t in whole)
        count = int(np.searchsorted(whole[self.finest].time_s, known_s + 1e-6))
        ready = whole[self.finest].steps(slice(count))
        if count:  # Each other feed keeps its last step before the cut, which may yet be nearest.
            firsts = [max(int(np.searchsorted(t.time_s, ready.time_s[-1])) - 1, 0) for t in whole]
            firsts[self.finest] = count
        else:
            firsts = [0] * len(whole)
        self.held = [[t.steps(slice(first, None))] for t, first in zip(whole, firsts, strict=True)]
        members = [
            [replace(ready, probabilities=aligned(t, ready)) if len(t) else t] for t in whole
        ]
        return self.fusion(members)[0] if count else ready
