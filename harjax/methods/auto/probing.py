"""Asking the data what suits it, with small models that are scored on people they have not seen."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from harjax.data.preprocess import Preprocessor
from harjax.data.recording import Recording
from harjax.data.timeline import Timeline
from harjax.methods.auto.families import USUAL_LENGTH_S, Facts, FamilyName, Setup
from harjax.metrics.scorer import labelled_steps

LENGTHS_S = (0.64, 1.28, 2.56, 5.12, 10.24, 20.48, 40.96)
_USUAL_LONGEST_S, _FEWEST_SAMPLES = 10.24, 16
# The least gains in mean average precision that are worth another window, and a filter.
_LENGTH_GAIN, _GAIN = 0.003, 0.01
# Turning is slow to learn, so a short probe underrates it; and it guards against ways of wearing
# that none of these people shows. So it may add this share to the error.
_TURNING_COST = 0.1

Probe = Callable[[FamilyName, Sequence[Setup]], list[float]]
"""Scores a small model of one family under each setup."""


def mean_average_precision(recordings: Sequence[Recording], timelines: Sequence[Timeline]) -> float:
    """Over the classes. Unlike F1 it needs no threshold, which would suit a small model badly."""
    from sklearn.metrics import average_precision_score

    said, truth = labelled_steps(recordings, timelines, [t.probabilities for t in timelines])
    return float(np.mean([average_precision_score(truth == c, said[:, c]) for c in set(truth)]))


def lengths_for(facts: Facts) -> list[float]:
    """The three longest that span at most four of the usual bouts, if the rate can fill them.

    The nearest to the usual length comes first, and so wins a tie.
    """
    filled = [s for s in LENGTHS_S if s * facts.rate_hz >= _FEWEST_SAMPLES]
    fitting = [s for s in filled if s <= min(4 * facts.bout_s, _USUAL_LONGEST_S)]
    lengths_s = fitting[-3:] or filled[:1] or [_FEWEST_SAMPLES / facts.rate_hz]
    return sorted(lengths_s, key=lambda s: abs(s - USUAL_LENGTH_S))


def choose_setup(
    probe: Probe,
    first: Setup,
    lengths_s: Sequence[float],
    inputs: Preprocessor,
    open_choices: Sequence[str],
) -> tuple[Setup, list[dict[str, Any]]]:
    """A forest picks the length, and a network `gravity` and then `turned`, if they are open.

    A network is the one that learns how each person wore a sensor, so it is the one to ask. Every
    probe's score is returned too.
    """
    scores: dict[tuple[FamilyName, Setup], float] = {}

    def scored(family: FamilyName, setups: list[Setup]) -> np.ndarray:
        if new := [each for each in setups if (family, each) not in scores]:
            scores.update(zip(((family, each) for each in new), probe(family, new), strict=True))
        return np.array([scores[family, each] for each in setups])

    def best(family: FamilyName, setups: list[Setup], gain: float) -> Setup:
        """The first that is within `gain` of the best."""
        found = scored(family, setups) if len(setups) > 1 else np.zeros(1)
        return setups[np.argmax(found >= found.max() - gain)]

    setup = best("features", [first._replace(length_s=s) for s in lengths_s], _LENGTH_GAIN)
    if "gravity" in open_choices and inputs.acceleration and inputs.rate_hz > 2:
        setup = best("convnet", [setup, setup._replace(gravity="remove")], _GAIN)
    if "turned" in open_choices and inputs.sensors.triples:
        turned = setup._replace(turned=True)
        error, turned_error = 1 - scored("convnet", [setup, turned])
        setup = turned if turned_error < (1 + _TURNING_COST) * error else setup
    return setup, [
        {"model": family, "length_s": s.length_s, "gravity": s.gravity, "turned": s.turned}
        | {"mean_average_precision": score}
        for (family, s), score in scores.items()
    ]
