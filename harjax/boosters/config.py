"""The `boosters` section: the table of boosters, in the order in which they act."""

import jax
from jax import Array

from harjax.boosters.batch import Batch, key_for
from harjax.boosters.c_drop import CDropConfig
from harjax.boosters.mixup import MixupConfig, r_frame_star
from harjax.boosters.scaling import ScalingConfig
from harjax.boosters.splice import Pieces, SpliceConfig, splice
from harjax.boosters.stretch import StretchConfig, stretch
from harjax.boosters.transformations import TransformationsConfig
from harjax.data.sensors import XYZ, Sensors
from harjax.settings import Switch

# Enough for short recordings to fill a row; and how far a piece may pass its recording's ends.
_PIECES_IN_A_ROW, _MARGIN_S = 8, 3.0


class BoostersConfig(TransformationsConfig):
    r_frame: bool = False
    """Shift the frames by a new offset in each epoch."""
    bootstrap: bool | None = None
    """Draw each epoch's frames with replacement. Unset: only with `r_frame`, as its last step."""
    c_drop: Switch[CDropConfig] = None
    """Zero some channels."""
    scaling: Switch[ScalingConfig] = None
    """Scale channels at random."""
    mixup: Switch[MixupConfig] = None
    """Mix pairs of frames and their targets."""
    r_frame_star: Switch[MixupConfig] = None
    """Add the mix-up of a second R-Frame draw to each batch."""

    @property
    def bootstraps(self) -> bool:
        return self.r_frame if self.bootstrap is None else self.bootstrap

    def __call__(
        self, key: Array, batch: Batch, reframed: Batch | None = None, sensors: Sensors = XYZ
    ) -> Batch:
        """Applies the batch boosters that are on. `reframed` is R-Frame*'s second draw."""
        batch = _apply_in_order(self, key, batch, sensors, skip=("r_frame_star",))
        if self.r_frame_star is None or reframed is None:
            return batch
        first, second = jax.random.split(key_for(key, "r_frame_star"))
        reframed = _apply_in_order(self, first, reframed, sensors, skip=("mixup", "r_frame_star"))
        return r_frame_star(second, batch, reframed, self.r_frame_star.alpha)


class DenseBoostersConfig(TransformationsConfig):
    """For a network that labels every few samples of a long row."""

    splice: Switch[SpliceConfig] = None
    """For `dense`: make each row of pieces of different recordings."""
    stretch: Switch[StretchConfig] = None
    """For `dense`: play each piece faster or slower."""
    c_drop: Switch[CDropConfig] = None
    """Zero some channels."""
    scaling: Switch[ScalingConfig] = None
    """Scale channels at random."""
    mixup: Switch[MixupConfig] = None
    """Mix pairs of frames and their targets."""

    @property
    def pieces_in_a_row(self) -> int:
        return _PIECES_IN_A_ROW if self.splice else 1

    def pieces(
        self, key: Array, samples: Array, first: Array, last: Array, length: int, rate_hz: float
    ) -> Pieces:
        """For rows of `length` samples, around (batch, piece) samples of the given recordings."""
        low = high = length
        if self.splice:
            low, high = sorted(max(round(s * rate_hz), 1) for s in self.splice.piece_s)
        margin = round(_MARGIN_S * rate_hz)
        pieces = splice(key_for(key, "splice"), samples, first, last, (low, high), margin)
        if self.stretch:
            return stretch(key_for(key, "stretch"), pieces, self.stretch.most, self.stretch.share)
        return pieces

    def __call__(self, key: Array, batch: Batch, sensors: Sensors = XYZ) -> Batch:
        """Applies the batch boosters that are on."""
        return _apply_in_order(self, key, batch, sensors)


def _apply_in_order(
    config: TransformationsConfig,
    key: Array,
    batch: Batch,
    sensors: Sensors,
    skip: tuple[str, ...] = (),
) -> Batch:
    batch = batch._replace(x=config.transform(key_for(key, "transform"), batch.x, sensors))
    for name, booster in config:
        if callable(booster) and name not in skip:
            batch = booster(key_for(key, name), batch)
    return batch
