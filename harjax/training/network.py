"""Applying a network to a signal's windows, in batches of one shape: to predict, or validate."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, cast

import flax.linen as nn
import jax
import numpy as np
from jax import Array, lax

from harjax.data.concatenated import ConcatenatedSignal
from harjax.data.recording import UNLABELLED
from harjax.data.windows import windows_of
from harjax.training.compiling import bucketed, tuned_jit
from harjax.training.layout import Layout, fits_on_device
from harjax.training.members import Tree, count
from harjax.training.step import Precision, State
from harjax.training.validation import Tally, Validation, score_tallies

# A live stream completes a window or two at a time, and should not pay for a whole batch.
_STREAM_BATCH = 2
BYTES_AT_ONCE = 1 << 25


class Network(NamedTuple):
    """A module with what is fixed about its use. Hashable, so it can be a static argument.

    Attributes:
        length: Samples in a window.
        width: Values per sample in the module's largest activation.
        precision: Of training steps.
    """

    module: nn.Module
    length: int
    width: int
    layout: Layout = Layout()
    precision: Precision = "float32"

    def logits(self, variables: Tree, x: Array) -> Array:
        """(batch, class) logits of (batch, time, channel) windows, in inference mode."""
        return cast(Array, self.module.apply(variables, x, False))


def split_steps(
    steps: Any, windows_per_step: int, window_bytes: int
) -> Iterator[tuple[Any, np.int32]]:
    """Step indices in chunks of one shape and bounded memory, and how many are not padding."""
    size = max(BYTES_AT_ONCE // (windows_per_step * window_bytes), 1)
    size = min(size, 1 << int(steps).bit_length())
    for first in range(0, steps, size):
        yield np.minimum(first + np.arange(size), steps - 1), np.int32(min(size, steps - first))


def pack_windows(
    signal: np.ndarray, starts: np.ndarray, length: int
) -> tuple[np.ndarray, np.ndarray]:
    """A signal of just these windows, and their starts in that."""
    packed_starts = np.arange(starts.size, dtype=np.int32).reshape(starts.shape) * length
    return windows_of(signal, starts, length).reshape(-1, signal.shape[1]), packed_starts


def build_validator(
    network: Network, val: ConcatenatedSignal, classes: int, max_windows: int | None
) -> Callable[[State], Validation]:
    """From a state to its scores. Only counts come back from the device."""
    starts, put = val.labelled_start, network.layout.put
    if max_windows:
        starts = starts[:: -(-len(starts) // max_windows)]
    size = _inference_batch_size(network)
    batches = np.int32(-(-len(starts) // size))
    # Unlabelled windows pad the last batch, and then the number of batches.
    labels = _in_batches(bucketed(val.label[starts], fill=UNLABELLED), size, UNLABELLED)
    starts = _in_batches(bucketed(starts), size, 0)
    on_device = (
        put((bucketed(val.signal), starts, labels, batches)) if fits_on_device(val) else None
    )

    def from_host() -> Iterator[tuple]:
        for chunk, used in split_steps(batches, size, val.signal[: network.length].nbytes):
            yield put(
                (*pack_windows(val.signal, starts[chunk], network.length), labels[chunk], used)
            )

    def validate(state: State) -> Validation:
        parts = from_host() if on_device is None else [on_device]
        found = [jax.device_get(_tally(network, classes, state.variables, *part)) for part in parts]
        return score_tallies(jax.tree.map(lambda *counts: sum(counts), *found))

    return validate


@tuned_jit(static_argnums=(0, 1))
def _tally(network: Network, classes: int, members: Tree, *windows: Array) -> Tally:
    """Of each member, on the first `batches` rows of (batches, size) starts and labels."""

    def one_member(
        signal: Array, starts: Array, labels: Array, batches: Array, variables: Tree
    ) -> Tally:
        def add_batch(index: Array, tally: Tally) -> Tally:
            x = windows_at(signal, network.layout.split(starts[index]), network.length)
            return tally.add(labels[index], network.logits(variables, x))

        return lax.fori_loop(0, batches, add_batch, Tally.empty(classes))

    return network.layout.over_members(one_member, members, shared=windows)


def windows_at(signal: Array, starts: Array, length: int) -> Array:
    """(batch, length, channel) windows of a (time, channel) signal."""
    return jax.vmap(lambda start: lax.dynamic_slice_in_dim(signal, start, length))(starts)


def _inference_batch_size(network: Network) -> int:
    layout = network.layout
    return layout.microbatch_size(256 if layout.on_cpu else 1024, network.length * network.width)


def _in_batches(values: np.ndarray, size: int, fill: int) -> np.ndarray:
    return np.pad(values, (0, -len(values) % size), constant_values=fill).reshape(-1, size)


@tuned_jit(static_argnums=0)
def _probabilities(network: Network, members: Tree, x: Array) -> Array:
    return network.layout.over_members(lambda each: nn.softmax(network.logits(each, x)), members)


def window_probabilities(
    network: Network, members: Tree, signal: np.ndarray, starts: np.ndarray, classes: int
) -> np.ndarray:
    """Applies every member. Batches have a fixed shape, so a new length compiles nothing.

    Args:
        members: Flax variables whose leaves are (member, ...).
        signal: (time, channel), scaled.
        starts: (window,) first samples.

    Returns:
        (member, window, class) probabilities.
    """
    result = np.empty((count(members), len(starts), classes), np.float32)
    if not len(starts):
        return result
    members = jax.device_put(members)
    size = _STREAM_BATCH if len(starts) <= 2 * _STREAM_BATCH else _inference_batch_size(network)
    for index, batch in enumerate(_in_batches(starts, size, starts[-1])):
        target = result[:, index * size : (index + 1) * size]
        output = _probabilities(network, members, windows_of(signal, batch, network.length))
        target[:] = np.asarray(output)[:, : target.shape[1]]
    return result
