"""Telling the trials of a MATLAB, HDF5 or JSON file from the sensors that were worn together."""

import re
from collections import defaultdict
from collections.abc import Mapping
from itertools import combinations

import numpy as np

from harjax.data.channels import sensor_of, words_of
from harjax.reading.tables import ticks
from harjax.reading.tables.column_names import ROLE_WORDS, SENSOR_WORDS, candidates, is_known_signal

Path = tuple[str, ...]
"""The names of the groups that an array lies in, and its own. A list's items are `#1`, `#2`..."""
Arrays = dict[Path, np.ndarray]

_FEWEST_ROWS = 8
_TRIAL = re.compile(
    r"(?i)#\d+|(trial|run|session|rec|recording|test|take|rep|day|subject|subj|sub|participant"
    r"|person|user|patient|[pst](?=[\W_]*\d))[\W_]*\d*([\W_].*)?"
)
_WORN = (
    f"{SENSOR_WORDS} unit left right wrist ankle hip waist chest trunk back lumbar sternum thigh "
    "shank shin foot arm forearm hand head neck knee pelvis phone watch pocket "
    "linear total user raw"
)
_ACTIVITIES = ("walk", "jog", "sit", "stand", "lying", "stair", "upstair", "jump", "cycl", "fall")


def is_signal(array: np.ndarray) -> bool:
    return array.dtype.kind in "biuf" and max(array.shape, default=0) >= _FEWEST_ROWS


def is_clock(path: Path, array: np.ndarray) -> bool:
    """Whether it is one column, of dates or under the name of a time."""
    is_named = bool(candidates(path[-1:], ROLE_WORDS["time"], any_word=True))
    return array.ndim == 1 and (array.dtype.kind in "Mm" or is_named)


def trials_of(arrays: Arrays) -> dict[Path, Arrays]:
    """The arrays of each trial, by the names that lead to it; those of no trial go to every one."""
    return _split(arrays, ())


def _split(arrays: Arrays, group: Path) -> dict[Path, Arrays]:
    """`arrays` have paths below `group`, and are returned under their whole paths."""
    children: dict[str, Arrays] = defaultdict(dict)
    for path, array in arrays.items():
        if path:
            children[path[0]][path[1:]] = array
    signals = {name: own for name, own in children.items() if any(map(is_signal, own.values()))}
    trials = _trials_among(signals)
    found: dict[Path, Arrays] = defaultdict(dict)
    shared = {group: arrays[()]} if () in arrays else {}
    for name, own in children.items():
        inner, outer = _parts_of(name) if name in trials else ((name,), ())
        for trial, parts in _split(own, (*group, *inner)).items():
            if key := (*outer, *trial):
                found[key] |= parts
            else:
                shared |= parts
    return {
        trial: _for_trial(shared, index, len(found)) | own
        for index, (trial, own) in enumerate(found.items())
    } or {(): shared}


def _for_trial(shared: Arrays, index: int, count: int) -> Arrays:
    """A list of labels or people that is as long as the trials are many has one for each."""

    def is_for_each(path: Path, array: np.ndarray) -> bool:
        is_named = any(
            candidates(path[-1:], f"{ROLE_WORDS[r]} subjects") for r in ("label", "person")
        )
        return is_named and array.shape == (count,)

    return {p: np.asarray(a[index]) if is_for_each(p, a) else a for p, a in shared.items()}


def _parts_of(name: str) -> tuple[Path, Path]:
    """Of a trial's name, the part that its arrays keep and the part that names the trial."""
    if name[0] == "#":
        return (), (name,)
    if sensor := _sensor_in(name):  # `acc_walk` and `gyro_walk` are one trial's.
        return (sensor,), ("_".join(word for word in words_of(name) if word != sensor) or name,)
    return (name,), (name,)


def _sensor_in(name: str) -> str | None:
    return sensor_of(name) if re.search(r"(?i)acc|gyr|mag", name) else None


def _trials_among(children: Mapping[str, Arrays]) -> set[str]:
    """Those of a group's children that are built alike, and were recorded one after another."""
    alike: dict[tuple[str | None, frozenset[Path]], list[str]] = defaultdict(list)
    for name, own in children.items():
        if is_known_signal(name) or is_clock((name,), own.get((), np.zeros(()))):
            continue
        is_named = _TRIAL.fullmatch(name)
        layout = [] if is_named else [path for path, array in own.items() if is_signal(array)]
        alike[_sensor_in(name), frozenset(layout)].append(name)
    return {
        name
        for names in alike.values()
        if _follow_one_another({name: children[name] for name in names})
        for name in names
    }


def _follow_one_another(children: Mapping[str, Arrays]) -> bool:
    if len(children) < 2:
        return False
    if all(re.fullmatch(r"[^#]+", name) and _TRIAL.fullmatch(name) for name in children):
        return any(
            array.ndim > 1 or path for own in children.values() for path, array in own.items()
        )
    spans = [span for own in children.values() if (span := _dates(own))]
    if len(spans) == len(children):
        return not all(a[0] < b[1] and b[0] < a[1] for a, b in combinations(spans, 2))
    if all(name[0] == "#" for name in children):
        return True
    words = {word.rstrip("0123456789") for name in children for word in words_of(name)}
    if words & set(_WORN.split()):
        return False
    signals = [[a for a in own.values() if is_signal(a)] for own in children.values()]
    lengths = {max(max(array.shape) for array in own) for own in signals}
    widths = {sum(array.size // max(array.shape) for array in own) for own in signals}
    are_activities = any(word.startswith(_ACTIVITIES) for word in words)
    return (len(lengths) > 1 or are_activities) and len(widths) == 1 and widths != {1}


def _dates(arrays: Arrays) -> tuple[float, float] | None:
    """The first and last time in Unix seconds, if there is a clock of dates."""
    for path, array in arrays.items():
        if not path or len(array.shape) != 1 or not is_clock(path, array):
            continue
        if array.dtype.kind == "M":
            first, last = array[[0, -1]].astype("datetime64[ms]").astype(float) / 1000
            return first, last
        if is_signal(array) and (unit := ticks.unix_unit(array[0])):
            return array[0] / ticks.ticks_of(unit), array[-1] / ticks.ticks_of(unit)
    return None
