"""Boosters: pure, jit-compiled functions of a key and a batch that vary the training data."""

from harjax.boosters.batch import Batch, Frames
from harjax.boosters.c_drop import c_drop
from harjax.boosters.mixup import mixup, r_frame_star
from harjax.boosters.sampling import bootstrap, r_frame, undersample
from harjax.boosters.scaling import scaling
from harjax.boosters.splice import Pieces, splice
from harjax.boosters.stretch import stretch
from harjax.boosters.transformations import amplitude, revert_axes, rotation, swap_xy
from harjax.data.sensors import Sensors

__all__ = [
    "Batch",
    "Frames",
    "Pieces",
    "Sensors",
    "amplitude",
    "bootstrap",
    "c_drop",
    "mixup",
    "r_frame",
    "r_frame_star",
    "revert_axes",
    "rotation",
    "scaling",
    "splice",
    "stretch",
    "swap_xy",
    "undersample",
]
