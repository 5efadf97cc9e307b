"""What a personalised run adds to the run that it was made from."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from harjax.data.recording import UNLABELLED, Recording
from harjax.ensemble.personalisation import RuleName, weighted_fusion
from harjax.methods.predictor import Predictor
from harjax.settings import Section


class Personal(Section):
    """The weights of a predictor's members, and the data that they were learnt from.

    `used` gives, by a recording's digest, the spans of samples that may no longer be scored.
    """

    rule: RuleName
    predictor: str
    weights: tuple[tuple[float, ...], ...]
    used: dict[str, tuple[tuple[int, int], ...]]

    def predictors(self, original: dict[str, Predictor], seed: int) -> dict[str, Predictor]:
        """After and before."""
        fusion = partial(weighted_fusion, self.rule, np.array(self.weights), seed=seed)
        before = original[self.predictor]
        future = "its members are weighed on whole recordings" * bool(
            before.feeder or self.rule == "rwma"
        )
        return {
            "personalised": replace(before, fusion=fusion, future=before.future or future),
            self.predictor: before,
        }

    def unused(self, recordings: Sequence[Recording]) -> list[Recording]:
        """The recordings, without the labels that the weights were learnt from."""
        result = []
        for each in recordings:
            labels = each.labels_in(each.classes).copy()
            for start, stop in self.used.get(each.digest, ()):
                labels[start:stop] = UNLABELLED
            result.append(replace(each, labels=labels))
        return result
