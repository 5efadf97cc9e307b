"""Rows as a file holds them: what every reader returns, before gaps and clocks are dealt with."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from harjax.data.channels import match_channels


class Clock(NamedTuple):
    """How a stream's `time` is written: ticks per second, and whether they count from 1970."""

    ticks_per_s: float = 1.0
    is_date: bool = False
    zone: str | None = None


@dataclass(frozen=True, eq=False)
class Stream:
    """The rows of one file or run, in their own order.

    Attributes:
        name: The file or run.
        values: (row, channel) float32, NaN where a value is missing.
        channels: A name for each channel.
        units: A unit for each channel; "" where it is not known.
        time: (row,) in ticks of `clock`; or None for rows evenly spaced at `rate_hz`.
        labels: (row,) indices into `classes`, -1 where unlabelled; or None.
        people: Everyone in the stream.
        person_of_row: (row,) indices into `people`; None if there is only one.
        notes: What the reader assumed or repaired.
    """

    name: str
    values: np.ndarray
    channels: tuple[str, ...]
    units: tuple[str, ...]
    time: np.ndarray | None = None
    clock: Clock = Clock()  # noqa: RUF009
    rate_hz: float | None = None
    labels: np.ndarray | None = None
    classes: tuple[str, ...] = ()
    people: tuple[str, ...] = ("",)
    person_of_row: np.ndarray | None = None
    notes: tuple[str, ...] = ()

    def __len__(self) -> int:
        return len(self.values)

    def select(self, channels: Sequence[str]) -> Self:
        """Only these channels, in this order and under these names."""
        positions = match_channels(channels, self.channels, self.units, self.name)
        unchanged = positions == list(range(len(self.channels)))
        return replace(
            self,
            values=self.values if unchanged else self.values[:, positions],
            channels=tuple(channels),
            units=tuple(self.units[position] for position in positions),
        )

    def noting(self, *notes: str) -> Self:
        return replace(self, notes=self.notes + notes)
