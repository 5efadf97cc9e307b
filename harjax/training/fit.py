"""Training K members of a Flax module on arrays, with no config and no folder."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import flax.linen as nn
import jax
import numpy as np
import optax
from jax import Array
from numpy.typing import ArrayLike

from harjax.boosters.config import BoostersConfig
from harjax.data.concatenated import ConcatenatedSignal
from harjax.data.sensors import Sensors
from harjax.errors import HarjaxError
from harjax.models.custom import ACTIVATION_WIDTH, adapted
from harjax.settings import validate
from harjax.training import loop
from harjax.training.config import TrainConfig
from harjax.training.layout import Layout, Mode
from harjax.training.members import Tree, select, stack
from harjax.training.network import Network, window_probabilities
from harjax.training.objective import Loss
from harjax.training.window_classifier import window_classifier_learner

BOOSTERS_REMEDY = (
    'Give keys of the `boosters` section, such as {"mixup": True}. To augment in your own way, do '
    'so in your module, where `train` is true, with self.make_rng("dropout").'
)


class TrainedMembers(NamedTuple):
    """What `fit_members` returns.

    Attributes:
        module: The module that was trained.
        snapshots: Flax variables whose leaves are (member, snapshot, ...), the best snapshot first.
        history: (epoch, member) arrays: `loss`; and with validation data `val_macro_f1`, `val_auc`
            and `val_score`, which ranks the epochs.
    """

    module: nn.Module
    snapshots: Tree
    history: dict[str, np.ndarray]

    @property
    def variables(self) -> Tree:
        """Each member's best snapshot, as variables whose leaves are (member, ...)."""
        return jax.tree.map(lambda leaf: leaf[:, 0], self.snapshots)

    def predict_proba(self, x: ArrayLike) -> np.ndarray:
        """(member, n, class) probabilities of (n, time, channel) windows: the snapshots' mean."""
        windows = _checked_windows(x, "x")
        data = _end_to_end(windows, np.zeros(len(windows), int))
        module, classes = adapted(self.module, windows.shape[1:])
        network = Network(module, windows.shape[1], ACTIVATION_WIDTH, Layout.local())
        return np.stack(
            [
                window_probabilities(
                    network, select(self.snapshots, member), data.signal, data.start, classes
                ).mean(axis=0)
                for member in range(len(self.history["loss"].T))
            ]
        )


def fit_members(
    module: nn.Module,
    x: ArrayLike,
    y: ArrayLike,
    keys: Array,
    *,
    optimizer: optax.GradientTransformation | None = None,
    loss: Loss | None = None,
    boosters: Mapping[str, Any] | None = None,
    validation: tuple[ArrayLike, ArrayLike] | None = None,
    epochs: int = 10,
    batch_size: int = 64,
    snapshots: int = 1,
    members: Mode = "vmap",
) -> TrainedMembers:
    """Trains one copy of a module for each key, all at once under `vmap`.

    The windows go to the device once, and an epoch of all members is one compiled call. The
    built-in window classifiers are trained by the same code.

    Args:
        module: Its `__call__(x, train)` maps (batch, time, channel) to (batch, class) logits. It
            may use the `dropout` key and the `batch_stats` collection. What it sows in `losses` is
            added to the loss.
        x: (n, time, channel) windows, already scaled.
        y: (n,) class numbers, from 0.
        keys: (member,) random keys, or a single key. Each decides its member's initial weights,
            batches and augmentation.
        optimizer: Any Optax transformation. By default Adam, with a learning rate of 0.001.
        loss: From a whole batch's (batch, class) logits and target probabilities to (batch,)
            losses, or their mean. By default the cross-entropy.
        boosters: Keys of the `boosters` section, such as `{"mixup": True, "c_drop": True}`.
            Rotations take every three channels for a sensor's axes.
        validation: Windows and their class numbers, on which each epoch is scored by macro F1.
        epochs: Passes over the windows.
        batch_size: Windows in a step.
        snapshots: How many of each member's best epochs are kept; without validation, its last.
        members: `sequential` runs them in turn, to the same result. That can be faster on a CPU.

    Example:
        >>> import flax.linen as nn, jax, numpy as np, optax
        >>> class Linear(nn.Module):
        ...     @nn.compact
        ...     def __call__(self, x, train):
        ...         return nn.Dense(2)(x.mean(axis=1))
        >>> y = np.arange(64) % 2
        >>> x = np.ones((64, 10, 3)) * (2 * y - 1)[:, None, None]
        >>> keys = jax.random.split(jax.random.key(0), 4)
        >>> trained = fit_members(Linear(), x, y, keys, optimizer=optax.sgd(1.0))
        >>> trained.variables["params"]["Dense_0"]["kernel"].shape
        (4, 3, 2)
        >>> (trained.predict_proba(x).argmax(axis=-1) == y).mean(axis=1)
        array([1., 1., 1., 1.])
    """
    if not isinstance(boosters, Mapping | None):
        raise HarjaxError("boosters", "it is not a dictionary of settings", BOOSTERS_REMEDY)
    windows = _checked_windows(x, "x")
    length, channels = windows.shape[1:]
    trainable, classes = adapted(module, (length, channels))
    train, val = _end_to_end(windows, _checked_labels(y, len(windows), classes, "y")), None
    if validation is not None:
        held_out = _checked_windows(validation[0], "validation", like=windows)
        labels = _checked_labels(validation[1], len(held_out), classes, "validation")
        val = _end_to_end(held_out, labels)
    settings = {"epochs": epochs, "batch_size": batch_size, "snapshots": snapshots}
    config = validate(TrainConfig, settings | {"members": members}, "fit_members")
    named_keys = {f"member {number}": key for number, key in enumerate(_as_keys(keys))}
    axes = [f"sensor{channel // 3}_{'xyz'[channel % 3]}" for channel in range(channels)]
    learner = window_classifier_learner(
        Network(trainable, length, ACTIVATION_WIDTH),
        validate(BoostersConfig, dict(boosters or {}), "boosters"),
        Sensors.of(axes),
        config,
        config.build_objective(optimizer, loss),
        train,
        val,
        classes,
        named_keys,
    )
    outcome = loop.run(learner, config, loop.Workspace())
    if failure := outcome.failure:
        remedy = "Lower the learning rate, or scale the windows."
        raise HarjaxError(failure.place, "the loss became NaN or infinite", remedy)
    stacked_snapshots = stack(
        [stack([each.variables for each in of_member]) for of_member in outcome.snapshots]
    )
    names = [name for name in outcome.history[0] if name != "epoch"]
    history = {name: np.array([row[name] for row in outcome.history]) for name in names}
    return TrainedMembers(module, stacked_snapshots, history)


def _as_keys(keys: Array) -> Array:
    if not jax.dtypes.issubdtype(keys.dtype, jax.dtypes.prng_key):
        keys = jax.random.wrap_key_data(keys)  # As `jax.random.PRNGKey` makes them.
    return keys.reshape(-1)


def _end_to_end(windows: np.ndarray, labels: np.ndarray) -> ConcatenatedSignal:
    """Each window as a recording of its own, with no room to shift."""
    count, length, channels = windows.shape
    bounds = np.arange(count + 1, dtype=np.int32) * length
    label = np.full(count * length, -1, np.int16)
    label[bounds[:-1]] = labels
    return ConcatenatedSignal(windows.reshape(-1, channels), label, bounds, bounds[1:], length)


def _checked_windows(x: ArrayLike, name: str, like: np.ndarray | None = None) -> np.ndarray:
    windows = np.asarray(x, np.float32)
    if (
        windows.ndim != 3
        or not windows.size
        or (like is not None and windows.shape[1:] != like.shape[1:])
    ):
        wanted = "(n, time, channel)" if like is None else f"(n, {like.shape[1]}, {like.shape[2]})"
        raise HarjaxError(name, f"its shape is {windows.shape}, not {wanted}", "Reshape it.")
    if not np.isfinite(windows).all():
        raise HarjaxError(name, "it has NaN or infinite values", "Interpolate or drop them.")
    return windows


def _checked_labels(y: ArrayLike, count: int, classes: int, name: str) -> np.ndarray:
    labels = np.asarray(y)
    is_index = labels.dtype.kind in "iub" and labels.shape == (count,)
    if not is_index or labels.min() < 0 or labels.max() >= classes:
        cause = (
            f"it is not {count} class numbers from 0 to {classes - 1}, as the module's outputs are"
        )
        raise HarjaxError(name, cause, "Encode them, as np.unique(y, return_inverse=True) does.")
    return labels
