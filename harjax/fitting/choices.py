"""The settings that a config may leave to the data: the window, the rate, and mirroring."""

import logging
import math
from collections.abc import Sequence

from harjax.boosters.transformations import ONE_DEVICE_SHARE
from harjax.data.names import identity, list_sets
from harjax.data.recording import Recording
from harjax.data.splits import Fold
from harjax.data.windows import MIN_DIVIDED_RATE_HZ
from harjax.fitting.summary import DataSummary
from harjax.methods import merge_config
from harjax.methods.config import Config

log = logging.getLogger(__name__)

# Fewer samples than this have no spectrum to speak of.
_MIN_SAMPLES = 24


def choose_settings(config: Config, fold: Fold) -> dict[str, float]:
    """All of them, as overrides by dotted key. Of the test people it reads only the sets' names."""
    rate_hz = config.preprocess.rate_for(fold.train)
    chosen = choose_window(config, fold.train, rate_hz)
    chosen |= choose_rate(merge_config(config, chosen), rate_hz)
    if leaves_mirroring_open(config):
        is_elsewhere = holds_out_a_set(config) or is_tested_on_another_set(config, fold)
        chosen["boosters.mirror_share"] = 1.0 if is_elsewhere else ONE_DEVICE_SHARE
    if chosen:
        settings = " ".join(f"{key}={value:.3g}" for key, value in chosen.items())
        log.info(f"to suit the data, it trains with {settings}")
    return chosen


def leaves_mirroring_open(config: Config) -> bool:
    boosters = getattr(config, "boosters", None)
    return bool(boosters and boosters.mirrors and boosters.mirror_share == "auto")


def holds_out_a_set(config: Config) -> bool:
    """Whether `split.test` names a whole dataset, so that the model is meant for another device.

    A search's trials and a final model have no test people, and must mirror as a scored one does.
    """
    tested = {identity(name) for name in config.split.test or ()}
    return config.split.kind == "holdout" and any(identity(s) in tested for s in config.data.sets)


def is_tested_on_another_set(config: Config, fold: Fold) -> bool:
    """Whether a test person is of a dataset that nobody else is of, and so wears another device."""

    def find_sets(recordings: Sequence[Recording]) -> set[str]:
        return {name for recording in recordings for name in list_sets(recording.person)}

    return bool(config.data.sets and find_sets(fold.test) - find_sets(fold.train + fold.val))


def choose_rate(config: Config, rate_hz: float) -> dict[str, float]:
    """What `window.max_samples` asks for, where the model's rate would otherwise be `rate_hz`."""
    windowing = config.windowing
    if not windowing or not windowing.config.max_samples or config.preprocess.rate_hz:
        return {}
    length = windowing.in_samples(rate_hz).length
    wanted = math.ceil(length / windowing.config.max_samples)
    divisor = min(wanted, length // windowing.min_length, rate_hz // MIN_DIVIDED_RATE_HZ)
    # A filter that the user has asked for must stay below the new Nyquist frequency.
    if divisor < 2 or rate_hz / divisor <= 2 * (config.preprocess.lowpass_hz or 0):
        return {}
    return {"preprocess.rate_hz": rate_hz / divisor}


def choose_window(config: Config, train: Sequence[Recording], rate_hz: float) -> dict[str, float]:
    """What `window.max_length_s` asks for, as overrides by dotted key.

    The window is `window.bout_share` of the median class's median bout.

    Args:
        config: Of any method. One without such a window gets no overrides.
        train: The training recordings.
        rate_hz: The model's rate.
    """
    if not config.windowing:
        return {}
    window, shortest, _ = config.windowing
    if window.length_s or not window.max_length_s:
        return {}
    bout_s = DataSummary.of(train).bout_s
    length_s = max(round(window.bout_share * bout_s * rate_hz), shortest, _MIN_SAMPLES) / rate_hz
    if length_s >= window.max_length_s:
        return {"window.length_s": max(window.max_length_s, shortest / rate_hz)}
    chosen = {"window.length_s": length_s}
    if window.step_s and window.step_s > length_s / 2:
        chosen["window.step_s"] = length_s / 2
    if window.predict_step_s and window.predict_step_s > length_s / 4:
        chosen["window.predict_step_s"] = length_s / 4
    return chosen
