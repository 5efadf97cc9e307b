"""Fusion for one new person: fixed experts, weighed (Reiss, Hendeby and Stricker 2015, section
6.2), or a model with its tuned copy."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Literal

import numpy as np

from harjax.data.timeline import Timeline
from harjax.ensemble.fusion import aligned

RuleName = Literal["wmv", "wma", "rwma", "de"]
# So that a model which is sure and wrong has no veto.
_FLOOR = 1e-3
_LEAST_SHARE, _MOST_SHARE = 0.3, 0.9
# So that a very rare class can still be learnt.
_MOST_ODDS = 10


def expert_weights(
    rule: RuleName, named: np.ndarray, truth: np.ndarray, classes: int, beta: float | None = None
) -> np.ndarray:
    """(expert, class) weights, from the (expert, example) classes that the experts name.

    An expert's weight is the one under the class that most of the others name; only under `de`
    does that matter. With p an expert's accuracy, smoothed by one right and one wrong answer:

    - `wmv`: log(p / (1 - p)) + log(C - 1), and 0 for an expert no better than guessing.
    - `wma`, `rwma`: beta to the power of its mistakes. Unset, beta halves a weight for each fifth
      of the examples that is wrong (under `rwma`, each tenth), so that more examples do not leave
      it all to one expert.
    - `de`: its accuracy where the others name that class, smoothed by two answers at p.
    """
    right = named == truth
    accuracy = (right.sum(axis=1) + 1) / (len(truth) + 2)
    if rule == "de":
        context = _others_majority(named, classes)[..., None] == np.arange(classes)
        hits = (context & right[..., None]).sum(axis=1)
        return (hits + 2 * accuracy[:, None]) / (context.sum(axis=1) + 2)
    if rule == "wmv":
        weights = np.maximum(np.log(accuracy / (1 - accuracy) * (classes - 1)), 0)
    else:
        mistakes = (~right).sum(axis=1)
        # A mean gains from many experts, while a draw of one needs a good one.
        halvings = 5 if rule == "wma" else 10
        weights = (beta or 0.5 ** (halvings / len(truth))) ** (mistakes - mistakes.min())
    return np.tile((weights if weights.any() else np.ones(len(named)))[:, None], classes)


def _others_majority(named: np.ndarray, classes: int) -> np.ndarray:
    """(expert, example) the class that most other experts name; of equals, the first."""
    votes = np.zeros((named.shape[1], classes), np.int32)
    for each in named:
        votes[np.arange(len(each)), each] += 1
    return np.stack(
        [(votes - (each[:, None] == np.arange(classes))).argmax(axis=1) for each in named]
    )


def weighted_fusion(
    rule: RuleName, weights: np.ndarray, members: Iterable[list[Timeline]], seed: int = 0
) -> list[Timeline]:
    """The weighted mean of the experts' probabilities; under `rwma`, one expert drawn per step."""
    fused = []
    for timelines in zip(*members, strict=True):
        steps = max(timelines, key=len)
        probabilities = np.stack([each.at(steps.time_s) for each in timelines])
        context = _others_majority(probabilities.argmax(axis=-1), weights.shape[1])
        shares = np.take_along_axis(weights, context, axis=1)
        shares = shares / shares.sum(axis=0)
        if rule == "rwma":
            draws = np.random.default_rng(seed).random(len(steps))
            shares = np.arange(len(shares))[:, None] == (shares.cumsum(axis=0)[:-1] <= draws).sum(
                axis=0
            )
        mean = np.einsum("es,esc->sc", shares.astype(np.float32), probabilities)
        fused.append(replace(steps, probabilities=mean))
    return fused


def tuned_shares(named: np.ndarray, truth: np.ndarray, classes: int) -> np.ndarray:
    """(class,) a tuned copy's say where the model names a class: the more, the more often that
    was wrong for this person. Both arguments are (example,) classes."""
    wrong = np.bincount(named, named != truth, classes) / (np.bincount(named, None, classes) + 1)
    return _LEAST_SHARE + (_MOST_SHARE - _LEAST_SHARE) * wrong


def tuned_prior(labelled_s: Sequence[float]) -> np.ndarray:
    """(class,) factors on a tuned copy, from the (class,) seconds that the model was trained on.

    A class that fills more time than all others together is a catch-all, such as "no freezing". A
    minute shows little of it, and the copy gives the rest away. So it gets its odds back. Every
    other factor is 1: a full prior costs the rare classes more than it gains.
    """
    seconds = np.array(labelled_s, float)
    return np.clip(seconds / np.maximum(seconds.sum() - seconds, 1e-9), 1, _MOST_ODDS)


def with_tuned(
    shown: np.ndarray, shares: np.ndarray, prior: np.ndarray, members: Iterable[list[Timeline]]
) -> list[Timeline]:
    """A model's timelines, corrected by those of its tuned copy, in that order.

    Among the classes that the (class,) mask `shown` marks, p = model^(1 - s) (prior copy)^s,
    where s is the mean of the (class,) `shares` under the model. The likeliest of them keeps its
    odds against every other class, so none of those is forgotten.
    """

    def corrected(before: Timeline, copy: Timeline) -> Timeline:
        if not len(before) or not len(copy):
            return before
        old, new = before.probabilities[:, shown], aligned(copy, before)[:, shown]
        share = before.probabilities @ shares[:, None]
        mixed = (old + _FLOOR) ** (1 - share) * (prior[shown] * (new + _FLOOR)) ** share
        result = before.probabilities.copy()
        result[:, shown] = mixed * (old.max(axis=1) / mixed.max(axis=1))[:, None]
        return replace(before, probabilities=result / result.sum(axis=1, keepdims=True))

    return [corrected(*pair) for pair in zip(*members, strict=True)]
