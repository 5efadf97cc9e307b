"""What a personalised run adds to the run that it was made from."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Literal

import numpy as np

from harjax.data.recording import UNLABELLED, Recording
from harjax.ensemble.personalisation import RuleName, weighted_fusion, with_tuned
from harjax.predictors.fused import Fused, as_part
from harjax.predictors.predictor import Predictor
from harjax.settings import Section


class Personal(Section):
    """How a predictor was changed, and the data that it was changed by.

    Attributes:
        used: By a recording's digest, the spans of samples that may no longer be scored.
        weights: Of the predictor's members, under a rule that weighs them.
        shown, shares: Under `finetune`, the classes that the tuned copy has seen, and its say where
            the original names each of all classes.
        prior: Factors on the copy's probabilities; none if the classes' sizes are not known.
    """

    rule: RuleName | Literal["finetune"]
    predictor: str
    used: dict[str, tuple[tuple[int, int], ...]]
    weights: tuple[tuple[float, ...], ...] = ()
    shown: tuple[str, ...] = ()
    shares: tuple[float, ...] = ()
    prior: tuple[float, ...] = ()

    def predictors(
        self, original: dict[str, Predictor], tuned: dict[str, Predictor], seed: int
    ) -> dict[str, Predictor]:
        """After and before. `tuned` are those of the copy, if there is one."""
        before = original[self.predictor]
        if self.rule == "finetune":
            return self._with_copy(before, tuned.get(self.predictor) or next(iter(tuned.values())))
        fusion = partial(weighted_fusion, self.rule, np.array(self.weights), seed=seed)
        future = "its members are weighed on whole recordings" * bool(
            before.feeder or self.rule == "rwma"
        )
        return {
            "personalised": replace(before, fusion=fusion, future=before.future or future),
            self.predictor: before,
        }

    def _with_copy(self, before: Predictor, copy: Predictor) -> dict[str, Predictor]:
        """The copy alone has forgotten any class that it was not shown, so then it is kept back."""
        shown = np.isin(before.classes, self.shown)
        prior = np.array(self.prior) if self.prior else np.ones(len(shown))
        plain = [replace(each, smoothing=None) for each in (before, copy)]
        after = Fused.of(
            before.preprocessor,
            {each: as_part(each) for each in plain},
            fusion=partial(with_tuned, shown, np.array(self.shares), prior),
            smoothing=before.smoothing,
            clip_classifier=before.clip_classifier,
        )
        named = {"personalised": after, self.predictor: before}
        return named | {"tuned": copy} if shown.all() else named

    def unused(self, recordings: Sequence[Recording]) -> list[Recording]:
        """The recordings, without the labels that it has learnt from."""
        result = []
        for each in recordings:
            labels = each.labels_in(each.classes).copy()
            for start, stop in self.used.get(each.digest, ()):
                labels[start:stop] = UNLABELLED
            result.append(replace(each, labels=labels))
        return result
