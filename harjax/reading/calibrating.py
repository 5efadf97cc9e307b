"""`data.calibrate`: each person's accelerometers in a file, calibrated on their own."""

from collections.abc import Sequence

from harjax.data.autocalibration import calibrated, fit_calibration, still_points
from harjax.data.stillness import accelerometers
from harjax.reading.segments import Segment


def with_calibration(segments: Sequence[Segment]) -> tuple[list[Segment], list[str]]:
    """The segments, and a note on each sensor."""
    result, notes = list(segments), []
    for person in dict.fromkeys(each.recording.person for each in segments):
        places = [at for at, each in enumerate(segments) if each.recording.person == person]
        own = [segments[at].recording for at in places]
        if not (sensors := list(accelerometers(own))):
            notes.append(
                "it has no three axes of acceleration in a known unit to calibrate (see data.unit)"
            )
        for sensor in sensors:
            calibration = fit_calibration(still_points(sensor))
            own = calibrated(own, sensor, calibration)
            notes.append(f"{sensor.name} {calibration}")
        for at, recording in zip(places, own, strict=True):
            result[at] = result[at]._replace(recording=recording)
    return result, notes
