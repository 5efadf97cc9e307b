"""Simulated movements of an arm on a body that takes no steps, to train against.

The public wrist datasets hold few rhythmic movements but gait. A network that has seen only those
calls any rhythm walking, such as a dumbbell's or a toothbrush's. These are never scored.
"""

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.spatial.transform import Rotation

RATE_HZ = 50
_G = 9.80665
_UP = np.array([0.0, 0.0, 1.0])
_STEP_RANGE_HZ = (1.3, 3.3)


def arm_movement(random: np.random.Generator, duration_s: float) -> np.ndarray:
    """(time, 3) what a wrist accelerometer would read, in g."""
    while True:
        orientation, acceleration_g = _draw(random, round(duration_s * RATE_HZ))
        if not _bounces_like_gait(acceleration_g):
            reading_g = orientation.inv().apply(acceleration_g + _UP)
            return reading_g + _log_uniform(random, 0.004, 0.03) * _noise(
                random, len(reading_g), 0.02
            )


def resting_device(random: np.random.Generator, duration_s: float) -> np.ndarray:
    """(time, 3) in g, quieter than any waking wrist. A sleeping device repeats one sample."""
    gravity_g = random.normal(1, 0.03) * Rotation.random(rng=random).apply(_UP)
    noise_g = random.choice([0, _log_uniform(random, 0.0005, 0.01)])
    return random.normal(gravity_g, noise_g, (round(duration_s * RATE_HZ), 3))


def _draw(random: np.random.Generator, count: int) -> tuple[Rotation, np.ndarray]:
    """A forearm that swings about a joint, rolls and is moved to and fro, all in one rhythm."""
    is_exercise = random.random() < 0.4  # Slow, and through a wide angle.
    frequency_hz = _log_uniform(random, *((0.25, 1) if is_exercise else (0.2, 5.5)))
    pace = np.exp(_log_uniform(random, 0.01, 0.25) * _noise(random, count, 2 / frequency_hz)[:, 0])
    phase = 2 * np.pi * np.cumsum(frequency_hz * pace) / RATE_HZ
    size = np.exp(_log_uniform(random, 0.02, 0.4) * _noise(random, count, 2 / frequency_hz)[:, :1])
    reach_m = _log_uniform(random, 0.08, 1.5) * _G / (2 * np.pi * frequency_hz) ** 2
    lever_m, swing_share = random.uniform(0.25, 0.65), random.choice([0.1, 0.5, 0.9])

    def rhythm() -> np.ndarray:
        """(time, 3) mostly along one direction, with overtones, and perhaps pausing at its ends."""
        path = np.zeros((count, 3))
        for harmonic, weight in ((1, 1), (1, 0.5), (2, 0.2), (3, 0.06)):
            gain = random.uniform(0, weight) if path.any() else 1
            wave = np.sin(harmonic * phase + random.uniform(0, 2 * np.pi))
            path += gain * wave[:, None] * Rotation.random(rng=random).apply(_UP)
        sharpness = random.uniform(0.1, 1.5)
        return size * np.tanh(sharpness * path) / sharpness

    angle = min(swing_share * reach_m / lever_m, random.uniform(0.2, 1.2))
    if is_exercise:
        angle = random.uniform(0.25, 1.5) * min(1, (0.55 / frequency_hz) ** 1.5)
    drift = random.uniform(0, 0.25) * _noise(random, count, random.uniform(0.7, 3))
    swing = Rotation.from_rotvec(angle * rhythm() + drift)
    orientation = swing * Rotation.random(rng=random)
    position_m = orientation.apply(lever_m * _UP)
    position_m += min((1 - swing_share) * reach_m, 0.3) * rhythm()
    acceleration_g = np.gradient(np.gradient(position_m, axis=0), axis=0) * RATE_HZ**2 / _G
    # A real arm is never that smooth.
    roughness_g = random.uniform(0, 0.3) * min(acceleration_g.std(), 0.4)
    acceleration_g += roughness_g * _noise(random, count, _log_uniform(random, 0.02, 0.12))
    if random.random() < 0.25:  # The hand strikes something once in each cycle.
        is_strike = np.diff(phase // (2 * np.pi), prepend=0) > 0
        blow = gaussian_filter1d(is_strike * _log_uniform(random, 0.5, 6), 0.7)
        acceleration_g += blow[:, None] * Rotation.random(rng=random).apply(_UP)
    return orientation, acceleration_g


def _bounces_like_gait(acceleration_g: np.ndarray) -> bool:
    """Whether it is mostly up and down at a rate of steps. A wrist cannot tell that from gait."""
    power = np.abs(np.fft.rfft(acceleration_g - acceleration_g.mean(axis=0), axis=0)) ** 2
    frequency_hz = np.fft.rfftfreq(len(acceleration_g), 1 / RATE_HZ)
    in_range = (frequency_hz > _STEP_RANGE_HZ[0]) & (frequency_hz < _STEP_RANGE_HZ[1])
    return bool(power[in_range, 2].sum() > 0.35 * power.sum())


def _noise(random: np.random.Generator, count: int, scale_s: float) -> np.ndarray:
    """(count, 3) smooth noise with a standard deviation of about 1."""
    sigma = scale_s * RATE_HZ
    smooth = gaussian_filter1d(random.normal(size=(count, 3)), sigma, axis=0, mode="wrap")
    return smooth * np.sqrt(2 * np.sqrt(np.pi) * sigma)


def _log_uniform(random: np.random.Generator, low: float, high: float) -> float:
    return float(np.exp(random.uniform(np.log(low), np.log(high))))
