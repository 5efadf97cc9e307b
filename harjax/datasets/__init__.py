"""Public benchmark datasets, and loading recordings from the `data` section of a config."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from harjax.data.names import identity, in_set, natural
from harjax.data.recording import Recording, Recordings, people_of
from harjax.datasets.benchmark import Benchmark
from harjax.datasets.catalogue import BENCHMARKS
from harjax.datasets.people import name_people
from harjax.datasets.scheme import Scheme
from harjax.datasets.watch import WATCH, installed_path
from harjax.errors import HarjaxError, listed, suggest
from harjax.reading.archive import ARCHIVES, entries_of
from harjax.reading.assemble import assemble, harmonised
from harjax.reading.config import DataConfig, SetConfig
from harjax.reading.files import read_tracks
from harjax.reading.interval_labels import InSet, open_ledger
from harjax.reading.track import Track

__all__ = ["BENCHMARKS", "load_recordings"]


def benchmark_of(config: DataConfig) -> Benchmark | None:
    """The benchmark that `data.name` names, or None for the user's own files."""
    if config.name == "files":
        return None
    if config.name not in BENCHMARKS:
        remedy = suggest(config.name.lower(), ["files", *BENCHMARKS])
        raise HarjaxError("data.name", f"there is no dataset called {config.name}", remedy)
    return BENCHMARKS[config.name]


def load_tracks(
    config: DataConfig, cache: bool = False, only: Sequence[str] = (), dataset: InSet | None = None
) -> Iterator[Track]:
    """Reads the raw rows of a benchmark or of the user's files, lazily.

    Args:
        config: The `data` settings of one dataset.
        cache: Whether a benchmark is read through the cache of prepared datasets.
        only: For a folder of the user's files, the names of those to read. Empty for all.
        dataset: The one of `data.sets` that this is, if it has intervals.

    Returns:
        A track for each file or run.
    """
    benchmark = benchmark_of(config)
    if benchmark is None:
        if config.path is None:
            remedy = "Give data.path=FILE_OR_FOLDER, or a benchmark as data.name."
            raise HarjaxError("data.path", "it is not set", remedy)
        with entries_of(config.path, only, keeps_damaged=True) as entries:
            yield from read_tracks(entries, config, config.path, dataset=dataset)
        return
    from harjax.datasets.cache import cached_tracks
    from harjax.datasets.download import fetch

    if benchmark is WATCH:  # It is arrays already, and reads faster than any cache.
        path, cache = config.path or installed_path(), False
    else:
        path = config.path or str(fetch(benchmark, config.download))
    if cache and (tracks := cached_tracks(benchmark, path)):
        yield from tracks
    else:
        with entries_of(path) as entries:
            yield from benchmark.read_all(entries)


def load_recordings(config: DataConfig) -> Recordings:
    """Loads a benchmark, the user's files, or several sets of either.

    Args:
        config: The `data` settings. A benchmark is downloaded and cached unless they forbid it.

    Returns:
        Continuous recordings that share one tuple of classes, with notes on what was assumed.
    """
    if not config.sets:
        if not config.scheme:
            return _read(config)
        return in_scheme(_read(config.model_copy(update={"labels": {}}), as_written=True), config)
    by_set, datasets = {}, dict(datasets_of(config))
    # An interval is lost only if it is for none of the sets that share its file.
    ledgers = {
        path: open_ledger([each for each in datasets.values() if each.intervals == path])
        for path in dict.fromkeys(each.intervals for each in datasets.values())
    }
    for key, dataset in datasets.items():
        read = _read(dataset, as_written=True, dataset=InSet(key, ledgers[dataset.intervals]))
        by_set[key] = in_scheme(read, DataConfig(name=dataset.name, scheme=config.scheme), key)
    if not by_set:
        raise HarjaxError("data.sets", "every set is switched off", "Set one to true.")
    names = name_people({key: people_of(loaded) for key, loaded in by_set.items()}, config)
    recordings = [
        replace(each, person=names.get(in_set(key, each.person), ""), name=in_set(key, each.name))
        for key, loaded in by_set.items()
        for each in loaded
    ]
    notes = [f"{path}: {text}" for path, ledger in ledgers.items() for text in ledger.settle()]
    notes += [note for loaded in by_set.values() for note in loaded.notes]
    if shared := natural(name for name in names.values() if name not in names):
        text = "an id in several sets is one person (see data.different_people)"
        notes.insert(0, f"{text}: {listed(shared)}")
    return harmonised(recordings, config, _labels(config), notes)


def datasets_of(config: DataConfig) -> Iterator[tuple[str, DataConfig]]:
    """The name and settings of each of `data.sets` that is on; or else "" and the config."""
    if not config.sets:
        yield "", config
    for key, set_config in config.sets.items():
        if set_config is not None:
            yield key, _of_set(config, key, set_config)


def in_scheme(recordings: Recordings, config: DataConfig, key: str = "files") -> Recordings:
    """Translates labels by `data.scheme`, and then applies `data.labels`.

    Args:
        recordings: Recordings that share their classes.
        config: The `data` settings. Without a scheme, nothing changes.
        key: For the user's own files, the name of their table in the scheme's folder.

    Returns:
        The relabelled recordings.
    """
    if config.scheme is None:
        return recordings
    dataset = key if config.name == "files" else config.name
    relabelled, notes = Scheme(config.scheme).relabel(dataset, recordings)
    return harmonised(relabelled, config, _labels(config), recordings.notes + notes)


def _labels(config: DataConfig) -> tuple[str, ...]:
    return Scheme(config.scheme).labels if config.scheme else ()


def _read(config: DataConfig, as_written: bool = False, dataset: InSet | None = None) -> Recordings:
    """With `as_written`, a class such as `01` keeps its spelling, for patterns yet to match it."""
    benchmark, spellings = benchmark_of(config), {}

    def remember_spellings(tracks: Iterable[Track]) -> Iterator[Track]:
        for track in tracks:
            spellings.update({identity(name): name for name in track.classes})
            yield track

    def respell(recording: Recording) -> Recording:
        classes = tuple(
            spellings.get(name, name) if name.isdigit() else name for name in recording.classes
        )
        return replace(recording, classes=classes)

    tracks = load_tracks(config, config.cache, dataset=dataset)
    if as_written:
        tracks = remember_spellings(tracks)
    read = assemble(tracks, config, benchmark.classes if benchmark else (), is_for_a_model=True)
    return Recordings(map(respell, read), read.notes) if as_written else read


def _of_set(config: DataConfig, key: str, set_config: SetConfig) -> DataConfig:
    """Merges a set's settings over the shared ones, and looks for it in the folder `data.path`."""
    shared = config.model_dump(exclude={"path", "labels", "people", "scheme", "sets"})
    if not (set_config.intervals or config.intervals):
        del shared["background"]  # It is a name among the classes of all sets together.
    source = DataConfig.model_validate(
        shared | set_config.model_dump(exclude_defaults=True) | {"name": set_config.name}
    )
    if source.name not in ("files", *BENCHMARKS):
        remedy = f"{suggest(source.name, BENCHMARKS)} For your own, set data.sets.{key}.name=files."
        raise HarjaxError("data.sets", f"there is no dataset called {source.name}", remedy)
    if source.path or config.path is None:
        return source
    if path := find_archive(Path(config.path), source.name, key):
        return source.model_copy(update={"path": str(path)})
    archive = name_archive(key if source.name == "files" else source.name)
    cause = f"it holds no {archive} or folder {archive.removesuffix('.zip')}"
    remedy = f"Put it there, or give data.sets.{key}.path, or data.sets.{key}=false."
    raise HarjaxError(config.path, cause, remedy)


def name_archive(dataset: str) -> str:
    """The usual name of a dataset's archive, which a benchmark's variants share."""
    benchmark = BENCHMARKS.get(dataset)
    return f"{(benchmark and benchmark.variant_of) or dataset}.zip"


def find_archive(folder: Path, dataset: str, key: str | None = None) -> Path | None:
    """A dataset's archive or subfolder, if it is there. A set's own `key` is tried first."""
    stems = [key] if key else []
    if dataset != "files":
        stems += [dataset, name_archive(dataset).removesuffix(".zip")]
    paths = (folder / (stem + suffix) for stem in stems for suffix in (*ARCHIVES, ""))
    return next(filter(Path.exists, paths), None)
