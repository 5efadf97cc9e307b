"""ADL_HMP: motion primitives at the wrist. The `_MODEL` folders repeat trials, and are skipped."""

from collections.abc import Iterator, Sequence

from harjax.datasets.benchmark import Benchmark, axes, find, numbers
from harjax.reading.archive import Entry
from harjax.reading.track import Track


def read(entries: Sequence[Entry]) -> Iterator[Track]:
    """Yields a track for each trial, with the 6-bit counts converted to g."""
    activities = [name.lower() for name in ADL_HMP.classes]
    pattern = rf"({'|'.join(activities)})/Accelerometer-([^/]*-([fm]\d+))\.txt"
    example = "Walk/Accelerometer-2011-03-24-09-51-07-walk-f1.txt"
    for entry, match in find(entries, pattern, example):
        activity, trial, person = match.groups()
        values_g = -1.5 + 3 * numbers(entry, 3) / 63
        yield ADL_HMP.track(trial, person, values_g, activities.index(activity.lower()))


ADL_HMP = Benchmark(
    name="adl-hmp",
    summary="14 motions of daily living, 16 people, wrist",
    citation="Bruno et al. 2014, UCI Machine Learning Repository, dataset 283",
    url="https://archive.ics.uci.edu/ml/machine-learning-databases/00283/ADL_Dataset.zip",
    classes=(
        *("Brush_teeth", "Climb_stairs", "Comb_hair", "Descend_stairs", "Drink_glass"),
        *("Eat_meat", "Eat_soup", "Getup_bed", "Liedown_bed", "Pour_water", "Sitdown_chair"),
        *("Standup_chair", "Use_telephone", "Walk"),
    ),
    channels=axes("acc", "g"),
    rate_hz=32,
    read=read,
)
