"""What a network is trained by: a loss function, and an Optax optimiser."""

from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax
from jax import Array

from harjax.errors import HarjaxError

Loss = Callable[[Array, Array], Array]
"""From (batch, class) logits and target probabilities to (batch,) losses, as
`optax.softmax_cross_entropy` is. It may also return their mean, or (batch, class) terms."""


@cache  # The same settings give the same object, by which compiled code is found again.
def adam(
    weight_decay: float = 0.0, l2: float = 0.0, clip_norm: float | None = None
) -> optax.GradientTransformationExtraArgs:
    """Adam, whose `update` takes the `learning_rate` as an argument.

    Members can then have their own learning rates and schedules, and still share one compilation.

    Args:
        weight_decay: Decoupled weight decay, as in AdamW.
        l2: Weight decay that is added to the gradient, as in PyTorch's Adam.
        clip_norm: The largest global norm of a gradient.
    """
    return optax.chain(
        optax.clip_by_global_norm(clip_norm) if clip_norm else optax.identity(),
        optax.add_decayed_weights(l2) if l2 else optax.identity(),
        optax.scale_by_adam(),
        optax.add_decayed_weights(weight_decay) if weight_decay else optax.identity(),
        optax.GradientTransformationExtraArgs(optax.init_empty_state, _scale_by_learning_rate),
    )


def _scale_by_learning_rate(
    updates: optax.Updates, state: optax.OptState, params: optax.Params | None = None, **extra: Any
) -> tuple[optax.Updates, optax.OptState]:
    return optax.tree.scale(-extra["learning_rate"], updates), state


class Objective(NamedTuple):
    """Hashable, so it can be a static argument of a compiled epoch.

    Attributes:
        optimizer: Any Optax transformation. One that is not `adam` has a learning rate of its own,
            and ignores that of the training loop.
        loss: None for the softmax cross-entropy.
    """

    optimizer: optax.GradientTransformation = adam()
    loss: Loss | None = None

    def losses(self, logits: Array, weighted_targets: Array) -> Array:
        """(...,) losses of (..., class) logits, and of targets that are scaled by class weights."""
        if self.loss is None:
            return optax.softmax_cross_entropy(logits, weighted_targets)
        weights = weighted_targets.sum(axis=-1)
        targets = weighted_targets / jnp.where(weights > 0, weights, 1)[..., None]
        loss, shape = self.loss, (-1, 1, logits.shape[-1])
        # As batches of one, so that a function which returns a mean can be masked all the same.
        each = jax.vmap(lambda *pair: jnp.sum(loss(*pair)))
        return weights * each(logits.reshape(shape), targets.reshape(shape)).reshape(weights.shape)


def checked_objective(optimizer: object, loss: object, default: Objective) -> Objective:
    """`default` with a user's optimiser and loss, where they are not None."""
    if optimizer is not None:
        if not isinstance(optimizer, optax.GradientTransformation):
            remedy = "Give one such as optax.adamw(1e-3), with its learning rate."
            raise HarjaxError("optimizer", "it is not an Optax transformation", remedy)
        default = default._replace(optimizer=optimizer)
    if loss is None:
        return default
    remedy = "Give a function like optax.softmax_cross_entropy, whose targets are probabilities."
    if not callable(loss):
        raise HarjaxError("loss", "it is not a function", remedy)
    example = jax.ShapeDtypeStruct((1, 3), jnp.float32)
    try:
        jax.eval_shape(loss, example, example)
    except (TypeError, ValueError, AssertionError) as error:
        cause = f"it does not take (batch, class) logits and targets ({str(error).splitlines()[0]})"
        raise HarjaxError("loss", cause, remedy) from error
    return default._replace(loss=loss)
