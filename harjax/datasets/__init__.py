"""Public benchmarks, and the one way from a `data` section to recordings."""

from collections.abc import Iterator

from harjax.data.archive import entries_of
from harjax.data.assemble import assemble
from harjax.data.config import DataConfig
from harjax.data.files.folder import read_streams
from harjax.data.recording import Recordings
from harjax.data.stream import Stream
from harjax.datasets.adl_hmp import ADL_HMP
from harjax.datasets.benchmark import Benchmark
from harjax.datasets.cache import cached_streams
from harjax.datasets.capture24 import CAPTURE24, CAPTURE24_ANNOTATIONS
from harjax.datasets.daphnet import DAPHNET
from harjax.datasets.download import fetch
from harjax.datasets.gotov import GOTOV, GOTOV_WRIST
from harjax.datasets.hapt import HAPT
from harjax.datasets.leotta import LEOTTA
from harjax.datasets.opportunity import OPPORTUNITY
from harjax.datasets.pamap2 import PAMAP2, PAMAP2_FULL
from harjax.datasets.selfback import SELFBACK
from harjax.datasets.uci_har import UCI_HAR
from harjax.datasets.unimib import UNIMIB
from harjax.datasets.usc_had import USC_HAD
from harjax.datasets.watch import WATCH, installed_path
from harjax.datasets.wisdm import WISDM, WISDM_2019
from harjax.errors import HarjaxError, suggest

__all__ = ["BENCHMARKS", "load_recordings"]

BENCHMARKS = {
    each.name: each
    for each in (
        *(WATCH, HAPT, UCI_HAR, DAPHNET, OPPORTUNITY, PAMAP2, PAMAP2_FULL, GOTOV, GOTOV_WRIST),
        *(UNIMIB, WISDM, WISDM_2019, USC_HAD, SELFBACK, ADL_HMP, LEOTTA),
        *(CAPTURE24, CAPTURE24_ANNOTATIONS),
    )
}


def benchmark_of(config: DataConfig) -> Benchmark | None:
    """The benchmark that `data.name` names, or None for the user's own files."""
    if config.name == "files":
        return None
    if config.name not in BENCHMARKS:
        remedy = suggest(config.name.lower(), ["files", *BENCHMARKS])
        raise HarjaxError("data.name", f"there is no dataset called {config.name}", remedy)
    return BENCHMARKS[config.name]


def load_streams(config: DataConfig, cache: bool = False) -> Iterator[Stream]:
    benchmark = benchmark_of(config)
    if benchmark is None:
        if config.path is None:
            remedy = "Give data.path=FILE_OR_FOLDER, or a benchmark as data.name."
            raise HarjaxError("data.path", "it is not set", remedy)
        with entries_of(config.path) as entries:
            yield from read_streams(entries, config, config.path)
        return
    if benchmark is WATCH:  # It is arrays already, and reads faster than any cache.
        path, cache = config.path or installed_path(), False
    else:
        path = config.path or str(fetch(benchmark, config.download))
    if cache and (streams := cached_streams(benchmark, path)):
        yield from streams
    else:
        with entries_of(path) as entries:
            yield from benchmark.read_all(entries)


def load_recordings(config: DataConfig) -> Recordings:
    """Reads a benchmark, through its cache, or the user's files."""
    benchmark = benchmark_of(config)
    return assemble(
        load_streams(config, config.cache), config, benchmark.classes if benchmark else ()
    )
