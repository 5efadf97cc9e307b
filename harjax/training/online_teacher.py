"""Online distillation: a teacher labels the very batches that its student sees.

A teacher that labels its own training signal mostly repeats the labels. Here it gets the student's
spliced and augmented rows, some of them mixed, so the student learns its function on inputs that
have no label of their own (Beyer et al. 2022).
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from harjax.boosters.batch import Batch, key_for
from harjax.data.sensors import Sensors
from harjax.models.tcn import TCN
from harjax.training.compiling import WIDE, tuned_jit
from harjax.training.layout import Layout
from harjax.training.members import Tree


class TeacherNetwork(NamedTuple):
    """A trained dense network that reads the student's channels, and has its classes.

    Attributes:
        rate_hz: Its own rate, to which the student's rows are resampled.
        anchor: The sample that an output labels, counted from the start of its stride.
        sensors: How its inputs are scaled.
    """

    module: TCN
    variables: Tree
    rate_hz: float
    anchor: int
    sensors: Sensors


class OnlineTeacher(NamedTuple):
    """The mean of some networks.

    Attributes:
        weight: Its share of a target. The label has the rest.
        mixup: The share of rows that are mixed with another. Their target is the teacher's alone.
    """

    networks: Sequence[TeacherNetwork]
    weight: float
    mixup: float

    def for_student(
        self, layout: Layout, sensors: Sensors, rate_hz: float, labelled: np.ndarray
    ) -> Callable[[Array, Array, Batch], Batch]:
        """A function from (member,) key data, the epoch and its batches to distillation batches.

        Args:
            layout: Where the students train.
            sensors, rate_hz: The scaling and the rate of their rows.
            labelled: (output,) the sample of a row that each of their outputs labels.
        """
        shapes, arrays = [], []
        for network in self.networks:
            ratio = network.rate_hz / rate_hz
            position = ((labelled + 0.5) * ratio - 0.5 - network.anchor) / network.module.stride
            # Both scalings are linear, so two points give the map from one to the other.
            offset, one = (network.sensors.scaled(sensors.physical(x)) for x in (0.0, 1.0))
            shapes.append((network.module, ratio))
            arrays.append((network.variables, one - offset, offset, np.rint(position).astype("i")))
        recipe, on_device = _Recipe(tuple(shapes), self.weight, self.mixup), layout.put(arrays)
        return lambda *members: _distilled(recipe, layout, on_device, *members)


class _Recipe(NamedTuple):
    """The static arguments. `networks` has each module, and its rate over the student's."""

    networks: tuple[tuple[TCN, float], ...]
    weight: float
    mixup: float


def _probabilities(module: TCN, ratio: float, arrays: tuple, x: Array) -> Array:
    """(batch, output, class), at the network's nearest outputs to the student's."""
    variables, gain, offset, nearest = arrays
    x, length = gain * x + offset, round(x.shape[1] * ratio)
    if length != x.shape[1]:
        x = jax.image.resize(x, (len(x), length, x.shape[2]), "lanczos3")
    logits = jnp.asarray(
        module.apply(variables, jnp.pad(x, ((0, 0), (0, -length % module.stride), (0, 0)), "edge"))
    )
    return jax.nn.softmax(logits[:, jnp.clip(nearest, 0, logits.shape[1] - 1)])


@tuned_jit(WIDE, static_argnums=(0, 1))
def _distilled(
    recipe: _Recipe, layout: Layout, arrays: list, key_data: Array, epoch: Array, batches: Batch
) -> Batch:
    def one_batch(arrays: list, key: Array, batch: Batch) -> Batch:
        choice_key, share_key = jax.random.split(key)
        rows = (len(batch.x), 1, 1)
        is_mixed = jax.random.uniform(choice_key, rows) < recipe.mixup
        own_share = jnp.where(is_mixed, jax.random.uniform(share_key, rows, minval=0.5), 1)
        x = own_share * batch.x + (1 - own_share) * jnp.roll(batch.x, 1, axis=0)
        pairs = zip(recipe.networks, arrays, strict=True)
        outputs = [_probabilities(*network, inputs, x) for network, inputs in pairs]
        teacher = sum(outputs) / len(outputs)
        weight = jnp.where(is_mixed, 1, recipe.weight)
        return batch._replace(x=x, y=weight * teacher + (1 - weight) * batch.y)

    def one_member(arrays: list, epoch: Array, key_data: Array, batches: Batch) -> Batch:
        key = key_for(jax.random.fold_in(jax.random.wrap_key_data(key_data), epoch), "teacher")
        keys = jax.random.split(key, len(batches.x))
        return lax.map(lambda step: one_batch(arrays, *step), (keys, batches))

    return layout.over_members(one_member, key_data, batches, shared=(arrays, epoch))
