"""Run-length encoded labels, which take next to no memory however long the signal is."""

from typing import Any, NamedTuple, Self

import numpy as np

_BLOCK_ROWS = 1 << 18


class RunLengths(NamedTuple):
    """Run-length encoded labels.

    Attributes:
        first: (bout,) the first sample of each run of equal labels.
        label: (bout,) its label.

    Example:
        >>> RunLengths.of(np.array([4, 4, 7, 7, 7, 4])).first.tolist()
        [0, 2, 5]
    """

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
        """The labels at sample indices of any shape, in NumPy or JAX."""
        return self.label[self.first.searchsorted(samples, side="right") - 1]


def runs_of(flags: np.ndarray) -> np.ndarray:
    """(run, 2) start and stop of each run of True."""
    return np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2)
