"""Several processes that train one run together. All compute; the first alone writes."""

import jax
from jax.experimental import multihost_utils


def is_first() -> bool:
    return jax.process_index() == 0


def wait_for_all(name: str) -> None:
    if jax.process_count() > 1:
        multihost_utils.sync_global_devices(name)
