"""False alarms and caught faults of the physical check: python benchmarks/checks.py --data DATA

The profile comes from each dataset's training people, and each test person is checked as they are
and with each fault. With --develop, test people are not read: the others are held out in turn.
A person counts as alarmed if any of their files is, and a fault as caught only under its own name.
"""

import argparse
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np
from scipy import signal
from suite import SUITE, settings_for

from harjax import Recording
from harjax.data.preprocess import PreprocessConfig, Preprocessor
from harjax.data.profile import kinds_of, sensors_of
from harjax.data.recording import people_of
from harjax.data.splits import SplitConfig
from harjax.data.units import conversion
from harjax.datasets import load_recordings
from harjax.predictors.check import Finding, findings
from harjax.reading.config import DataConfig
from harjax.settings import parse_overrides

Recordings = Sequence[Recording]
Change = Callable[[Recordings], Recordings]


def columns_of(each: Recording, kind: str) -> list[int]:
    kinds = kinds_of(each.channels, each.units)
    return [
        c for name, own in sensors_of(each.channels).items() if kinds[name] == kind for c in own
    ]


def changing(kind: str, function: Callable[[np.ndarray, Recording], np.ndarray]) -> Change:
    def change(each: Recording) -> Recording:
        values, columns = each.signal.copy(), columns_of(each, kind)
        values[:, columns] = function(values[:, columns], each)
        return replace(each, signal=values)

    return lambda recordings: [change(each) for each in recordings]


def written_in(kind: str, unit: str, declared: bool) -> Change:
    def change(each: Recording) -> Recording:
        columns = columns_of(each, kind)
        own = each.units[columns[0]] or {"acc": "g", "gyro": "rad/s"}[kind]
        (each,) = changing(kind, lambda x, _: x * conversion(own, unit))([each])
        units = (unit * declared if at in columns else old for at, old in enumerate(each.units))
        return replace(each, units=tuple(units))

    return lambda recordings: [change(each) for each in recordings]


def high_passed(values: np.ndarray, each: Recording) -> np.ndarray:
    sections = signal.butter(3, 0.3, "high", fs=each.rate_hz, output="sos")
    return signal.sosfiltfilt(sections, values, axis=0, padlen=len(values) - 1)


def slower(recordings: Recordings) -> Recordings:
    return [
        replace(r, signal=r.signal[::2], rate_hz=r.rate_hz / 2, labels=None) for r in recordings
    ]


def dead(recordings: Recordings) -> Recordings:
    column = sum(map(len, recordings)) % len(recordings[0].channels)
    is_alive = np.arange(len(recordings[0].channels)) != column
    return [replace(each, signal=each.signal * is_alive) for each in recordings]


def clipped(recordings: Recordings) -> Recordings:
    """At the size that one of the person's values in twenty exceeds."""
    values = np.vstack([each.signal[:, columns_of(each, "acc")] for each in recordings])
    limit = np.quantile(np.abs(values), 0.95)
    return changing("acc", lambda x, _: x.clip(-limit, limit))(recordings)


def noise(values: np.ndarray, _: Recording) -> np.ndarray:
    random = np.random.default_rng(len(values))
    return random.normal(values.mean(axis=0), values.std(axis=0), values.shape)


def unit_fault(kind: str, trained: str, given: str) -> tuple[str, Change, Change]:
    return "unit", written_in(kind, trained, True), written_in(kind, given, False)


without_gravity = changing("acc", high_passed)
# By name: the finding that is due, and what is done to the training people and to the new one.
FAULTS: dict[str, tuple[str, Change, Change]] = {
    "deg/s for rad/s": unit_fault("gyro", "rad/s", "deg/s"),
    "rad/s for deg/s": unit_fault("gyro", "deg/s", "rad/s"),
    "m/s² for g": unit_fault("acc", "g", "m/s^2"),
    "mg for g": unit_fault("acc", "g", "mg"),
    "g for m/s²": unit_fault("acc", "m/s^2", "g"),
    "gravity missing": ("no gravity", list, without_gravity),
    "gravity added": ("gravity", without_gravity, list),
    "half the rate": ("rate", list, slower),
    "one channel dead": ("dead", list, dead),
    "clipped": ("clipped", list, clipped),
    "white noise of the same mean and size": ("unlike", list, changing("acc", noise)),
    "opposite sign": ("sign", list, changing("acc", lambda x, _: -x)),
}


def false_alarms(inputs: Preprocessor, own: Recordings) -> Iterator[tuple[str, list[Finding]]]:
    yield "none", findings(inputs, own)
    yield "none, by the scaler alone", findings(inputs.model_copy(update={"profile": None}), own)
    for each in own:
        length = round(30 * each.rate_hz)
        for start in range(0, len(each), length):
            yield "none, in each 30 s alone", findings(inputs, [each.cut(start, start + length)])


def folds(name: str, folder: str, develop: bool) -> Iterator[tuple[Recordings, Recordings]]:
    settings = parse_overrides(settings_for(name, folder))
    recordings, split = (
        load_recordings(DataConfig(**settings["data"])),
        SplitConfig(**settings["split"]),
    )
    test, val = split.test, split.val
    others = [person for person in people_of(recordings) if person not in test]
    sides = [(set(others) - set(others[k::4]), others[k::4]) for k in range(4)]
    for own in sides if develop else [(set(others) - set(val), test)]:
        yield tuple([each for each in recordings if each.person in side] for side in own)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", required=True)
    parser.add_argument("--develop", action="store_true")
    parser.add_argument("--no-faults", action="store_true")
    arguments = parser.parse_args()
    hits, tried, missed = Counter[str](), Counter[str](), Counter[tuple[str, str]]()
    for name in SUITE:
        for train, new in folds(name, arguments.data, arguments.develop):
            fitted = {list: Preprocessor.fit(train, PreprocessConfig())}
            people = [[r for r in new if r.person == person] for person in people_of(new)]
            for own in people:
                for case, found in false_alarms(fitted[list], own):
                    hits[case], tried[case] = hits[case] + bool(found), tried[case] + 1
                    missed[case, name] += bool(found)
                    for each in found[: case == "none"]:
                        print(f"{name}, {each.place}: {each.text}")
            for fault, (due, before, after) in {} if arguments.no_faults else FAULTS.items():
                if "rad/s" in fault and not columns_of(train[0], "gyro"):
                    continue
                inputs = fitted.get(before) or Preprocessor.fit(before(train), PreprocessConfig())
                for own in people:
                    is_caught = any(each.fault == due for each in findings(inputs, after(own)))
                    hits[fault], tried[fault] = hits[fault] + is_caught, tried[fault] + 1
                    missed[fault, name] += not is_caught
    print("\n| fault | warned | share | wrong in |\n|---|---|---|---|")
    for fault, count in tried.items():
        where = ", ".join(f"{name} {n}" for (own, name), n in missed.items() if own == fault and n)
        print(f"| {fault} | {hits[fault]} of {count} | {hits[fault] / count:.1%} | {where} |")


if __name__ == "__main__":
    main()
