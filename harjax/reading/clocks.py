"""Recovers sampling times from timestamps that record when rows arrived.

A sensor samples evenly, but its rows reach a phone or computer late and in packets. Interpolating
on arrival times would compress each packet into an instant, and flatten its peaks.
"""

from itertools import pairwise

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from harjax.reading.tables.ticks import CRYSTALS_HZ, TICKS_PER_S

_HEAD_ROWS = 1 << 16
_BURST_S = 0.25  # A packet's rows all arrive within this time.
_PAUSE_S = 0.5  # Most links deliver packets more often than this.
_STALL_S = 5.0  # A link that stalls for longer is not expected to catch up.
_MIN_PACKETS = 5
_PACKETS_COMPARED = 12
_MAX_DRIFT_S = 0.25


def sampling_times(time_s: np.ndarray, values: np.ndarray) -> np.ndarray | None:
    """Evenly spaced times for rows that were stamped on arrival. Lost packets leave holes.

    Args:
        time_s: (row,) finite times, in the rows' own order.
        values: (row, channel).

    Returns:
        (row,) seconds; or None if the times are those of sampling.
    """
    within_packet_s = _step_within_packets(time_s[:_HEAD_ROWS], values[:_HEAD_ROWS])
    if within_packet_s is None:
        return None
    steps_s = np.diff(time_s)
    breaks = np.flatnonzero((steps_s < 0) | (steps_s > _STALL_S)) + 1
    even_s, is_changed = time_s.astype(np.float64), False
    for start, stop in pairwise([0, *breaks, len(time_s)]):
        is_last = np.append(steps_s[start : stop - 1] > within_packet_s, True)
        if is_last.sum() >= _MIN_PACKETS:
            even_s[start:stop] = _evenly_spaced(time_s[start:stop], np.flatnonzero(is_last))
            is_changed = True
    return even_s if is_changed else None


def arrives_in_packets(time_s: np.ndarray, values: np.ndarray) -> bool:
    """Whether (row,) timestamps of (row, channel) values are arrival times."""
    return _step_within_packets(time_s, values) is not None


def _step_within_packets(time_s: np.ndarray, values: np.ndarray) -> float | None:
    """The longest step between two rows of one packet; None if rows do not come in packets."""
    steps_s = np.diff(time_s)
    is_near = (steps_s >= 0) & (steps_s <= _PAUSE_S)
    if _has_slow_packets(time_s):
        is_near = (steps_s >= 0) & (steps_s <= _STALL_S)
    if is_near.sum() < 2 * _MIN_PACKETS:
        return None
    limit_s = 0.6 * float(steps_s[is_near].mean())
    is_short = is_near & (steps_s <= limit_s)
    is_long = is_near & ~is_short
    if is_short.mean() < 0.05 or is_long.sum() < _MIN_PACKETS - 1:
        return None
    lengths_s, sizes = _bursts(time_s, ~is_short)
    if sizes[lengths_s > 2 * _BURST_S].sum() > 0.1 * len(time_s):
        return None  # The sensor changes its rate, or samples in bursts.
    # On a true clock, the signal changes more over a long step than over a short one.
    changes = _changes(values)
    over_short, over_long = changes[is_short].mean(), changes[is_long].mean()
    step_ratio = steps_s[is_long].mean() / max(steps_s[is_short].mean(), 1e-9)
    return limit_s if over_long < min(np.sqrt(step_ratio), 1.7) * over_short else None


def _has_slow_packets(time_s: np.ndarray) -> bool:
    """Whether the rows between pauses come faster than a worn sensor would sample a burst."""
    lengths_s, sizes = _bursts(time_s, np.abs(np.diff(time_s)) > _PAUSE_S)
    if len(sizes) < _MIN_PACKETS or np.median(sizes) < 2:
        return False
    return bool(np.median(lengths_s) < min(_BURST_S, 0.005 * np.median(sizes - 1)))


def _bursts(time_s: np.ndarray, is_pause: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The duration and the number of rows of each run between pauses."""
    lasts = np.append(np.flatnonzero(is_pause), len(time_s) - 1)
    firsts = np.append(0, lasts[:-1] + 1)
    return time_s[lasts] - time_s[firsts], lasts - firsts + 1


def _changes(values: np.ndarray) -> np.ndarray:
    """(row - 1,) change in the signal, summed over normalised channels with spikes clipped."""
    changes = np.nan_to_num(np.abs(np.diff(values.astype(np.float64), axis=0)), posinf=0)
    scales = np.quantile(changes, 0.9, axis=0)
    scales = np.where(scales > 0, scales, np.maximum(changes.max(axis=0), 1e-30))
    return np.minimum(changes / scales, 1).sum(axis=1)


def _evenly_spaced(time_s: np.ndarray, lasts: np.ndarray) -> np.ndarray:
    """Evenly spaced times for one unbroken stretch, whose packets end at the rows `lasts`."""
    arrivals_s = time_s[lasts] - time_s[0]
    sizes = np.diff(lasts, prepend=-1)
    firsts = lasts - sizes + 1
    # The recording may end within its last packet, whose time is that of a whole one.
    missing = max(int(np.median(sizes)) - sizes[-1], 0)
    lasts = np.append(lasts[:-1], lasts[-1] + missing)
    # Over more packets the delays average out, but it is likelier that one was lost.
    step_s = min(
        float(np.median((arrivals_s[span:] - arrivals_s[:-span]) / (lasts[span:] - lasts[:-span])))
        for span in (2, 4)
    )
    for _ in range(3):  # Losses are found with the rate, and the rate is refined without them.
        lost = _lost_samples(arrivals_s, lasts, step_s)
        step_s = _slope(lasts, arrivals_s, np.cumsum(lost > 0)) or step_s
    samples = np.arange(len(time_s)) + np.repeat(np.cumsum(lost), sizes)
    if lost.sum() < 0.1 * len(time_s):
        step_s = _slope(lasts + np.cumsum(lost), arrivals_s, np.zeros(len(lasts), int)) or step_s
    rate_hz = round_rate(1 / step_s, min(1 / (samples[-1] + 1), 0.005))
    even_s = samples / rate_hz
    delays_s = time_s[firsts] - even_s[firsts]
    # Where the rate wanders, an even grid would drift away from the clock, and from its labels.
    blocks = np.array_split(np.arange(len(firsts)), max(len(firsts) // _PACKETS_COMPARED, 1))
    knots_s = np.array([delays_s[block].min() for block in blocks])
    if np.ptp(knots_s) < 2 * _MAX_DRIFT_S:
        return even_s + np.median(delays_s)
    middles = [firsts[block[len(block) // 2]] for block in blocks]
    return even_s + np.interp(np.arange(len(time_s)), middles, knots_s)


def _slope(x: np.ndarray, y: np.ndarray, group: np.ndarray) -> float | None:
    """The least-squares slope, with an intercept for each group."""
    counts = np.maximum(np.bincount(group), 1)
    x = x - (np.bincount(group, x) / counts)[group]
    y = y - (np.bincount(group, y) / counts)[group]
    return float(x @ y / (x @ x)) if x @ y > 0 else None


def _lost_samples(arrivals_s: np.ndarray, lasts: np.ndarray, step_s: float) -> np.ndarray:
    """(packet,) number of samples lost before each packet.

    After a delayed packet, the next ones catch up. After a lost one, all that follow stay late.
    """
    sizes = np.diff(lasts, prepend=-1)
    size = int(np.median(sizes))
    unit = size if (sizes % size == 0).mean() > 0.9 else 1  # Whole packets are lost.
    delay = arrivals_s / step_s - lasts  # In samples.
    window = _PACKETS_COMPARED
    min_delay_ahead = sliding_window_view(np.pad(delay, (0, window - 1), "edge"), window).min(
        axis=1
    )
    jitter = np.quantile(delay - min_delay_ahead, 0.75)
    min_loss = max(0.5 * size, 1)
    lost = np.zeros(len(lasts), np.int64)
    for packet in np.flatnonzero(np.diff(delay) > min_loss / 2) + 1:
        before = slice(max(packet - window, 0), packet)
        lost_since = lost[before].sum() - np.cumsum(lost[before])
        shift = min_delay_ahead[packet] - (delay[before] + lost_since).min()
        # Near either end, too few packets show how early one can be.
        is_near_an_end = min(packet, len(lasts) - packet) < window
        if shift > min_loss + (3 if is_near_an_end else 0.25) * jitter:
            lost[packet] = unit * round(shift / unit)
    return lost


def round_rate(rate_hz: float, tolerance: float) -> float:
    """Rounds a measured rate to the shortest decimal near it.

    Args:
        rate_hz: The measured rate.
        tolerance: The largest relative change allowed.

    Returns:
        The rounded rate in Hz.

    Example:
        >>> round_rate(49.99998, 1e-3)
        50.0
    """
    candidates = (round(rate_hz, digits) for digits in range(12))
    return next((r for r in candidates if abs(r - rate_hz) <= tolerance * rate_hz), rate_hz)


def on_sensor_clock(logger_s: np.ndarray, ticks: np.ndarray) -> np.ndarray | None:
    """Combines the spacing of a sensor's clock with the absolute time of a logger's.

    Args:
        logger_s: (row,) when each row was written.
        ticks: (row,) the sensor's clock, in any unit and from any origin.

    Returns:
        (row,) seconds; or None unless the sensor's clock has less jitter and agrees with the
        logger's.
    """
    if len(ticks) < 20 or not (np.isfinite(logger_s).all() and np.isfinite(ticks).all()):
        return None
    steps, steps_s = np.diff(ticks).astype(np.float64), np.diff(logger_s)
    if not (steps > 0).any():
        return None
    median_step = np.median(steps[steps > 0])
    is_usual = (np.abs(steps - median_step) < 0.5 * median_step) & (np.abs(steps_s) < _STALL_S)
    if is_usual.mean() < 0.5 or steps_s[is_usual].mean() <= 0:
        return None
    if _jitter(steps_s[is_usual]) < max(2 * _jitter(steps[is_usual]), 0.05):
        return None
    rough_ticks_per_s = steps[is_usual].mean() / steps_s[is_usual].mean()
    # Either clock may be set, or start again, while the other runs on.
    is_break = (steps < 0) | (np.abs(steps / rough_ticks_per_s - steps_s) > _STALL_S)
    stretch = np.append(0, np.cumsum(is_break))
    firsts = np.flatnonzero(np.append(True, is_break))
    elapsed = (ticks - ticks[firsts][stretch]).astype(np.float64)
    tick_s = _slope(elapsed, logger_s - logger_s[0], stretch) or 0.0
    if not tick_s or len(firsts) > len(ticks) / 10:
        return None
    nominal_hz = min((*TICKS_PER_S.values(), *CRYSTALS_HZ), key=lambda hz: abs(np.log(hz * tick_s)))
    if abs(1 / nominal_hz - tick_s) * elapsed.max() < 2 * _MAX_DRIFT_S:
        tick_s = 1 / nominal_hz
    delays_s = logger_s - elapsed * tick_s
    # A clock of whole seconds is never ahead of the sample, and any other is never behind it.
    is_truncated = not (logger_s % 1).any()
    extreme = np.maximum if is_truncated else np.minimum
    origins_s = extreme.reduceat(delays_s, firsts)
    return origins_s[stretch] + elapsed * tick_s


def _jitter(steps: np.ndarray) -> float:
    return float(np.abs(steps - steps.mean()).mean() / steps.mean())
