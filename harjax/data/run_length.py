"""Run-length encoded labels, which take next to no memory however long the signal is."""

from typing import Any, NamedTuple, Self

import numpy as np

from harjax.errors import HarjaxError

_BLOCK_ROWS = 1 << 18
_MOST_SAMPLES = 2**31 - 2**20


class Spells(NamedTuple):
    """(spell,) the first sample and the label of each."""

    first: np.ndarray
    label: np.ndarray

    @classmethod
    def of(cls, labels: np.ndarray) -> Self:
        firsts = [np.zeros(1, int)]
        for start in range(0, len(labels), _BLOCK_ROWS):
            firsts.append(start + 1 + np.flatnonzero(np.diff(labels[start:][: _BLOCK_ROWS + 1])))
        first = np.concatenate(firsts)
        return cls(first.astype(np.int32), labels[first].astype(np.int32))

    def at(self, samples: Any) -> Any:
        """The labels of any samples, in NumPy or JAX."""
        return self.label[self.first.searchsorted(samples, side="right") - 1]


def runs_of(flags: np.ndarray) -> np.ndarray:
    """(run, 2) start and stop of each run of True."""
    return np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2)


def check_countable(samples: int) -> None:
    """Accelerators count samples in 32 bits."""
    if samples > _MOST_SAMPLES:
        cause = f"they have {samples:,} samples, and the limit is {_MOST_SAMPLES:,}"
        raise HarjaxError("the training people", cause, "Lower preprocess.rate_hz.")
