"""The time and frequency features of Reiss, Hendeby and Stricker (2015, section 5.1).

Three accelerometers and heart rate give the paper's 137. The paper names only some of them;
docs/confadaboost.md lists the rest, which are reconstructed.
"""

from collections.abc import Iterator, Sequence
from itertools import combinations

import numpy as np
import scipy

from harjax.data.channels import sensor_of, triples_of, words_of
from harjax.data.recording import Recording

Columns = dict[str, np.ndarray]
"""(window,) values by name."""

_WINDOWS_AT_ONCE = 512
_BANDS_HZ = (2.75, 5.0)


def reiss_features(
    recording: Recording, starts: np.ndarray, length: int, extended: bool = False
) -> Columns:
    """Features of the windows at `starts`. `extended` adds each series' minimum and its trend."""
    names, series, kinds = zip(*_series(recording), strict=True)
    view = np.lib.stride_tricks.sliding_window_view(np.stack(series), length, axis=1)
    batches = [
        _of_batch(view[:, batch], names, np.array(kinds), recording, extended)
        for batch in np.array_split(starts, -(-len(starts) // _WINDOWS_AT_ONCE))
    ]
    return {name: np.concatenate([each[name] for each in batches]) for name in batches[0]}


def is_pulse(channel: str) -> bool:
    """Heart rate, which is normalised by its range over the whole recording."""
    return bool({"heart", "hr", "heartrate"} & set(words_of(channel)))


def needs_whole_recording(feature: str) -> bool:
    channel, mark, _ = feature.rpartition("_normalised:")
    return bool(mark) and is_pulse(channel)


def _series(recording: Recording) -> Iterator[tuple[str, np.ndarray, str]]:
    """(name, (time,) values, kind): the channels, each sensor's norm, and sums of the norms."""
    for name, values in zip(recording.channels, recording.signal.T, strict=True):
        if not is_pulse(name):
            yield name, values, "motion"
            continue
        rest, top = np.percentile(values, [5, 99]).astype(np.float32)
        yield name, values, "pulse"
        yield f"{name}_normalised", (values - rest) / max(top - rest, 1), "pulse"
    norms: dict[str | None, dict[str, np.ndarray]] = {}
    for name, columns in triples_of(recording.channels).items():
        norm = np.linalg.norm(recording.signal[:, columns], axis=1)
        sensor = sensor_of(recording.channels[columns[0]], recording.units[columns[0]])
        norms.setdefault(sensor, {})[name] = norm
        yield f"{name}_norm", norm, "motion"
    for alike in norms.values():
        for group in [*combinations(alike, 2), *[tuple(alike)] * (len(alike) > 2)]:
            yield "+".join(group), np.sum([alike[name] for name in group], axis=0), "sum"


def _of_batch(
    windows: np.ndarray,
    names: Sequence[str],
    kinds: np.ndarray,
    recording: Recording,
    extended: bool,
) -> Columns:
    """`windows` is (series, window, time)."""
    rate_hz = recording.rate_hz
    columns: Columns = {}
    for kind in dict.fromkeys(kinds):
        x = windows[kinds == kind]
        if kind == "pulse":
            found = {"mean": x.mean(axis=-1), "gradient": gradient(x, rate_hz)}
        else:
            found = amplitude(x, rate_hz)
        if kind == "motion":
            found |= order_statistics(x, extended) | spectral(x, rate_hz)
            found |= {"gradient": gradient(x, rate_hz)} if extended else {}
        for feature, values in found.items():
            own = np.array(names)[kinds == kind]
            columns |= {f"{name}:{feature}": row for name, row in zip(own, values, strict=True)}
    for triple in triples_of(recording.channels).values():
        for pair in combinations([recording.channels[column] for column in triple], 2):
            first, second = (windows[names.index(name)] for name in pair)
            columns[f"{pair[0]}~{pair[1]}:correlation"] = correlation(first, second)
    return columns


def amplitude(x: np.ndarray, rate_hz: float) -> Columns:
    """Of (..., time): mean, deviation, mean square, and the integral of the absolute value."""
    return {
        "mean": x.mean(axis=-1),
        "std": x.std(axis=-1),
        "energy": np.einsum("...t,...t->...", x, x) / x.shape[-1],
        "integral": np.abs(x).sum(axis=-1) / rate_hz,
    }


def order_statistics(x: np.ndarray, with_minimum: bool) -> Columns:
    ordered, length = np.sort(x, axis=-1), x.shape[-1]
    median = (ordered[..., (length - 1) // 2] + ordered[..., length // 2]) / 2
    # Copied, as a view would keep every sorted window in memory.
    ends = {"peak": ordered[..., -1].copy(), "minimum": ordered[..., 0].copy()}
    return {"median": median} | (ends if with_minimum else {"peak": ends["peak"]})


def spectral(x: np.ndarray, rate_hz: float) -> Columns:
    """Of the power spectrum without its mean: the share of 0 to 5 Hz below 2.75 Hz, the peak's
    frequency, and the entropy in nats."""
    spectrum = scipy.fft.rfft(x - x[..., :1], axis=-1)[..., 1:]
    power = spectrum.real**2 + spectrum.imag**2
    frequency_hz = scipy.fft.rfftfreq(x.shape[-1], 1 / rate_hz)[1:]
    low, wide = (power[..., : (frequency_hz <= top).sum()].sum(axis=-1) for top in _BANDS_HZ)
    shares = _ratio(power, power.sum(axis=-1, keepdims=True))
    return {
        "power_ratio": _ratio(low, wide),
        "peak_hz": frequency_hz[power.argmax(axis=-1)].astype(x.dtype),
        "entropy": -(shares * np.log(np.maximum(shares, 1e-30))).sum(axis=-1),
    }


def gradient(x: np.ndarray, rate_hz: float) -> np.ndarray:
    """The least-squares slope, per second."""
    time_s = (np.arange(x.shape[-1]) - (x.shape[-1] - 1) / 2) / rate_hz
    return np.einsum("...t,t->...", x - x[..., :1], (time_s / (time_s @ time_s)).astype(x.dtype))


def correlation(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Pearson's r along time; 0 if either is constant."""
    a, b = (each - each[..., :1] for each in (first, second))
    a, b = (each - each.mean(axis=-1, keepdims=True) for each in (a, b))
    return _ratio((a * b).sum(axis=-1), np.linalg.norm(a, axis=-1) * np.linalg.norm(b, axis=-1))


def _ratio(top: np.ndarray, bottom: np.ndarray) -> np.ndarray:
    return top / np.maximum(bottom, 1e-30)
