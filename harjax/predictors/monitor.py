"""The check of a recording against a model, for one that is still arriving."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from harjax.data.recording import Recording
from harjax.predictors.check import Finding, warn_of

# A wrong unit should be told soon, and a dead channel needs some movement to show.
_FIRST_S, _LATER_S = 5, 30


class Monitor:
    """Checks the first seconds of a signal, and then each half minute. It holds no more."""

    def __init__(
        self, like: Recording, check: Callable[[Sequence[Recording]], list[Finding]]
    ) -> None:
        self.like, self.check, self.findings = like, check, list[Finding]()
        self.blocks, self.held, self.due_s = list[np.ndarray](), 0, _FIRST_S

    def __call__(self, block: np.ndarray, last: bool) -> None:
        self.blocks += [block] * bool(len(block))
        self.held += len(block)
        if self.held < (2 if last else self.due_s) * self.like.rate_hz:
            return
        found = self.check([replace(self.like, signal=np.concatenate(self.blocks))])
        self.blocks, self.held, self.due_s = [], 0, _LATER_S
        said = {(each.fault, each.sensor) for each in self.findings}
        self.findings += (new := [each for each in found if (each.fault, each.sensor) not in said])
        warn_of(new)
