"""What is done to a recording before a model sees it, in training and in prediction alike."""

import logging
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any, Literal, Self

import numpy as np
from pydantic import PositiveFloat, PositiveInt, model_validator

from harjax.data.channels import match_channels, sensor_of, triples_of
from harjax.data.gravity import infer_units
from harjax.data.memmap import blocks_of, growing_like
from harjax.data.profile import Profile, Seconds, seconds_of
from harjax.data.recording import Recording, usual_rate
from harjax.data.resampling import CausalResampler, SincResampler, SoxrResampler
from harjax.data.sensors import Sensors
from harjax.data.stages import CausalLowpass, GravityRemover, Lowpass, Stage, chained
from harjax.data.units import conversion
from harjax.errors import HarjaxError, listed
from harjax.settings import Section

log = logging.getLogger(__name__)

# Sensor clocks differ by about this much, and no model can tell.
_RATE_TOLERANCE = 0.005
_PROFILED_S = 10_000


class PreprocessConfig(Section):
    rate_hz: PositiveFloat | None = None
    """The model's rate. Unset: the benchmark's usual rate, or that of the training data."""
    max_rate_hz: PositiveFloat | None = None
    """Upper limit on that rate when `rate_hz` is unset."""
    unit: Literal["g", "mg", "m/s^2"] | None = None
    """Unit that acceleration is converted to. Unset: that of the training data."""
    clip: PositiveFloat | None = None
    """Limit acceleration to plus or minus this, in that unit."""
    resolution: PositiveFloat | None = None
    """Round acceleration to a multiple of this, in that unit."""
    lowpass_hz: PositiveFloat | None = None
    """Cut-off of a Butterworth low-pass on every channel."""
    gravity: Literal["keep", "remove", "separate"] | None = None
    """`remove` subtracts gravity from acceleration, and `separate` also adds it as channels.
    Unset: the benchmark's own choice, or else `keep`."""
    gravity_hz: PositiveFloat = 0.3
    """Acceleration below this frequency counts as gravity."""
    filter_order: PositiveInt = 3
    """Order of both Butterworth filters."""
    causal: bool = False
    """Filter and resample forwards only. The signal then lags, but can be labelled live."""
    resampler: Literal["sinc", "soxr"] = "sinc"
    """Unless `causal`. Streaming latency is under 1 s with `sinc`, and 15 to 45 s with `soxr`,
    whose filter is sharper."""

    def rate_for(self, train: Sequence[Recording]) -> float:
        """The rate of a model of these recordings."""
        return self.rate_hz or min(usual_rate(train), self.max_rate_hz or np.inf)

    @property
    def removes_gravity(self) -> bool:
        return self.gravity in ("remove", "separate")

    @property
    def is_filtered(self) -> bool:
        return bool(self.lowpass_hz or self.removes_gravity)


class Preprocessor(Section):
    """Channel selection, units, rate, clipping, rounding, filters and scaling, in that order.

    `mean` and `std` have one entry for each output channel. `typical_size` is the median
    magnitude of the training acceleration, and `profile` says what else those signals were like.
    """

    config: PreprocessConfig
    channels: tuple[str, ...]
    units: tuple[str, ...]
    rate_hz: PositiveFloat
    mean: tuple[float, ...]
    std: tuple[PositiveFloat, ...]
    typical_size: float
    profile: Profile | None = None

    @model_validator(mode="after")
    def _has_one_entry_per_channel(self) -> Self:
        if len(self.units) != len(self.channels):
            raise ValueError("units and channels differ in number")
        if {len(self.mean), len(self.std)} not in ({0}, {len(self.outputs)}):
            raise ValueError("mean and std need one entry for each channel")
        return self

    @classmethod
    def unscaled(cls, recordings: Sequence[Recording], config: PreprocessConfig) -> Self:
        """Takes channels, units and rate from recordings. It has every step but scaling."""
        recordings = infer_units(recordings)
        channels = recordings[0].channels
        units = [""] * len(channels)
        for each in recordings:
            order = match_channels(channels, each.channels, each.units, each.name)
            units = [unit or each.units[index] for unit, index in zip(units, order, strict=True)]
        units = _with_acceleration_units(recordings, units, config.unit)
        unscaled = cls(
            config=config,
            channels=channels,
            units=tuple(units),
            rate_hz=config.rate_for(recordings),
            mean=(),
            std=(),
            typical_size=0.0,
        )
        unscaled._check_settings()
        return unscaled

    @classmethod
    def fit(
        cls, recordings: Sequence[Recording], config: PreprocessConfig, profiled: bool = True
    ) -> Self:
        """Fits channels, units, rate and scaling.

        Args:
            recordings: The training recordings, and no others.
            profiled: Whether to record the `profile` that new recordings are checked against.
        """
        unscaled = cls.unscaled(recordings, config)
        mean, std = _moments(unscaled.stage(each)(each.signal, True) for each in recordings)
        size = float(np.median([unscaled._size(each) for each in recordings]))
        fitted: dict[str, Any] = {
            "mean": tuple(mean.tolist()),
            "std": tuple(std.tolist()),
            "typical_size": size,
        }
        rate_hz = usual_rate(recordings)
        if profiled:
            seconds = unscaled.seconds(recordings, _PROFILED_S, rate_hz)
            if len(seconds):
                profile = Profile.of(seconds, unscaled.channels, unscaled.units, rate_hz)
                rates_hz = [recording.rate_hz for recording in recordings]
                rate_range_hz = float(min(rates_hz)), float(max(rates_hz))
                fitted["profile"] = profile.model_copy(update={"rate_range_hz": rate_range_hz})
        return unscaled.model_copy(update=fitted)

    @property
    def acceleration(self) -> list[int]:
        """Positions of the acceleration channels."""
        pairs = enumerate(zip(self.channels, self.units, strict=True))
        return [position for position, pair in pairs if sensor_of(*pair) == "acc"]

    @property
    def outputs(self) -> tuple[str, ...]:
        """Names of the channels that the model sees."""
        added = self.acceleration if self.config.gravity == "separate" else []
        return self.channels + tuple(f"{self.channels[position]}_gravity" for position in added)

    @property
    def output_units(self) -> tuple[str, ...]:
        added = self.acceleration if self.config.gravity == "separate" else []
        return self.units + tuple(self.units[position] for position in added)

    @property
    def sensors(self) -> Sensors:
        """The three-axis sensors among the outputs, and their scaling."""
        limit = np.full(len(self.outputs), np.inf)
        if self.config.clip and not self.config.removes_gravity:
            limit[self.acceleration] = self.config.clip
        plain = Sensors.of(self.outputs, self.output_units)
        return plain._replace(mean=self.mean, std=self.std, limit=tuple(limit.tolist()))

    def isotropic(self) -> Self:
        """With each sensor scaled as a whole, by its RMS about zero, as suits any orientation."""
        mean, std = np.array([self.mean, self.std])
        for triple in map(list, self.sensors.triples):
            mean[triple], std[triple] = 0, np.sqrt(np.mean(mean[triple] ** 2 + std[triple] ** 2))
        return self.model_copy(update={"mean": tuple(mean.tolist()), "std": tuple(std.tolist())})

    def for_any_orientation(self) -> Self:
        """Without a record of where gravity pointed, for a model trained to ignore orientation."""
        if self.profile is None:
            return self
        sensors = {
            n: s.model_copy(update={"directions": ()}) for n, s in self.profile.sensors.items()
        }
        return self.model_copy(
            update={"profile": self.profile.model_copy(update={"sensors": sensors})}
        )

    def scale(self, physical: Recording) -> Recording:
        """The last step: standardises each channel by the training mean and deviation."""
        mean, std = np.array([self.mean, self.std], np.float32)
        return replace(physical, signal=(physical.signal - mean) / std, units=())

    def physical(self, recording: Recording) -> Recording:
        """Applies every step but scaling, so the result is in physical units."""
        signal, rate_hz = self.stage(recording)(recording.signal, True), self.rate_for(recording)
        labels = recording.labels
        if labels is not None and rate_hz != recording.rate_hz:
            nearest = np.rint(np.arange(len(signal)) * (recording.rate_hz / rate_hz)).astype(int)
            labels = labels[np.minimum(nearest, len(labels) - 1)]
        return replace(
            recording,
            signal=signal,
            rate_hz=rate_hz,
            labels=labels,
            channels=self.outputs,
            units=self.output_units,
            inferred=(),
        )

    def rate_for(self, recording: Recording) -> float:
        """The recording's rate after preprocessing."""
        is_near = abs(recording.rate_hz / self.rate_hz - 1) <= _RATE_TOLERANCE
        return recording.rate_hz if is_near else self.rate_hz

    def stage(self, like: Recording) -> Stage:
        """`physical` for a signal that comes in blocks, with the channels and rate of `like`."""
        config, (order, factors) = self.config, self.conversion(like)
        stages: list[Stage] = [lambda block, _: block[:, order] * factors]
        if self.rate_for(like) != like.rate_hz:
            stages.append(self._resampler(like))
        if config.clip or config.resolution:
            stages.append(lambda block, _: self._quantised(block))
        lowpass = CausalLowpass if config.causal else Lowpass
        if config.lowpass_hz:
            stages.append(lowpass(config.lowpass_hz, self.rate_hz, config.filter_order))
        if config.removes_gravity:
            gravity = lowpass(config.gravity_hz, self.rate_hz, config.filter_order)
            stages.append(GravityRemover(gravity, self.acceleration, config.gravity == "separate"))
        return chained(stages)

    def latency_s(self, like: Recording) -> float:
        """The streaming latency of preprocessing, if the filters are causal."""
        return 0.0 if self.rate_for(like) == like.rate_hz else self._resampler(like).latency_s

    @property
    def resampling(self) -> tuple[float, bool, str]:
        """Equal for preprocessors that resample alike."""
        return self.rate_hz, self.config.causal, self.config.resampler

    def resampled(self, recording: Recording) -> Recording:
        """The signal at the model's rate, with no labels, and no other step applied."""
        if self.rate_for(recording) == recording.rate_hz:
            return recording
        resampler = self._resampler(recording, len(recording.channels))
        signal = growing_like([recording])
        for block in blocks_of(recording.signal):
            signal.add(resampler(block, False))
        signal.add(resampler(recording.signal[:0], True))
        return replace(recording, signal=signal.array, rate_hz=self.rate_hz, labels=None)

    def _resampler(
        self, like: Recording, channels: int | None = None
    ) -> CausalResampler | SincResampler | SoxrResampler:
        arguments = like.rate_hz, self.rate_hz, channels or len(self.channels)
        if self.config.causal:
            return CausalResampler(*arguments)
        return (
            SincResampler(*arguments)
            if self.config.resampler == "sinc"
            else SoxrResampler(*arguments)
        )

    def _quantised(self, block: np.ndarray) -> np.ndarray:
        limit, step = self.config.clip or np.inf, self.config.resolution
        values = block[:, self.acceleration].clip(-limit, limit)
        block[:, self.acceleration] = np.rint(values / step) * step if step else values
        return block

    def seconds(
        self, recordings: Sequence[Recording], most: int, training_rate_hz: float
    ) -> Seconds:
        """About `most` one-second excerpts in the model's channels and units, unfiltered."""
        signals = [(each.signal, each.rate_hz, *self.conversion(each)) for each in recordings]
        return seconds_of(signals, most, lag_s=1 / min(training_rate_hz, 50))

    def conversion(self, recording: Recording) -> tuple[list[int], np.ndarray]:
        """Where each of the model's channels is in the recording, and its unit's factor."""
        order = match_channels(self.channels, recording.channels, recording.units, recording.name)
        factors = []
        for channel, unit, position in zip(self.channels, self.units, order, strict=True):
            factors.append(conversion(recording.units[position], unit))
            if factors[-1] is None:
                raise HarjaxError(
                    recording.name,
                    f"channel {channel} is in {recording.units[position]}, "
                    f"which cannot be converted to the model's {unit}",
                    "Check data.unit, and that this is the right sensor.",
                )
        return order, np.array(factors, np.float32)

    def _size(self, recording: Recording) -> float:
        order, factors = self.conversion(recording)
        signal = recording.signal[:: max(len(recording) // 1000, 1), order] * factors
        columns = signal[:, self.acceleration or slice(None)].astype(np.float64)
        return float(np.median(np.linalg.norm(columns, axis=1)))

    def _check_settings(self) -> None:
        config = self.config
        cutoffs = {"lowpass_hz": config.lowpass_hz or 0}
        cutoffs["gravity_hz"] = config.gravity_hz if config.removes_gravity else 0
        for key, cutoff_hz in cutoffs.items():
            if cutoff_hz >= self.rate_hz / 2:
                raise HarjaxError(
                    f"preprocess.{key}",
                    f"{cutoff_hz:g} Hz is not below half the rate of {self.rate_hz:g} Hz",
                    "Lower it, or raise preprocess.rate_hz.",
                )
        cause = f"none of {listed(self.channels)} is known to be acceleration"
        remedy = "Declare the unit of those channels with data.unit."
        if config.removes_gravity and not self.acceleration:
            raise HarjaxError("preprocess.gravity", cause, remedy)
        if (config.clip or config.unit or config.resolution) and not self.acceleration:
            log.warning(f"{cause}, so preprocess.unit, clip and resolution do nothing. {remedy}")


def _with_acceleration_units(
    recordings: Sequence[Recording], units: Sequence[str], wanted: str | None
) -> list[str]:
    """The model's units: those of the data, unless `preprocess.unit` asks for another."""
    first = recordings[0]
    for name, (column, *_) in triples_of(first.channels).items():
        if first.units[column] != first.declared_units[column]:
            log.info(f"{name} has no declared unit; its gravity says {units[column]}")
    pairs = zip(first.channels, units, strict=True)
    return [wanted if wanted and sensor_of(*pair) == "acc" else pair[1] for pair in pairs]


def _moments(signals: Iterable[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """From each block's own moments, so that only one signal is needed at a time."""
    per_block = []
    for block in (block for signal in signals for block in blocks_of(signal)):
        rows = np.ascontiguousarray(block.T, np.float64)
        per_block.append((len(block), rows.mean(axis=1), rows.var(axis=1)))
    counts, means, variances = map(np.array, zip(*per_block, strict=True))
    mean = np.average(means, axis=0, weights=counts)
    std = np.sqrt(np.average(variances + np.square(means - mean), axis=0, weights=counts))
    # A constant channel has only rounding noise, which must not be blown up.
    return mean, np.where(std > 1e-6 * np.abs(mean) + 1e-20, std, 1.0)
