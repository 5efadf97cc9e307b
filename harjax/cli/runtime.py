"""Process-wide settings, which only the CLI changes: JAX's compilation cache and its hosts."""

import logging
import os
import socket
from argparse import Namespace
from contextlib import suppress
from ipaddress import ip_address

import jax

from harjax.errors import HarjaxError
from harjax.paths import suits_etils
from harjax.storage import cache_folder

log = logging.getLogger(__name__)

_CACHE_BYTES = 2**30


def keep_compiled_code() -> None:
    """Turns on JAX's persistent cache, unless the user has set it up."""
    if jax.config.values["jax_compilation_cache_dir"] is not None:
        return
    folder = cache_folder() / "compiled"
    if not suits_etils(folder.absolute()):
        return
    with suppress(OSError):
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        # A full disk or a kill leaves an entry without its time, and JAX could then add no other.
        names = {each.name for each in folder.iterdir()}
        for name in names:
            if name.endswith("-cache") and f"{name.removesuffix('cache')}atime" not in names:
                (folder / name).unlink()
    if os.access(folder, os.W_OK):
        jax.config.update("jax_compilation_cache_dir", str(folder))
        jax.config.update("jax_compilation_cache_max_size", _CACHE_BYTES)
        if "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS" not in os.environ:
            jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.2)


def join_hosts(arguments: Namespace) -> None:
    """Starts `jax.distributed`, from the options or else from the cluster's own variables."""
    coordinator, processes = arguments.coordinator, arguments.processes
    process_id, bind = arguments.process_id, arguments.bind
    options = (coordinator, processes, process_id)
    remedy = "Give --coordinator HOST:PORT, --processes N, and a --process-id from 0 to N - 1."
    if options == (None, None, None):
        if not arguments.distributed:
            return
    elif None in options or not 0 <= process_id < processes or not _has_port(coordinator):
        raise HarjaxError("--coordinator", "the three options do not fit together", remedy)
    if bind and not _has_port(bind):
        raise HarjaxError("--bind", "it has no port", "Write it as HOST:PORT.")
    if not (bind or os.environ.get("JAX_COORDINATOR_BIND_ADDRESS")) and process_id == 0:
        if _is_local_address(coordinator.rpartition(":")[0].strip("[]")):
            bind = coordinator
        else:
            log.warning(
                f"{coordinator} is not an address of this host, so it listens on every interface, "
                "with no authentication (see --bind)"
            )
    # From JAX 0.12, CPU hosts wait for each other for ever unless their compiled programs are the
    # same down to the lines of Python that called them, and the first host takes another path.
    jax.config.update("jax_traceback_in_locations_limit", 0)
    try:
        jax.distributed.initialize(
            coordinator, processes, process_id, coordinator_bind_address=bind
        )
    except (ValueError, RuntimeError) as error:
        cause = f"the hosts could not be joined ({str(error).splitlines()[0].rstrip('.')})"
        raise HarjaxError("--distributed", cause, remedy) from None


def _has_port(address: str) -> bool:
    return address.rpartition(":")[2].isdigit()


def _is_local_address(host: str) -> bool:
    """Whether this host can listen under a name, and be reached there by those who use it."""
    try:
        family, kind, _, _, address = socket.getaddrinfo(host, 0, type=socket.SOCK_STREAM)[0]
        with socket.socket(family, kind) as trial:
            trial.bind(address)
    except (OSError, UnicodeError):
        return False
    # Many systems give their own name a loopback address, which means nothing to the others.
    return host.lower() in ("localhost", address[0]) or not ip_address(address[0]).is_loopback
