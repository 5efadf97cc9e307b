"""A profile for a run that saved none."""

import numpy as np

from harjax.data.preprocess import Preprocessor
from harjax.data.profile import (
    Profile,
    SensorProfile,
    kinds_of,
    sensors_of,
)
from harjax.data.seconds import DIRECTIONS
from harjax.data.units import conversion


def profile_from_scaler(inputs: Preprocessor) -> Profile:
    """What its means, deviations and typical size allow."""
    kinds, sensors = kinds_of(inputs.channels, inputs.units), {}
    accelerometers = max(len(inputs.acceleration) / 3, 1)
    for name, columns in sensors_of(inputs.channels).items() if inputs.mean else ():
        mean, std = np.array([inputs.mean, inputs.std])[:, columns]
        size = float(np.linalg.norm([mean, std]))
        known = SensorProfile(has_gravity=False, gravity=0, at_rest=0.1 * size, top=2.5 * size)
        if kinds[name] == "acc" and columns[0] in inputs.acceleration:
            typical = inputs.typical_size / np.sqrt(accelerometers)
            in_g = typical * (conversion(inputs.units[columns[0]], "g") or 1)
            if 0.8 < in_g < 1.5 or np.linalg.norm(mean) > 0.5 * typical:
                known = SensorProfile(
                    has_gravity=True, gravity=typical, at_rest=typical, top=2.5 * typical
                )
            if known.has_gravity and np.linalg.norm(mean) > 0.75 * typical:  # It kept to one side.
                is_near = DIRECTIONS @ mean > 0
                known = known.model_copy(update={"directions": tuple(is_near / is_near.sum())})
        more = {"flat": tuple((std == 1).astype(float))}  # A constant channel was given this.
        if kinds[name] in ("acc", "gyro"):
            more |= {"low": tuple(mean - 2.5 * std), "high": tuple(mean + 2.5 * std)}
        sensors[name] = known.model_copy(update=more)
    return Profile(rate_hz=inputs.rate_hz, fresh_share=0, sensors=sensors)
