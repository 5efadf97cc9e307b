"""Where members and batches run: on how many devices, and how many members at once on each.

Between two compiled calls, every device holds every member. So a checkpoint knows nothing of the
layout that wrote it, and any host can read a result.
"""

import logging
from collections.abc import Callable
from functools import partial
from typing import Any, Literal, NamedTuple, Self, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from harjax.data.concatenated import ConcatenatedSignal
from harjax.data.memmap import is_on_disk
from harjax.errors import HarjaxError
from harjax.training.compiling import bucketed
from harjax.training.members import Tree, count

log = logging.getLogger(__name__)

Mode = Literal["auto", "vmap", "sequential"]
R = TypeVar("R")

# Activations of this many floats (3 MB) stay in a CPU's cache between layers.
_CACHED_FLOATS = 750_000
# With fewer rows on each device, exchanging gradients takes longer than computing them.
_MIN_ROWS_PER_DEVICE = 16
# The share of a device's memory that the training signal, or the validation signal, may take.
_SIGNAL_SHARE = 0.25


class Layout(NamedTuple):
    """Hashable, so that compiled code is found again.

    Attributes:
        on_cpu: Whether the device is the host's CPU. Batches are then computed in microbatches
            that fit its cache, and a copy to the host is no transfer.
        together: How many members a device runs at once, under `vmap`; 0 for all that it has.
        member_devices: Devices over which the members are spread.
        batch_devices: For each of those, the devices over which its batches are spread.
    """

    on_cpu: bool = True
    together: int = 1
    member_devices: int = 1
    batch_devices: int = 1

    @classmethod
    def local(cls, mode: Mode = "auto") -> Self:
        """On this process's first device."""
        on_cpu = jax.default_backend() == "cpu"
        in_turn = mode == "sequential" or (mode == "auto" and on_cpu)
        return cls(on_cpu, together=1 if in_turn else 0)

    def spread(self, members: int, devices: int | None = None) -> Self:
        """Over that many devices, or all. If members are fewer, batches are split too."""
        devices = devices or jax.device_count()
        leaves_out_a_host = devices < jax.device_count() and jax.process_count() > 1
        if devices > jax.device_count() or leaves_out_a_host:
            cause = f"it is {devices}, and JAX has {jax.device_count()} on all its hosts"
            raise HarjaxError("train.devices", cause, "Leave it unset to use all.")
        groups = next(n for n in range(min(members, devices), devices + 1) if not devices % n)
        return self._replace(member_devices=groups, batch_devices=devices // groups)

    def for_batch(self, batch_size: int) -> Self:
        """With a batch split over no more devices than have enough of its rows."""
        limit = max(batch_size // _MIN_ROWS_PER_DEVICE, 1)
        if self.batch_devices <= limit:
            return self
        parts = max(n for n in range(1, limit + 1) if self.batch_devices % n == 0)
        log.info(
            f"a batch of {batch_size} is too small to split over {self.batch_devices} devices, and "
            f"runs on {parts}; more seeds or a larger batch would use the others"
        )
        if jax.process_count() > 1:  # Every host must take part, so spare devices compute a copy.
            return self._replace(member_devices=self.devices // parts, batch_devices=parts)
        return self._replace(batch_devices=parts)

    @property
    def devices(self) -> int:
        return self.member_devices * self.batch_devices

    @property
    def mesh(self) -> Mesh:
        devices = np.array(jax.devices()[: self.devices])
        return Mesh(devices.reshape(self.member_devices, -1), ("member", "batch"))

    def put(self, tree: Tree) -> Tree:
        """Copies arrays to every device. Each host passes the same values."""
        if self.devices == 1:
            return jax.device_put(tree)
        everywhere = NamedSharding(self.mesh, PartitionSpec())
        return jax.tree.map(
            lambda leaf: jax.make_array_from_process_local_data(everywhere, np.asarray(leaf)), tree
        )

    def put_signal(self, data: ConcatenatedSignal) -> ConcatenatedSignal:
        """`put`, with every array `bucketed`. `bounds[-1]` is still the true length."""
        return self.put(jax.tree.map(lambda leaf: bucketed(leaf) if np.ndim(leaf) else leaf, data))

    def over_members(self, function: Callable[..., R], *members: Tree, shared: tuple = ()) -> R:
        """Calls a function of one member on each; its results are stacked. For use under `jit`.

        Arrays that all members read must come as `shared`, which the function gets first.
        """

        def on_one_device(shared: tuple, local: tuple) -> R:
            one = partial(function, *shared)
            if self.together == 1:
                return lax.map(lambda member: one(*member), local)
            if self.together == 0 or self.together >= count(local):
                return jax.vmap(one)(*local)
            groups = jax.tree.map(lambda leaf: _in_groups(leaf, self.together), local)
            results = lax.map(lambda group: jax.vmap(one)(*group), groups)
            return jax.tree.map(lambda x: x.reshape(-1, *x.shape[2:])[: count(local)], results)

        if self.devices == 1:
            return on_one_device(shared, members)
        total, spec = count(members), PartitionSpec("member")
        padded = jax.tree.map(lambda leaf: _padded(leaf, self.member_devices), members)
        results = jax.shard_map(
            on_one_device,
            mesh=self.mesh,
            in_specs=(PartitionSpec(), spec),
            out_specs=spec,
            axis_names={"member"},
            check_vma=False,
        )(shared, padded)
        results = jax.tree.map(lambda leaf: leaf[:total], results)
        return lax.with_sharding_constraint(results, NamedSharding(self.mesh, PartitionSpec()))

    def split(self, rows: Tree) -> Tree:
        """Within `over_members`, asks for the first axis to be shared by the batch devices."""
        if self.batch_devices == 1:
            return rows
        return lax.with_sharding_constraint(rows, PartitionSpec("batch"))

    def microbatch_size(self, batch_size: int, floats_per_row: int) -> int:
        """How many rows to compute at once: on a CPU, as many as its cache holds; elsewhere all."""
        if not self.on_cpu:
            return batch_size
        microbatches = -(-batch_size // max(_CACHED_FLOATS // floats_per_row, 16))
        return -(-batch_size // microbatches)

    def fitting(
        self, members: int, memory_gb: float | None, lowered: Callable[[Self], Any]
    ) -> Self:
        """With `together` halved until the program, as the compiler plans it, fits a device."""
        limit = 1e9 * memory_gb if memory_gb else 0.8 * device_bytes()
        layout, together = self, self.together or -(-members // self.member_devices)
        while np.isfinite(limit) and together > 1 and _bytes_needed(lowered(layout)) > limit:
            together = -(-together // 2)
            layout = layout._replace(together=together)
        if layout != self:
            log.info(f"the members do not fit in memory at once, and run in groups of {together}")
        return layout


def device_bytes() -> float:
    """The memory of one device; infinite if it states no limit, as a CPU does not."""
    return (jax.local_devices()[0].memory_stats() or {}).get("bytes_limit") or np.inf


def fits_on_device(data: ConcatenatedSignal) -> bool:
    """Whether a signal may be copied to the device whole. If not, the host gathers its batches."""
    size = sum(np.asarray(leaf).nbytes for leaf in jax.tree.leaves(data))
    return not is_on_disk(data.signal) and size <= _SIGNAL_SHARE * device_bytes()


def _bytes_needed(lowered: Any) -> float:
    try:
        plan = lowered.compile().memory_analysis()
    except jax.errors.JaxRuntimeError as error:  # A TPU's compiler refuses what cannot fit.
        if "RESOURCE_EXHAUSTED" not in str(error):
            raise
        return np.inf
    return plan.temp_size_in_bytes + plan.argument_size_in_bytes


def _padded(leaf: jax.Array, multiple: int) -> jax.Array:
    """Copies of the last member fill the last group. Their results are dropped."""
    return jnp.concatenate([leaf, leaf[-1:].repeat(-len(leaf) % multiple, axis=0)])


def _in_groups(leaf: jax.Array, size: int) -> jax.Array:
    return _padded(leaf, size).reshape(-(-len(leaf) // size), size, *leaf.shape[1:])
