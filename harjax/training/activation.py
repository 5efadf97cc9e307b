"""Filter activation around any learner: K networks for each seed, reactivated between epochs."""

from collections.abc import Sequence
from functools import partial
from typing import Any, Literal

import jax
import jax.numpy as jnp
from jax import Array
from pydantic import Field, PositiveFloat, PositiveInt

from harjax.ensemble.filter_activation import (
    external_activation,
    filter_figures,
    internal_activation,
    noise_activation,
)
from harjax.settings import Section, Unused, unused_in
from harjax.training.loop import Learner
from harjax.training.members import Tree
from harjax.training.step import State


class ActivationConfig(Section):
    source: Literal["external", "internal", "noise", "none"] = "external"
    """Where new weights come from between two epochs. `none` gives the baselines."""
    networks: PositiveInt | None = None
    """K, for each seed. Unset: 6 with `external`, else 1. With `none`, they are an ensemble."""
    shared_order: bool = False
    """Show a seed's networks the same batches in the same order, as in the paper's Table 6."""
    amplitude: float = Field(default=0.4, ge=0, le=1)
    """A of Eq. 5: a network keeps between (1 - A) / 2 and (1 + A) / 2 of its own weights."""
    slope: PositiveFloat = 100.0
    """c of Eq. 5."""
    bins: int = Field(default=10, ge=2)
    """Bins of a layer's entropy."""
    threshold: PositiveFloat = 1e-3
    """A filter whose L1 norm is below this is invalid."""
    noise_decay: float = Field(default=0.9, gt=0, lt=1)
    """The noise's deviation after epoch t is this to the power of t (Eq. 1)."""

    @property
    def count(self) -> int:
        return self.networks or (6 if self.source == "external" else 1)

    def make_keys(self, seeds: Sequence[int]) -> dict[str, Array]:
        """A name and a random key for each network. A seed's networks are neighbours."""
        return {
            f"seed {seed}, network {k + 1}": jax.random.fold_in(jax.random.key(seed), k)
            for seed in seeds
            for k in range(self.count)
        }

    def unused_settings(self) -> Unused:
        unused: Unused = {}
        source = f"activation.source is {self.source}"
        if self.count == 1:
            names = ("shared_order", "amplitude", "slope")
            unused |= unused_in("activation", names, "there is one network (activation.networks)")
        if self.source != "external":
            unused |= unused_in("activation", ("amplitude", "slope"), source)
        if self.source != "noise":
            unused["activation.noise_decay"] = source
        return unused


def add_activation(learner: Learner, config: ActivationConfig) -> Learner:
    """Algorithm 1: a learner whose networks are activated between any two epochs.

    An epoch begins with the activation. So the network that is scored and kept is the one that
    training left, as in filter grafting, and not a blend whose batch statistics fit neither parent.

    Args:
        learner: Its members are those of `config.make_keys`.
        config: The source of the new weights.

    Returns:
        A learner whose history also has each network's `invalid_ratio` and `entropy`.
    """

    def init() -> State:
        state = learner.init()
        if not config.shared_order:
            return state
        firsts = state.key_data[:: config.count]
        return state._replace(key_data=firsts.repeat(config.count, axis=0))

    def run_epoch(state: State, epoch: int) -> tuple[State, dict[str, Any]]:
        if epoch > 0 and config.source != "none":
            state = _activate(config, state, jnp.int32(epoch))
        state, metrics = learner.epoch(state, epoch)
        return state, metrics | _measure_filters(state.variables, config.threshold, config.bins)

    return learner._replace(init=init, epoch=run_epoch)


@partial(jax.jit, static_argnums=(1, 2))
def _measure_filters(networks: Tree, threshold: float, bins: int) -> dict[str, Array]:
    return jax.vmap(lambda network: filter_figures(network, threshold, bins))(networks)


@partial(jax.jit, static_argnums=0)
def _activate(config: ActivationConfig, state: State, epochs_done: Array) -> State:
    networks, threshold = state.variables, config.threshold
    if config.source == "external":
        # As (seed, network, ...), so that each ring stays inside its seed.
        rings = jax.tree.map(lambda leaf: leaf.reshape(-1, config.count, *leaf.shape[1:]), networks)
        graft = partial(
            external_activation, amplitude=config.amplitude, slope=config.slope, bins=config.bins
        )
        rings = jax.vmap(graft)(rings)
        networks = jax.tree.map(lambda leaf: leaf.reshape(-1, *leaf.shape[2:]), rings)
    elif config.source == "internal":
        networks = jax.vmap(partial(internal_activation, threshold=threshold))(networks)
    else:
        keys = jax.vmap(lambda member: jax.random.fold_in(member.key(epochs_done), 2**20))(state)
        std = config.noise_decay ** epochs_done.astype(jnp.float32)
        networks = jax.vmap(partial(noise_activation, threshold=threshold, std=std))(keys, networks)
    return state._replace(variables=networks)
