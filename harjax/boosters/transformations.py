"""The wrist report's four transformations (section 4.2): other ways to build or wear a device.

Each draws one 3 x 3 matrix for a frame, and applies it in physical units to every three-axis
sensor. `share` is the probability that a frame is changed at all.

`sensors` says which channels those are. Without it, `rotation` and `amplitude` take each three
consecutive channels for one sensor. `swap_xy` and `revert_axes` are mirrors, under which a
gyroscope changes sign, so on more than three channels they need it.

Each takes a random key and a `Batch` whose `x` is (batch, time, channel), and returns the batch
with a new `x`.
"""

from functools import partial
from typing import Annotated, Literal

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from pydantic import Field, NonNegativeFloat

from harjax.boosters.batch import Batch, check_signal, key_for
from harjax.data.sensors import XYZ, Sensors
from harjax.errors import HarjaxError
from harjax.settings import Pair, Section, Switch, Unused, unused_in

NO_TRANSFORMATION = "none of swap_xy, revert_axes, amplitude and rotation is on"

MIRRORS = ("swap_xy", "revert_axes")
# Enough that a model copes with a sensor turned over, and little enough that it trusts gravity.
ONE_DEVICE_SHARE = 0.2

_booster = partial(jax.jit, static_argnames="sensors")


@_booster
def swap_xy(key: Array, batch: Batch, sensors: Sensors = XYZ, share: float = 0.5) -> Batch:
    """Eq. 4.1: (x, y, z) becomes (y, x, z)."""
    matrices = SwapConfig(share=1).draw(key, len(batch.x))
    return _boosted(key, batch, matrices, _sensors_of(batch.x, sensors, mirrors=True), share)


@_booster
def revert_axes(key: Array, batch: Batch, sensors: Sensors = XYZ, share: float = 1.0) -> Batch:
    """Eq. 4.2: (±x, ±y, ±z), each of the 8 as likely."""
    sensors = _sensors_of(batch.x, sensors, mirrors=True)
    return _boosted(key, batch, RevertConfig().draw(key, len(batch.x)), sensors, share)


@_booster
def amplitude(
    key: Array, batch: Batch, sensors: Sensors = XYZ, share: float = 0.5, std: float = 0.1
) -> Batch:
    """Eq. 4.3: k (x, y, z), with k from N(1, std^2)."""
    sensors = _sensors_of(batch.x, sensors, mirrors=False)
    return _boosted(key, batch, _gains(key, len(batch.x), std), sensors, share)


@_booster
def rotation(
    key: Array,
    batch: Batch,
    sensors: Sensors = XYZ,
    share: float = 0.5,
    degrees: tuple[float, float] = (1, 5),
) -> Batch:
    """Eq. 4.4: a rotation about a uniformly random axis, by an angle uniform on `degrees`."""
    sensors = _sensors_of(batch.x, sensors, mirrors=False)
    return _boosted(key, batch, _rotations(key, len(batch.x), degrees), sensors, share)


def _sensors_of(x: Array, sensors: Sensors, mirrors: bool) -> Sensors:
    """`sensors` if they describe `x`. The default stands for each three consecutive channels."""
    check_signal(x)
    width = x.shape[-1]
    remedy = "Name each channel, as in sensors=Sensors.of(['acc_x', 'acc_y', 'acc_z', ...])."
    if not sensors.triples:
        raise HarjaxError("sensors", "no three of its channels are the axes of one sensor", remedy)
    if len(sensors.mean) == width:
        return sensors
    if sensors != XYZ or width % 3:
        cause = f"it describes {len(sensors.mean)} channels, and batch.x has {width}"
        raise HarjaxError("sensors", cause, remedy)
    if mirrors:
        cause = f"a mirror reverses a gyroscope, and nothing says which of {width} channels are one"
        raise HarjaxError("sensors", cause, remedy)
    return Sensors.of([f"sensor{n}_{axis}" for n in range(width // 3) for axis in "xyz"])


def _gains(key: Array, count: int, std: float) -> Array:
    return (1 + std * jax.random.normal(key, (count, 1, 1))) * jnp.eye(3)


def _rotations(key: Array, count: int, degrees: tuple[float, float]) -> Array:
    axis_key, angle_key = jax.random.split(key)
    axis = jax.random.normal(axis_key, (count, 1, 3))
    axis /= jnp.linalg.norm(axis, axis=-1, keepdims=True)
    least, most = jnp.minimum(*degrees), jnp.maximum(*degrees)
    angle = jnp.radians(jax.random.uniform(angle_key, (count, 1, 1), float, least, most))
    along, across = axis * axis.swapaxes(1, 2), jnp.cross(jnp.eye(3), axis)
    return along + jnp.cos(angle) * (jnp.eye(3) - along) + jnp.sin(angle) * across  # Rodrigues


def _with_probability(key: Array, matrices: Array, share: float) -> Array:
    chosen = jax.random.uniform(key_for(key, "share"), (len(matrices), 1, 1)) < share
    return jnp.where(chosen, matrices, jnp.eye(3))


def _boosted(key: Array, batch: Batch, matrices: Array, sensors: Sensors, share: float) -> Batch:
    return batch._replace(x=transformed(batch.x, _with_probability(key, matrices, share), sensors))


def transformed(x: Array, matrices: Array, sensors: Sensors) -> Array:
    """Applies (batch, 3, 3) matrices to the sensors of a scaled (batch, time, channel) signal."""
    physical = sensors.physical(x)
    columns = [physical[..., channel] for channel in range(x.shape[-1])]
    handedness = jnp.sign((jnp.cross(matrices[:, 0], matrices[:, 1]) * matrices[:, 2]).sum(-1))
    for triple, axial in zip(sensors.triples, sensors.axial, strict=True):
        sensor_matrices = matrices * handedness[:, None, None] if axial else matrices
        for row, channel in enumerate(triple):
            mixed = sum(
                sensor_matrices[:, row, k, None] * physical[..., c] for k, c in enumerate(triple)
            )
            columns[channel] = jnp.clip(mixed, -sensors.limit[channel], sensors.limit[channel])
    return sensors.scaled(jnp.stack(columns, axis=-1))


class Transformation(Section):
    share: float = Field(default=0.5, ge=0, le=1)
    """Share of the frames that it changes."""

    @property
    def has_default_share(self) -> bool:
        return self.share == type(self)().share


class SwapConfig(Transformation):
    def draw(self, key: Array, count: int) -> Array:
        return jnp.broadcast_to(np.eye(3, dtype=np.float32)[[1, 0, 2]], (count, 3, 3))


class RevertConfig(Transformation):
    share: float = Field(default=1.0, ge=0, le=1)
    """Share of the frames that draw signs. One draw in 8 changes nothing."""

    def draw(self, key: Array, count: int) -> Array:
        return jax.random.rademacher(key, (count, 3, 1), jnp.float32) * jnp.eye(3)


class AmplitudeConfig(Transformation):
    std: NonNegativeFloat = 0.1
    """Standard deviation of the factor."""

    def draw(self, key: Array, count: int) -> Array:
        return _gains(key, count, self.std)


class RotationConfig(Transformation):
    degrees: Pair[NonNegativeFloat] = (1, 5)
    """Range of the angle."""

    def draw(self, key: Array, count: int) -> Array:
        return _rotations(key, count, self.degrees)


class TransformationsConfig(Section):
    """The boosters that every method has."""

    swap_xy: Switch[SwapConfig] = None
    """Swap x and y."""
    revert_axes: Switch[RevertConfig] = None
    """Give each axis a random sign."""
    amplitude: Switch[AmplitudeConfig] = None
    """Multiply all axes by one random factor."""
    rotation: Switch[RotationConfig] = None
    """Rotate the sensors about a random axis."""
    combine: bool = True
    """Let several of those four act on one frame. If not, a frame gets one of them, or none: a
    `share` that is not the default stands, and the others and none divide the rest equally."""
    mirror_share: Annotated[float, Field(ge=0, le=1)] | Literal["auto"] = 1.0
    """Share of the frames that `swap_xy` and `revert_axes` may act on. The rest keep the way that
    gravity points, which tells postures apart. `auto`: 1 if the test people are of another set, and
    so wear another device; otherwise 0.2. Turning on either makes a preset's `auto` 1."""

    @property
    def mirrors(self) -> bool:
        return bool(self.swap_xy or self.revert_axes)

    @property
    def hides_orientation(self) -> bool:
        """Whether a model learns next to nothing from the way that a sensor lies."""
        turns_over = bool(self.rotation and max(self.rotation.degrees) > 90)
        return turns_over or (self.mirrors and self.mirror_share == 1)

    @property
    def transforms(self) -> bool:
        return any(isinstance(each, Transformation) for _, each in self)

    def unused_settings(self) -> Unused:
        """The keys of this section that have no effect."""
        if not self.transforms:
            return unused_in("boosters", ("combine", "mirror_share"), NO_TRANSFORMATION)
        unused = {}
        if not self.mirrors:
            unused["boosters.mirror_share"] = "neither swap_xy nor revert_axes is on"
        for name, each in self:
            if isinstance(each, Transformation) and each.has_default_share and not self.combine:
                unused[f"boosters.{name}.share"] = (
                    "with boosters.combine=false the default share stands for an equal one"
                )
        return unused

    def transform(self, key: Array, x: Array, sensors: Sensors) -> Array:
        """Applies those that are on to (batch, time, channel)."""
        if not self.transforms or not sensors.triples:
            return x
        sensors = _sensors_of(x, sensors, mirrors=self.mirrors)
        active = {name: each for name, each in self if isinstance(each, Transformation)}
        chosen = _one_of(key, list(active.values()), len(x))
        product = jnp.broadcast_to(jnp.eye(3), (len(x), 3, 3))
        for index, name in enumerate(active):
            booster_key, settings = key_for(key, name), getattr(self, name)
            matrices = settings.draw(booster_key, len(x))
            if name in MIRRORS and self.mirror_share != 1:
                share = ONE_DEVICE_SHARE if self.mirror_share == "auto" else self.mirror_share
                matrices = _with_probability(key_for(key, "mirrors"), matrices, share)
            if self.combine:
                matrices = _with_probability(booster_key, matrices, settings.share)
                product = jnp.matmul(matrices, product, precision="highest")
            else:
                product = jnp.where(chosen == index, matrices, product)
        return transformed(x, product, sensors)


def _one_of(key: Array, active: list[Transformation], count: int) -> Array:
    """(count, 1, 1) the position of each frame's transformation; one past the last for none."""
    shares_set = [np.nan if each.has_default_share else each.share for each in active]
    requested = np.array([*shares_set, np.nan])
    is_default = np.isnan(requested)
    if is_default.all():
        return jax.random.randint(key, (count, 1, 1), 0, len(requested))
    shares = np.where(is_default, max(1 - np.nansum(requested), 0) / is_default.sum(), requested)
    return jax.random.choice(key, len(shares), (count, 1, 1), p=shares / shares.sum())


def transform_batch(
    config: TransformationsConfig, sensors: Sensors, key: Array, index: int, x: Array | np.ndarray
) -> Array:
    """A compiled `config.transform`, for one of several (batch, time, channel) batches of a key."""
    return _transform_batch(config, sensors.without_statistics, sensors.statistics, key, index, x)


@partial(jax.jit, static_argnums=(0, 1))
def _transform_batch(
    config: TransformationsConfig,
    sensors: Sensors,
    statistics: Array,
    key: Array,
    index: int,
    x: Array,
) -> Array:
    return config.transform(jax.random.fold_in(key, index), x, sensors.with_statistics(statistics))
