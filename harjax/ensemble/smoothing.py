"""Smoothing a timeline with a hidden Markov model whose transitions come from training labels.

Time is continuous, so one model serves timelines of any step.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from scipy.linalg import expm
from scipy.special import softmax

from harjax.data.recording import Recording
from harjax.data.timeline import Timeline

_STEPS_AT_ONCE = 512


class Smoother(NamedTuple):
    """A fitted model, as plain numbers.

    Attributes:
        rates_hz: (class, class) how often one class gives way to another; rows sum to 0.
        evidence_hz: How many independent predictions a second of the timeline is worth. If it is
            infinite, no step borrows from another.
        log_prior: (class,) taken from the log-probabilities, to turn them into likelihoods.
        temperature: Applied to the result, to calibrate it.
    """

    rates_hz: np.ndarray
    evidence_hz: float
    log_prior: np.ndarray
    temperature: float = 1.0

    def smooth(self, timeline: Timeline) -> Timeline:
        """Each step's probabilities given the whole recording, by forward-backward."""
        return self.smooth_all([timeline])[0]

    def smooth_all(self, timelines: Sequence[Timeline]) -> list[Timeline]:
        """`smooth` of each. Those of one step go through together, however short they are."""
        result = list(timelines)
        alike: dict[float, list[int]] = {}
        for index, each in enumerate(timelines):
            if len(each) > 1:
                step_s = (each.time_s[-1] - each.time_s[0]) / (len(each) - 1)
                alike.setdefault(float(f"{step_s:.5g}"), []).append(index)
        for step_s, indices in alike.items():
            logs = np.log(np.vstack([timelines[k].probabilities for k in indices]) + 1e-7)
            bounds = np.cumsum([len(timelines[k]) for k in indices])[:-1]
            logs = self._posterior(logs - self.log_prior.astype(np.float32), step_s, bounds)
            parts = np.split(softmax(logs / np.float32(self.temperature), axis=1), bounds)
            for index, part in zip(indices, parts, strict=True):
                result[index] = replace(timelines[index], probabilities=part)
        return result

    def _posterior(self, logs: np.ndarray, step_s: float, bounds: np.ndarray) -> np.ndarray:
        """Of (step, class) log-likelihoods. A new recording starts at each of `bounds`."""
        if np.isinf(self.evidence_hz):
            return logs
        # The floors keep every path possible in float32.
        moves = np.maximum(expm(self.rates_hz * step_s), 1e-15).astype(np.float32)
        logs = logs * np.float32(self.evidence_hz * step_s)
        logs = np.maximum(logs - logs.max(axis=1, keepdims=True), -30)
        evidence, is_first = np.exp(logs), np.zeros(len(logs), bool)
        is_first[bounds] = True
        backward = _beliefs(moves.T, evidence[::-1], np.roll(is_first, -1)[::-1])[::-1]
        return logs + np.log(_beliefs(moves, evidence, is_first)) + np.log(backward)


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


def _beliefs(moves: np.ndarray, evidence: np.ndarray, is_first: np.ndarray) -> np.ndarray:
    """(step, class) what the earlier steps alone say of each step, up to a factor."""
    result, belief = np.empty_like(evidence), np.ones(len(moves), np.float32)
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
