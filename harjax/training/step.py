"""One member's state, and one optimiser step on it."""

import math
from collections.abc import Callable
from typing import Literal, NamedTuple

import jax
import jax.numpy as jnp
import optax
from jax import Array, lax

from harjax.training.members import Tree

Precision = Literal["float32", "bfloat16"]


class State(NamedTuple):
    """Flax variables, the optimiser's state, and the raw data of the member's random key."""

    variables: Tree
    optimizer_state: Tree
    key_data: Array

    def key(self, epoch: Array | int) -> Array:
        """An epoch's key depends on the seed and the epoch alone, so resuming changes nothing."""
        return jax.random.fold_in(jax.random.wrap_key_data(self.key_data), epoch)


def first_state(
    key: Array, init: Callable[[Array], Tree], optimizer: optax.GradientTransformation
) -> State:
    """A member before training. `init` makes its Flax variables from a key."""
    init_key, train_key = jax.random.split(key)
    variables = init(init_key)
    return State(variables, optimizer.init(variables["params"]), jax.random.key_data(train_key))


def update(
    state: State,
    gradient: Tree,
    loss: Array,
    learning_rate: Array,
    optimizer: optax.GradientTransformation,
) -> State:
    """One step of the optimiser, which may use the batch's `loss` and the `learning_rate`."""
    params = state.variables["params"]
    updates, optimizer_state = optax.with_extra_args_support(optimizer).update(
        gradient, state.optimizer_state, params, learning_rate=learning_rate, value=loss
    )
    variables = {**state.variables, "params": optax.apply_updates(params, updates)}
    return State(variables, optimizer_state, state.key_data)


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
    count = math.ceil(total / size)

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
