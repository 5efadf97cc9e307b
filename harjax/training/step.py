"""One member's state, and one optimiser step on it."""

from collections.abc import Callable
from typing import Literal, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array, lax

from harjax.training.members import Tree

Precision = Literal["float32", "bfloat16"]
_ADAM = optax.scale_by_adam()


class State(NamedTuple):
    """Flax variables, Adam's moments, and the raw data of the member's random key."""

    variables: Tree
    moments: Tree
    key_data: Array

    def key(self, epoch: Array | int) -> Array:
        """An epoch's key depends on the seed and the epoch alone, so resuming changes nothing."""
        return jax.random.fold_in(jax.random.wrap_key_data(self.key_data), epoch)


class Restraint(NamedTuple):
    """What holds a step back: AdamW's decay, an L2 penalty, and a limit on the gradient's norm."""

    weight_decay: float = 0.0
    l2: float = 0.0
    clip_norm: float | None = None


def first_state(key: Array, init: Callable[[Array], Tree]) -> State:
    init_key, train_key = jax.random.split(key)
    variables = init(init_key)
    return State(variables, _ADAM.init(variables["params"]), jax.random.key_data(train_key))


def class_weights(labels: np.ndarray, classes: int, balance: float) -> np.ndarray:
    """(class,) frequency to the power of minus `balance`, with a mean of 1 over `labels`."""
    weights = np.maximum(np.bincount(labels, minlength=classes), 1) ** -float(balance)
    return (weights / weights[labels].mean()).astype(np.float32)


def update(state: State, gradient: Tree, learning_rate: Array, restraint: Restraint) -> State:
    params = state.variables["params"]
    if restraint.clip_norm:
        gradient, _ = optax.clip_by_global_norm(restraint.clip_norm).update(
            gradient, optax.EmptyState()
        )
    if restraint.l2:
        gradient = optax.tree.add_scale(gradient, restraint.l2, params)
    direction, moments = _ADAM.update(gradient, state.moments)
    if restraint.weight_decay:
        direction = optax.tree.add_scale(direction, restraint.weight_decay, params)
    params = optax.tree.add_scale(params, -learning_rate, direction)
    return state._replace(variables={**state.variables, "params": params}, moments=moments)


def in_precision(params: Tree, precision: Precision) -> Tree:
    """The parameters as a forward pass uses them. Layers compute in their parameters' type."""
    return jax.tree.map(lambda leaf: leaf.astype(precision), params)


def summed_in_microbatches(
    function: Callable[[Array, Tree], Tree], key: Array, rows: Tree, size: int
) -> Tree:
    """Sums `function(key, microbatch)` over `size` rows at a time. Zeros pad the last."""
    total = len(jax.tree.leaves(rows)[0])
    if size >= total:
        return function(key, rows)
    count = -(-total // size)

    def split(leaf: Array) -> Array:
        padded = jnp.pad(leaf, [(0, count * size - total)] + [(0, 0)] * (leaf.ndim - 1))
        return padded.reshape(count, size, *leaf.shape[1:])

    microbatches = (jax.random.split(key, count), jax.tree.map(split, rows))
    function = jax.jit(function)  # So that asking for its shapes does not trace it again.
    shapes = jax.eval_shape(function, *jax.tree.map(lambda leaf: leaf[0], microbatches))
    zeros = jax.tree.map(lambda leaf: jnp.zeros(leaf.shape, leaf.dtype), shapes)
    return lax.scan(
        lambda sums, x: (optax.tree.add(sums, function(*x)), None), zeros, microbatches
    )[0]
