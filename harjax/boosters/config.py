"""The `boosters` section: the table of boosters, in the order in which they act."""

import zlib

import jax
from jax import Array

from harjax.boosters.batch import Batch
from harjax.boosters.c_drop import CDropConfig
from harjax.boosters.mixup import MixupConfig, r_frame_star
from harjax.boosters.scaling import ScalingConfig
from harjax.settings import Section, Switch


class BoostersConfig(Section):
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

    def __call__(self, key: Array, batch: Batch, reframed: Batch | None = None) -> Batch:
        """Applies the batch boosters that are on. `reframed` is R-Frame*'s second draw."""
        batch = self._apply(key, batch, skip=("r_frame_star",))
        if self.r_frame_star is None or reframed is None:
            return batch
        first, second = jax.random.split(_key_for(key, "r_frame_star"))
        reframed = self._apply(first, reframed, skip=("mixup", "r_frame_star"))
        return r_frame_star(second, batch, reframed, self.r_frame_star.alpha)

    def _apply(self, key: Array, batch: Batch, skip: tuple[str, ...]) -> Batch:
        for name, booster in self:
            if callable(booster) and name not in skip:
                batch = booster(_key_for(key, name), batch)
        return batch


def _key_for(key: Array, name: str) -> Array:
    # By name, so that switching one booster on or off leaves the others' draws as they were.
    return jax.random.fold_in(key, zlib.crc32(name.encode()))
