"""Public benchmarks, and the one way from a `data` section to recordings."""

from harjax.data.archive import entries_of
from harjax.data.assemble import assemble
from harjax.data.config import DataConfig
from harjax.data.recording import Recordings
from harjax.datasets import daphnet, hapt, watch
from harjax.datasets.benchmark import Benchmark
from harjax.errors import HarjaxError, suggest

__all__ = ["BENCHMARKS", "Benchmark", "benchmark_of", "load_recordings"]

BENCHMARKS = {each.name: each for each in (watch.WATCH, hapt.HAPT, daphnet.DAPHNET)}


def benchmark_of(config: DataConfig) -> Benchmark | None:
    """The benchmark that `data.name` names, or None for the user's own files."""
    if config.name == "files":
        return None
    if config.name not in BENCHMARKS:
        remedy = suggest(config.name.lower(), ["files", *BENCHMARKS])
        raise HarjaxError("data.name", f"there is no dataset called {config.name}", remedy)
    return BENCHMARKS[config.name]


def load_recordings(config: DataConfig) -> Recordings:
    benchmark = benchmark_of(config)
    path = config.path or (watch.installed_path() if benchmark is watch.WATCH else None)
    if path is None:
        raise HarjaxError("data.path", "it is not set", "Give data.path=FILE_OR_FOLDER.")
    with entries_of(path) as entries:
        return assemble(benchmark.read(entries), config, benchmark.classes)
