"""Structured L1 filter pruning, the baseline of the filter activation paper."""

import numpy as np
from flax.traverse_util import flatten_dict, unflatten_dict

from harjax.ensemble.filter_activation import Variables, convolutions, l1_norms, layer_of

_GROUPS = 4


def prune(network: Variables, share: float) -> Variables:
    """Removes the filters of lowest L1 norm from each convolution.

    Their biases, normalisation variables and inputs to the next layer are removed too. Under group
    normalisation, each group loses the same number.

    Args:
        network: One network's Flax variables.
        share: The fraction of each layer's filters to remove.

    Returns:
        The variables of a narrower network, whose sizes `widths` gives.
    """
    flat, kernels = flatten_dict(network), convolutions(network)
    groups = _GROUPS if any(path[-2].startswith("GroupNorm") for path in flat) else 1
    head = ("params", "LSTM_0", "input_kernel")
    if head not in flat:
        head = ("params", "Dense_0", "kernel")
    pruned = dict(flat)
    for path, following in zip(kernels, [*kernels[1:], head], strict=True):
        norms = np.asarray(l1_norms(flat[path])).reshape(groups, -1)
        strongest = np.argsort(-norms, axis=1)[:, : max(round((1 - share) * norms.shape[1]), 1)]
        survivors = np.sort(strongest + norms.shape[1] * np.arange(groups)[:, None], axis=None)
        for other in flat:
            if layer_of(other, kernels) == path:
                pruned[other] = pruned[other][..., survivors]
        # Filters are the fastest axis of whatever the next layer takes in.
        inputs = pruned[following].reshape(-1, norms.size, pruned[following].shape[-1])[
            :, survivors
        ]
        pruned[following] = inputs if following in kernels else inputs.reshape(-1, inputs.shape[-1])
    return unflatten_dict(pruned)


def widths(variables: Variables) -> tuple[int, ...]:
    """The number of filters in each convolution of a built-in backbone, or of a stack of them."""
    flat = flatten_dict(variables)
    paths = [path for path in convolutions(variables) if path[-2].startswith("Conv_")]
    return tuple(flat[path].shape[-1] for path in paths)
