"""The `boosters` section: the table of boosters, in the order in which they act."""

import jax
from jax import Array

from harjax.boosters.batch import Batch, key_for
from harjax.boosters.c_drop import CDropConfig
from harjax.boosters.mixup import MixupConfig, r_frame_star
from harjax.boosters.scaling import ScalingConfig
from harjax.boosters.transformations import TransformationsConfig
from harjax.data.sensors import XYZ, Sensors
from harjax.settings import Switch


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
        batch = self._apply(key, batch, sensors, skip=("r_frame_star",))
        if self.r_frame_star is None or reframed is None:
            return batch
        first, second = jax.random.split(key_for(key, "r_frame_star"))
        reframed = self._apply(first, reframed, sensors, skip=("mixup", "r_frame_star"))
        return r_frame_star(second, batch, reframed, self.r_frame_star.alpha)

    def _apply(self, key: Array, batch: Batch, sensors: Sensors, skip: tuple[str, ...]) -> Batch:
        batch = batch._replace(x=self.transform(key_for(key, "transform"), batch.x, sensors))
        for name, booster in self:
            if callable(booster) and name not in skip:
                batch = booster(key_for(key, name), batch)
        return batch
