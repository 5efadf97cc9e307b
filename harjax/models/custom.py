"""A user's own Flax module as a backbone."""

import flax.linen as nn
import jax
import jax.numpy as jnp

from harjax.errors import HarjaxError

ACTIVATION_WIDTH = 64
"""A guess at the values per sample in its largest activation, which only sizes microbatches."""


def count_of_outputs(module: nn.Module, window_shape: tuple[int, ...]) -> int:
    """The number of classes that a module gives logits for. Nothing is computed.

    Args:
        module: Its `__call__(x, train)` is to map (batch, time, channel) to (batch, class).
        window_shape: (time, channel).
    """
    name = type(module).__name__
    if not isinstance(module, nn.Module):
        remedy = "Give an instance of a flax.linen.Module. flax.nnx.bridge.to_linen converts NNX."
        raise HarjaxError(name, "it is not a Flax Linen module", remedy)
    x = jax.ShapeDtypeStruct((2, *window_shape), jnp.float32)
    remedy = "Its __call__(x, train) must map (batch, time, channel) to (batch, class) logits."
    try:
        logits, _ = jax.eval_shape(
            lambda k, x: module.init_with_output(k, x, False), jax.random.key(0), x
        )
    except (TypeError, ValueError, ZeroDivisionError) as error:
        cause = f"it fails on a batch of shape {x.shape} ({str(error).splitlines()[0]})"
        raise HarjaxError(name, cause, remedy) from error
    if getattr(logits, "ndim", 0) != 2 or len(logits) != 2:
        found = getattr(logits, "shape", type(logits).__name__)
        raise HarjaxError(name, f"it maps a batch of shape {x.shape} to {found}", remedy)
    return logits.shape[1]
