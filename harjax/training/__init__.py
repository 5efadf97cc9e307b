"""Training networks. Start with `fit_members`, which trains K members of a module on arrays.

`loop` runs the epochs of any learner. `window_classifier`, `dense_network` and `stateful_lstm` are
the three learners, and `layout` maps their members onto devices. `network` applies what they train.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from harjax.training.fit import TrainedMembers, fit_members

__all__ = ["TrainedMembers", "fit_members"]


def __getattr__(name: str) -> Any:
    """On first use, as reading a checkpoint has no need of the training code."""
    if name not in __all__:
        raise AttributeError(f"module 'harjax.training' has no attribute {name!r}")
    return getattr(import_module("harjax.training.fit"), name)
