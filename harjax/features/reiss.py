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
    """Computes the features of some windows of a recording.

    Args:
        recording: In physical units.
        starts: (window,) the first sample of each; at least one.
        length: The window length, in samples.
        extended: Whether to add each series' minimum and slope.

    Returns:
        (window,) values by name, such as `acc_x:mean`.

    Example:
        >>> ramp = Recording(np.arange(8, dtype=np.float32)[:, None], ("x",), rate_hz=4)
        >>> reiss_features(ramp, np.array([0, 4]), length=4)["x:mean"].tolist()
        [1.5, 5.5]
    """
    names, series, kinds = zip(*_series(recording), strict=True)
    view = np.lib.stride_tricks.sliding_window_view(np.stack(series), length, axis=1)
    batches = [
        _of_batch(view[:, batch], names, np.array(kinds), recording, extended)
        for batch in np.array_split(starts, -(-len(starts) // _WINDOWS_AT_ONCE))
    ]
    return {name: np.concatenate([each[name] for each in batches]) for name in batches[0]}


def is_pulse(channel: str) -> bool:
    """Whether a channel is heart rate, which is normalised by its range in the whole recording."""
    return bool({"heart", "hr", "heartrate"} & set(words_of(channel)))


def needs_whole_recording(feature: str) -> bool:
    """Whether the named feature depends on samples outside its window."""
    channel, mark, _ = feature.rpartition("_normalised:")
    return bool(mark) and is_pulse(channel)


def _series(recording: Recording) -> Iterator[tuple[str, np.ndarray, str]]:
    """(name, (time,) values, kind): the channels, each sensor's norm, and sums of the norms."""
    for name, values in zip(recording.channels, recording.signal.T, strict=True):
        if not is_pulse(name):
            yield name, values, "motion"
            continue
        rest, peak = np.percentile(values, [5, 99]).astype(np.float32)
        yield name, values, "pulse"
        yield f"{name}_normalised", (values - rest) / max(peak - rest, 1), "pulse"
    norms: dict[str | None, dict[str, np.ndarray]] = {}
    for name, columns in triples_of(recording.channels).items():
        norm = np.linalg.norm(recording.signal[:, columns], axis=1)
        sensor = sensor_of(recording.channels[columns[0]], recording.units[columns[0]])
        norms.setdefault(sensor, {})[name] = norm
        yield f"{name}_norm", norm, "motion"
    for same_kind in norms.values():
        groups: list[tuple[str, ...]] = list(combinations(same_kind, 2))
        if len(same_kind) > 2:
            groups.append(tuple(same_kind))
        for group in groups:
            yield "+".join(group), np.sum([same_kind[name] for name in group], axis=0), "sum"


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
            features = {"mean": x.mean(axis=-1), "gradient": gradient(x, rate_hz)}
        else:
            features = amplitude(x, rate_hz)
        if kind == "motion":
            features |= order_statistics(x, extended) | spectral(x, rate_hz)
            if extended:
                features["gradient"] = gradient(x, rate_hz)
        series_names = np.array(names)[kinds == kind]
        for feature, values in features.items():
            for name, row in zip(series_names, values, strict=True):
                columns[f"{name}:{feature}"] = row
    for triple in triples_of(recording.channels).values():
        for pair in combinations([recording.channels[column] for column in triple], 2):
            first, second = (windows[names.index(name)] for name in pair)
            columns[f"{pair[0]}~{pair[1]}:correlation"] = correlation(first, second)
    return columns


def amplitude(x: np.ndarray, rate_hz: float) -> Columns:
    """Mean, standard deviation, mean square and absolute integral of (..., time), each (...)."""
    return {
        "mean": x.mean(axis=-1),
        "std": x.std(axis=-1),
        "energy": np.einsum("...t,...t->...", x, x) / x.shape[-1],
        "integral": np.abs(x).sum(axis=-1) / rate_hz,
    }


def order_statistics(x: np.ndarray, with_minimum: bool) -> Columns:
    """Median, maximum (`peak`) and optionally minimum of (..., time), each (...)."""
    ordered, length = np.sort(x, axis=-1), x.shape[-1]
    median = (ordered[..., (length - 1) // 2] + ordered[..., length // 2]) / 2
    # Copied, as a view would keep every sorted window in memory.
    columns = {"median": median, "peak": ordered[..., -1].copy()}
    if with_minimum:
        columns["minimum"] = ordered[..., 0].copy()
    return columns


def spectral(x: np.ndarray, rate_hz: float) -> Columns:
    """Features of the power spectrum, without its DC term.

    Args:
        x: (..., time) windows.
        rate_hz: The sampling rate.

    Returns:
        Each (...): `power_ratio`, the power up to 2.75 Hz over that up to 5 Hz; `peak_hz`; and the
        spectral `entropy`, in nats.

    Example:
        >>> float(spectral(np.sin(2 * np.pi * 2 * np.arange(50) / 50), rate_hz=50)["peak_hz"])
        2.0
    """
    spectrum = scipy.fft.rfft(x - x[..., :1], axis=-1)[..., 1:]
    power = spectrum.real**2 + spectrum.imag**2
    frequency_hz = scipy.fft.rfftfreq(x.shape[-1], 1 / rate_hz)[1:]
    low, wide = (power[..., : (frequency_hz <= top).sum()].sum(axis=-1) for top in _BANDS_HZ)
    density = _ratio(power, power.sum(axis=-1, keepdims=True))
    return {
        "power_ratio": _ratio(low, wide),
        "peak_hz": frequency_hz[power.argmax(axis=-1)].astype(x.dtype),
        "entropy": -(density * np.log(np.maximum(density, 1e-30))).sum(axis=-1),
    }


def gradient(x: np.ndarray, rate_hz: float) -> np.ndarray:
    """The (...) least-squares slope of (..., time), per second."""
    time_s = (np.arange(x.shape[-1]) - (x.shape[-1] - 1) / 2) / rate_hz
    return np.einsum("...t,t->...", x - x[..., :1], (time_s / (time_s @ time_s)).astype(x.dtype))


def correlation(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Pearson's r, (...), of two (..., time) arrays; 0 if either is constant."""
    a, b = (each - each[..., :1] for each in (first, second))
    a, b = (each - each.mean(axis=-1, keepdims=True) for each in (a, b))
    return _ratio((a * b).sum(axis=-1), np.linalg.norm(a, axis=-1) * np.linalg.norm(b, axis=-1))


def _ratio(numerator: np.ndarray, denominator: np.ndarray) -> np.ndarray:
    return numerator / np.maximum(denominator, 1e-30)
