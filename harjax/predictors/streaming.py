"""Streaming inference, with the same result as predicting on the whole recording."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from harjax.data.chunking import Cutter
from harjax.data.events import Events
from harjax.data.preprocess import Preprocessor
from harjax.data.recording import Recording
from harjax.data.timeline import Timeline, joined
from harjax.data.windows import Window
from harjax.decoding.decoder import Decoder
from harjax.decoding.events import AlarmTracker, EventDecoder
from harjax.decoding.open_set import NoveltyDetector, measure_signals
from harjax.decoding.smoothing import Smoother
from harjax.ensemble.fusion import aligned
from harjax.errors import HarjaxError, listed
from harjax.predictors.live_check import Monitor


class Feed(Protocol):
    """A stateful predictor, called with a (time, channel) block and whether it is the last.

    It returns the new predictions. `latency_s` is the longest that a prediction waits for later
    signal, and `step_s` is the time between predictions.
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
        self, feed: Feed, monitor: Monitor, decoder: EventDecoder, after: "LiveStream | None" = None
    ) -> None:
        self._tracker: AlarmTracker = (
            after._tracker if after else AlarmTracker(decoder, feed.step_s)
        )
        self._feed, self._like, self._samples, self._closed = feed, monitor.like, 0, False
        self.monitor = monitor
        self.findings = monitor.findings

    @property
    def latency_s(self) -> float:
        """A prediction for time t comes at the latest with the sample at t plus this.

        Only a signal whose unit has to be inferred waits longer, for its first 5 s.
        """
        return self._feed.latency_s

    def push(self, samples: ArrayLike) -> Timeline:
        """Feeds raw samples to the model.

        Args:
            samples: (time, channel), any number of them.

        Returns:
            The predictions that became ready; perhaps none.
        """
        channels, place = self._like.channels, f"the stream, after sample {self._samples}"
        try:
            block = np.array(samples, np.float32, ndmin=2)
        except (TypeError, ValueError):
            raise HarjaxError(place, "the samples are not numbers", "Give an array.") from None
        if block.size and block.shape[1:] != (len(channels),):
            cause = f"samples of shape {block.shape} are not (time, {len(channels)})"
            raise HarjaxError(place, cause, f"Give a column each for {listed(channels)}.")
        if not np.isfinite(block).all():
            remedy = "Fill a short hole; after a long one, start a new stream with after=THIS_ONE."
            raise HarjaxError(place, "a value is missing or infinite", remedy)
        return self._advance(block.reshape(-1, len(channels)), last=False)

    def alarms(self, predictions: Timeline) -> Events:
        """The events that new predictions decide. Give it all that `push` and `close` return.

        They are the events of `Predictor.events`, each as it stands when it is decided.
        """
        return self._tracker(predictions)

    def close(self) -> Timeline:
        """Ends the recording, and returns the predictions that were still waiting."""
        return self._advance(self._like.signal[:0], last=True)

    def _advance(self, block: np.ndarray, last: bool) -> Timeline:
        if self._closed:
            raise HarjaxError("the stream", "it is closed", "Start a new one.")
        self._samples, self._closed = self._samples + len(block), last
        block = self.monitor(block, last)
        end_s = self._like.start_s + max(self._samples - 1, 0) / self._like.rate_hz
        return replace(self._feed(block, last), span_s=(self._like.start_s, end_s))


class WindowFeed:
    """Streams a window classifier: it predicts each window as soon as it is complete."""

    def __init__(
        self,
        preprocessor: Preprocessor,
        like: Recording,
        window: Window,
        classes: tuple[str, ...],
        predict: Callable[[list[Recording]], list[Timeline]],
    ) -> None:
        self.cutter = Cutter(preprocessor, like, window.length, window.predict_step, window.padding)
        self.preprocessor, self.like = preprocessor, like
        self.classes, self.predict = classes, predict
        self.step_s = window.predict_step / preprocessor.rate_for(like)
        self.ahead_s = (window.length - 1 - window.anchor) / preprocessor.rate_for(like)

    @property
    def latency_s(self) -> float:
        return self.ahead_s + self.preprocessor.latency_s(self.like)

    def __call__(self, block: np.ndarray, last: bool) -> Timeline:
        piece = self.cutter(block, last)
        return self.predict([piece])[0] if piece else joined([], self.classes, self.like.span_s)


class SmoothedFeed:
    """Fixed-lag smoothing: it delays each prediction of a feed by the smoother's look-ahead."""

    def __init__(self, feed: Feed, smoother: Smoother) -> None:
        self.feed, self.smoother, self.step_s = feed, smoother, feed.step_s
        self.ahead = smoother.steps_ahead(feed.step_s)
        self.pending: list[Timeline] = []
        self.belief: np.ndarray | None = None

    @property
    def latency_s(self) -> float:
        return self.feed.latency_s + self.ahead * self.step_s

    def __call__(self, block: np.ndarray, last: bool) -> Timeline:
        new = self.feed(block, last)
        buffered = joined([*self.pending, new], new.classes, new.span_s)
        count = len(buffered) if last else max(len(buffered) - self.ahead, 0)
        ready, self.pending = buffered.steps(slice(count)), [buffered.steps(slice(count, None))]
        is_only_step = last and count == 1 and self.belief is None  # Offline, it is left as it is.
        if not count or is_only_step:
            return ready
        smoothed, beliefs = self.smoother.posterior(
            buffered.probabilities, self.step_s, first=self.belief
        )
        self.belief = beliefs[count]
        return replace(ready, probabilities=smoothed[:count])


def decode_feed(feed: Feed, decoder: Decoder, like: Recording) -> Feed:
    """`Decoder.decode` for a live signal with the channels and rate of `like`."""
    if decoder.novelty and decoder.reject:
        feed = _mark_unknown(feed, decoder.novelty, decoder.reject, like)
    return SmoothedFeed(feed, decoder.smoother) if decoder.smoother else feed


def _mark_unknown(feed: Feed, detector: NoveltyDetector, reject: float, like: Recording) -> Feed:
    """A step waits until the distances around it are ready."""
    signals, predicted = np.empty((0, len(detector.calibration.centre))), np.empty(0, int)
    earlier = slice(-int(detector.calibration.steps), None)

    def mark(members: Iterable[list[Timeline]]) -> list[Timeline]:
        nonlocal signals, predicted
        (timeline,), (distances,) = members
        if len(timeline):
            signals = np.vstack([signals[earlier], measure_signals(timeline, distances)])
            predicted = np.r_[predicted[earlier], timeline.codes]
        return [detector.mark(timeline, signals, predicted, reject)]

    return Aligned([feed, detector.distances.build_predictor().feed(like)], mark, lead=0)


class Aligned:
    """Fuses feeds at the steps of the finest, once each has the step that is nearest in time.

    `lead` names another feed than the finest to give the steps.
    """

    def __init__(
        self,
        feeds: Sequence[Feed],
        fusion: Callable[[Iterable[list[Timeline]]], list[Timeline]],
        lead: int | None = None,
    ) -> None:
        self.feeds, self.fusion = feeds, fusion
        self.pending: list[list[Timeline]] = [[] for _ in feeds]
        self.lead = int(np.argmin([feed.step_s for feed in feeds])) if lead is None else lead
        self.step_s = feeds[self.lead].step_s

    @property
    def latency_s(self) -> float:
        # Another feed's next step must come too; at the very start, so must its first window.
        return max(
            feed.latency_s + feed.step_s if feed.step_s != self.step_s else feed.latency_s
            for feed in self.feeds
        )

    def __call__(self, block: np.ndarray, last: bool) -> Timeline:
        updates = [feed(block, last) for feed in self.feeds]
        pairs = zip(self.pending, updates, strict=True)
        buffered = [joined([*pending, new], new.classes, new.span_s) for pending, new in pairs]
        ready_until_s = (
            np.inf
            if last
            else min(timeline.time_s[-1] if len(timeline) else -np.inf for timeline in buffered)
        )
        count = int(np.searchsorted(buffered[self.lead].time_s, ready_until_s + 1e-6))
        ready = buffered[self.lead].steps(slice(count))
        if count:  # Each other feed keeps its last step before the cut, which may yet be nearest.
            firsts = [
                max(int(np.searchsorted(timeline.time_s, ready.time_s[-1])) - 1, 0)
                for timeline in buffered
            ]
            firsts[self.lead] = count
        else:
            firsts = [0] * len(buffered)
        self.pending = [
            [timeline.steps(slice(first, None))]
            for timeline, first in zip(buffered, firsts, strict=True)
        ]
        members = [
            [replace(ready, probabilities=aligned(timeline, ready)) if len(timeline) else timeline]
            for timeline in buffered
        ]
        return self.fusion(members if count else [[ready]] * len(members))[0]
