"""Smoothing a timeline with a hidden Markov model whose transitions come from training labels.

Time is continuous, so one model serves timelines of any step.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import scipy
from jax import Array, lax

from harjax.data.recording import Recording
from harjax.data.timeline import Timeline

_STEPS_AT_ONCE = 512
# With bouts of this length, a second counts as one independent prediction.
_ONE_HZ_BOUT_S = 15


class Smoother(NamedTuple):
    """A fitted model, as plain numbers.

    Attributes:
        rates_hz: (class, class) how often one class gives way to another; rows sum to 0.
        evidence_hz: How many independent predictions a second of the timeline is worth. If it is
            infinite, no step borrows from another.
        log_prior: (class,) taken from the log-probabilities, to turn them into likelihoods.
        temperature: Applied to the result, to calibrate it.
        lookahead_s: How far after a step the evidence for it may lie.
    """

    rates_hz: np.ndarray
    evidence_hz: float
    log_prior: np.ndarray
    temperature: float = 1.0
    lookahead_s: float = np.inf

    def __call__(self, timeline: Timeline) -> Timeline:
        return self.smooth(timeline)

    @property
    def bouts_s(self) -> np.ndarray:
        """(class,) how long it expects a bout to last."""
        return -1 / np.diag(self.rates_hz)

    def with_bouts_of(self, bout_s: float) -> "Smoother":
        """The smoother for activities that each last about `bout_s`, in the same likely order.

        Rates of change alone would alter little, as they enter by their logarithm. So the evidence
        of a second is scaled too, and a change must be seen for a like share of any bout.
        """
        rates_hz = self.rates_hz * (self.bouts_s / bout_s)[:, None]
        return self._replace(rates_hz=rates_hz, evidence_hz=_ONE_HZ_BOUT_S / bout_s)

    def smooth(self, timeline: Timeline) -> Timeline:
        """Each step's probabilities given the recording up to its look-ahead."""
        return self.smooth_all([timeline])[0]

    def smooth_all(self, timelines: Sequence[Timeline]) -> list[Timeline]:
        """`smooth` of each. Those of one step go through together, however short they are."""
        result = list(timelines)
        alike: dict[float, list[int]] = {}
        for index, each in enumerate(timelines):
            if len(each) > 1:
                step_s = (each.time_s[-1] - each.time_s[0]) / (len(each) - 1)
                alike.setdefault(_rounded(step_s), []).append(index)
        for step_s, indices in alike.items():
            probabilities = np.vstack([timelines[k].probabilities for k in indices])
            bounds = np.cumsum([len(timelines[k]) for k in indices])[:-1]
            parts = np.split(self.posterior(probabilities, step_s, bounds)[0], bounds)
            for index, part in zip(indices, parts, strict=True):
                result[index] = replace(timelines[index], probabilities=part)
        return result

    def steps_ahead(self, step_s: float) -> int:
        """How many later steps one waits for, if the look-ahead has a bound."""
        return 0 if np.isinf(self.evidence_hz) else int(self.lookahead_s / _rounded(step_s) + 1e-3)

    def moves(self, step_s: float) -> np.ndarray:
        """(class, class) chances over one step. The floors keep every path possible in float32."""
        return np.maximum(scipy.linalg.expm(self.rates_hz * _rounded(step_s)), 1e-15).astype(
            np.float32
        )

    def likelihoods(self, probabilities: Any, step_s: float) -> Any:
        """(step, class) logarithms, of a NumPy or JAX array of probabilities."""
        xp = np if isinstance(probabilities, np.ndarray) else jnp
        logs = xp.log(probabilities + 1e-7) - self.log_prior.astype(np.float32)
        if np.isinf(self.evidence_hz):
            return logs
        logs = logs * np.float32(self.evidence_hz * _rounded(step_s))
        return xp.maximum(logs - logs.max(axis=1, keepdims=True), np.float32(-30))

    def posterior(
        self,
        probabilities: np.ndarray,
        step_s: float,
        bounds: Sequence[int] | np.ndarray = (),
        first: np.ndarray | None = None,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Forward-backward over (step, class). A new recording starts at each of `bounds`.

        Also returns (step + 1, class), what the earlier steps say of each and of the next. Given
        one of those as `first`, it goes on from that step.
        """
        logs = self.likelihoods(probabilities, step_s)
        beliefs = np.ones((len(logs) + 1, logs.shape[1]), np.float32)
        if np.isfinite(self.evidence_hz):
            moves = self.moves(step_s)
            evidence, is_first = np.exp(logs), np.zeros(len(logs) + 1, bool)
            is_first[list(bounds)] = True
            beliefs = _beliefs(moves, np.vstack([evidence, beliefs[:1]]), is_first, first)
            is_last = np.r_[is_first[1:-1], True]
            if np.isinf(self.lookahead_s):
                later = _beliefs(moves.T, evidence[::-1], is_last[::-1])[::-1]
            else:
                later = _from_ahead(moves, evidence, is_last, self.steps_ahead(step_s))
            logs = logs + np.log(beliefs[:-1]) + np.log(later)
        return scipy.special.softmax(logs / np.float32(self.temperature), axis=1), beliefs


def _rounded(step_s: float) -> float:
    return float(f"{step_s:.5g}")


def _from_ahead(
    moves: np.ndarray, evidence: np.ndarray, is_last: np.ndarray, steps: int
) -> np.ndarray:
    """(step, class) what the next `steps` steps say of each, up to a factor."""
    later = np.ones_like(evidence)
    for _ in range(min(steps, len(evidence) - 1)):
        seen = np.roll(later * evidence, -1, axis=0)
        later = np.where(is_last[:, None], 1, (seen / seen.sum(axis=1, keepdims=True)) @ moves.T)
    return later


def transition_rates(recordings: Sequence[Recording], classes: Sequence[str]) -> np.ndarray:
    """(class, class) changes per second spent in the first, counted across unlabelled stretches.

    The end of a recording counts as a change to any other class, and each class gets one more such
    change. So recordings of a single activity teach its length, not that it never ends.
    """
    count = len(classes)
    changes, ends, seconds = np.zeros((count, count)), np.ones(count), np.ones(count)
    for each in recordings:
        labels = each.labels_in(classes)
        if len(labels := labels[labels >= 0]):
            bouts = labels[np.r_[True, labels[1:] != labels[:-1]]]
            np.add.at(changes, (bouts[:-1], bouts[1:]), 1)
            ends[bouts[-1]] += 1
            seconds += np.bincount(labels, minlength=count) / each.rate_hz
    rates_hz = (changes + ends[:, None] * (1 - np.eye(count)) / (count - 1)) / seconds[:, None]
    return rates_hz - np.diag(rates_hz.sum(axis=1))


def _beliefs(
    moves: np.ndarray, evidence: np.ndarray, is_first: np.ndarray, first: np.ndarray | None = None
) -> np.ndarray:
    """(step, class) what the earlier steps alone say of each step, up to a factor."""
    result, belief = (
        np.empty_like(evidence),
        np.ones(len(moves), np.float32) if first is None else first,
    )
    for start in range(0, len(evidence), _STEPS_AT_ONCE):
        part = evidence[start : start + _STEPS_AT_ONCE]
        padded = np.pad(part, ((0, _STEPS_AT_ONCE - len(part)), (0, 0)), constant_values=1)
        fresh = np.resize(is_first[start : start + _STEPS_AT_ONCE], _STEPS_AT_ONCE)
        belief, beliefs = _forward(moves, belief, padded, fresh)
        result[start : start + len(part)] = np.asarray(beliefs)[: len(part)]
    return result


@jax.jit
def _forward(moves: Array, first: Array, evidence: Array, fresh: Array) -> tuple[Array, Array]:
    def step(belief: Array, given: tuple[Array, Array]) -> tuple[Array, Array]:
        belief = jnp.where(given[1], 1, belief)
        seen = belief * given[0]
        return ((seen / seen.sum())[:, None] * moves).sum(axis=0), belief

    return lax.scan(step, first, (evidence, fresh))
