"""Labelling rows with a saved run as they arrive."""

import os
from collections.abc import Iterable, Iterator

import polars as pl

from harjax.cohort.predictions import time_column
from harjax.data.timeline import Timeline
from harjax.errors import HarjaxError
from harjax.predictors.predictor import Predictor
from harjax.predictors.smoothed import with_bout_length
from harjax.reading.stream import LiveTable, Report
from harjax.runs.applying import TimelineConfig, reading_settings
from harjax.runs.folder import Run, load, with_variants
from harjax.settings import Overrides, parse_overrides, validate


def label_rows(
    run: str | os.PathLike[str], chunks: Iterable[bytes], overrides: Overrides, report: Report
) -> Iterator[tuple[pl.Series, Timeline]]:
    """Predicts on a stream of table rows.

    Args:
        run: The run folder.
        chunks: The table's bytes, split anywhere.
        overrides: The settings of `TimelineConfig`.
        report: Called with a message for whatever is skipped.

    Yields:
        Predictions as they become ready, with their times in the format of the input's.
    """
    config = validate(TimelineConfig, parse_overrides(overrides), "the settings")
    saved = Run(run)
    predictor = _live_predictor(saved, config, report)
    data = reading_settings(saved.reading, config.data)
    data = data.model_copy(update={"channels": data.channels or predictor.channels})
    table = LiveTable(chunks, data, predictor.rate_hz, report)
    first, live = table.first, None

    def timed(timeline: Timeline) -> tuple[pl.Series, Timeline]:
        return time_column(timeline.time_s, first), timeline

    for block in table:
        if block.start_s is not None:
            if live:
                yield timed(live.close())
            live = predictor.stream(first.channels, table.rate_hz, first.units, block.start_s)
        if live:
            yield timed(live.push(block.signal))
    if live:
        yield timed(live.close())


def _live_predictor(run: Run, config: TimelineConfig, report: Report) -> Predictor:
    """The requested predictor, or else the first that is causal."""
    if config.predictor:
        predictors = {config.predictor: load(run, config.predictor, config.seed, config.fold)}
    else:
        predictors = with_variants(run.of_seed(config.seed, config.fold)[1])
    if bout_s := config.smoothing.bout_s:
        predictors = {name: with_bout_length(each, bout_s) for name, each in predictors.items()}
    default = next(iter(predictors))
    name = next((name for name, each in predictors.items() if not each.needs_future), None)
    reason = f"{default} needs the future, as {predictors[default].needs_future}"
    if name is None:
        remedy = "Choose another predictor, or train with the settings for a live model."
        if bout_s:
            remedy = "Leave smoothing.bout_s out, or train with smoothing.lookahead_s."
        raise HarjaxError(run.path, reason, remedy)
    if name != default:
        report(f"{reason}, so {name} labels the stream")
    return predictors[name]
