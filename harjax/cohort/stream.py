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
    """New predictions as they are ready, with their times written as the rows' are.

    `chunks` are a table's bytes, cut anywhere. `report` is told of all that is passed over.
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
    """The one that is named, or else the first that does not need the future."""
    if config.predictor:
        named = {config.predictor: load(run, config.predictor, config.seed, config.fold)}
    else:
        named = with_variants(run.of_seed(config.seed, config.fold)[1])
    if bout_s := config.smoothing.bout_s:
        named = {name: with_bout_length(each, bout_s) for name, each in named.items()}
    default = next(iter(named))
    name = next((name for name, each in named.items() if not each.needs_future), None)
    reason = f"{default} needs the future, as {named[default].needs_future}"
    if name is None:
        remedy = "Choose another predictor, or train with the settings for a live model."
        if bout_s:
            remedy = "Leave smoothing.bout_s out, or train with smoothing.lookahead_s."
        raise HarjaxError(run.path, reason, remedy)
    if name != default:
        report(f"{reason}, so {name} labels the stream")
    return named[name]
