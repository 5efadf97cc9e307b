"""The runs that a student or a fusion is made from, and whether they are still the same."""

from harjax.errors import HarjaxError
from harjax.methods.distil import DistilConfig
from harjax.methods.fusion import FusionConfig
from harjax.methods.method import Config
from harjax.runs.folder import Run


def source_paths(config: Config) -> tuple[str, ...]:
    """The teacher, or the fused runs. Any other method has none."""
    if isinstance(config, FusionConfig):
        return config.runs
    if isinstance(config, DistilConfig) and config.teacher.run:
        return (config.teacher.run,)
    return ()


def model_digests(config: Config, folds: int) -> tuple[tuple[str, ...], ...]:
    """For each fold, a digest of each source as it is now."""
    sources = [Run(path) for path in source_paths(config)]
    return tuple(tuple(each.model_digest(fold) for each in sources) for fold in range(folds))


def is_same_source(run: Run, source: Run, position: int, fold: int) -> bool:
    """Whether `source` has, in this fold, the models that `run` was made from.

    Args:
        position: Its place among the run's `source_paths`.
    """
    digest = source.model_digest(fold)
    if run.manifest.sources:
        return digest == run.manifest.sources.models[fold][position]
    # Up to format 3 a run holds no digests, so only the times of the files can tell.
    return not source.trained_after(run, fold)


def check_sources(run: Run, config: Config, fold: int) -> None:
    """Refuses a source that has been retrained. One that cannot be read is skipped."""
    for position, path in enumerate(source_paths(config)):
        try:
            is_same = is_same_source(run, Run(path), position, fold)
        except HarjaxError:
            continue
        if is_same:
            continue
        kind = "teacher" if isinstance(config, DistilConfig) else "part"
        cause = f"its {kind} {path} has been trained again or replaced since this run began"
        remedy = f"Restore that {kind}, or choose another --out."
        if not run.manifest.sources:
            remedy += f" If it was only copied, `touch` {run.path / 'run.json'}."
        raise HarjaxError(run.path, cause, remedy)
