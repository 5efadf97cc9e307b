"""What a column's name says: its signal and unit, and the role that it suggests."""

import re
from collections.abc import Sequence
from functools import lru_cache

from harjax.data.channels import is_motion, meaning_of, sensor_of, words_of
from harjax.data.names import identity
from harjax.data.units import standard_unit
from harjax.spreadsheet import from_text

# For each role, the words that give it away, from the surest down.
ROLE_WORDS = {
    "time": "time timestamp datetime epoch unix unixtime t ts elapsed seconds secs sec millis "
    "milliseconds ms date zeit temps tiempo micros microseconds us nanos nanoseconds ns ticks tick "
    "timestamps times stamp clock utc datenum mjd dt zeitstempel tempo tid tijd czas "
    "время 时间 時間",
    "label": "label labels activity class annotation gesture exercise action target act "
    "behavior behaviour",
    "person": "subject person participant user patient volunteer subj pid subjectid userid id",
    "run": "trial run session recording",
}
SENSOR_WORDS = "sensor device imu node placement location position mac address source stream"
_QUALIFIERS = {"id", "name", "code", "no", "nr", "number", "num", "index", "type", "true"}
_COUNTERS = "index idx row rows sample samples frame counter count cnt packet seq sequence steps"
_FACTS = "unnamed age sex gender height weight absolute device fold split timezone tz"
_IDS = "id ids uid uuid"
_CLOCKS = "year month day hour minute second millisecond nsec nsecs nanosec"
_STATUSES = (
    "battery batt bat vbat status state flag flags valid button marker event mode quality accuracy "
    "confidence rssi checksum crc sync version firmware hdop vdop sats satellites"
)
_POSITIONS = "latitude lon lng longitude altitude elevation gps gnss location position pos course"
_NOT_SIGNALS = {*" ".join([_COUNTERS, _IDS, _FACTS, _CLOCKS, _STATUSES, _POSITIONS]).split()}
_SIGNAL_NAME = re.compile(
    r"(emg|ecg|ekg|eeg|eog|ppg|bvp|eda|gsr|hr|bpm|ibi|spo2|lux|fsr|temp|heart|pulse|resp|baro)\d*"
    r"|(temperat|press|force|light|humid|strain|flex|capacit|respir|baromet|heartrate|quat)\w*"
)
_SLOW_SIGNALS = {"hr", "bpm", "heart", "heartrate", "spo2", "temp", "temperature", "calories"}
_BRACKETS = str.maketrans(
    "\N{FULLWIDTH LEFT PARENTHESIS}\N{FULLWIDTH RIGHT PARENTHESIS}"
    "\N{FULLWIDTH LEFT SQUARE BRACKET}\N{FULLWIDTH RIGHT SQUARE BRACKET}【】〈〉{}<>",
    "()[][]()()()",
)
_BRACKETED = re.compile(r"(.+?)\s*[(\[]\s*(?:in )?((?:[^()\[\]]|\([^()]*\))*?)\s*[)\]]")
_GAUSS = {"g": "gauss", "mg": "mgauss"}


@lru_cache(maxsize=4096)
def name_and_unit(title: str) -> tuple[str, str]:
    """Splits `acc_x (m/s²)`, `acc_x [g]` or `acc_x_g`. An unknown unit in brackets is kept."""
    title = " ".join(from_text(title).split())
    if match := _BRACKETED.fullmatch(title.translate(_BRACKETS)):
        if (len(match[2]) == 1 and match[2].lower() in "xyz") or match[2].isdigit():
            return title, ""
        return match[1], _unit_for(match[1], standard_unit(match[2]) or match[2])
    match = re.fullmatch(r"(.*[xyzXYZ])(?:[_ ,/]+)(?:in )?(\S{1,8})", title)
    if match and (unit := standard_unit(match[2])) and unit != "T":
        return match[1], _unit_for(match[1], unit)
    return title, ""


def _unit_for(name: str, unit: str) -> str:
    """A magnetometer's G is gauss."""
    return _GAUSS.get(unit, unit) if re.search(r"(?i)(?<![a-z])mag(?!nitude)", name) else unit


def find_column(titles: Sequence[str], name: str) -> int | None:
    for key in (lambda title: title, lambda title: name_and_unit(title)[0]):
        for column, title in enumerate(titles):
            if identity(key(title)) == identity(name):
                return column
    return None


def candidates(titles: Sequence[str], role_words: str, any_word: bool = False) -> list[int]:
    """Columns whose title suggests a role, the likeliest first."""
    return list(_candidates(tuple(titles), role_words, any_word))


@lru_cache(maxsize=256)
def _candidates(titles: tuple[str, ...], role_words: str, any_word: bool) -> list[int]:
    vocabulary, ranked = role_words.split(), []
    for column, title in enumerate(titles):
        name, unit = name_and_unit(title)
        words = words_of(name)
        ranks = [vocabulary.index(word) for word in words if word in vocabulary]
        plain = all(word in vocabulary or word in _QUALIFIERS for word in words)
        telling = any_word and any(
            len(vocabulary[rank]) > 3 or vocabulary[rank] == "end" for rank in ranks
        )
        # A sensor may have a clock of its own, but `userAcceleration` is no person.
        is_sensors = bool(sensor_of(name))
        if is_sensors and (is_axis(name, unit) or vocabulary[0] != "time"):
            continue
        if ranks and (plain or telling) and not standard_unit(unit):
            ranked.append((is_sensors, not plain, min(ranks), len(words), column))
    return [column for *_, column in sorted(ranked)]


def is_axis(name: str, unit: str = "") -> bool:
    """Whether it is an axis of a motion sensor or a magnetometer."""
    if unit in ("s", "ms"):
        return False
    meaning = meaning_of(name, unit)
    is_field = "mag" in meaning and bool(meaning & set("xyz")) and not meaning & _NOT_SIGNALS
    return (is_motion(name, unit) or is_field) and "absolute" not in meaning


def may_be_signal(name: str) -> bool:
    """False for no name, and for that of a counter, clock, status, position or fact."""
    words = set(words_of(name))
    is_place = words & {"lat", "long", "alt"} and not sensor_of(name)  # Or lateral, longitudinal.
    return bool(name) and not _NOT_SIGNALS & words and not is_place


def is_known_signal(name: str, unit: str = "") -> bool:
    """Whether its name or unit says that a column is measured, whatever its values are like."""
    has_unit = bool(unit) and unit.casefold() not in ("n", "-", "#", "txt", "bool", "id", "int")
    return has_unit or is_axis(name, unit) or any(map(_SIGNAL_NAME.fullmatch, words_of(name)))


def is_slow_signal(name: str) -> bool:
    """Whether it is one that devices report about once a second, or less often."""
    return bool(_SLOW_SIGNALS & set(words_of(name)))


def is_familiar(title: str) -> bool:
    """Whether it is a title that tables of sensors have."""
    is_role = any(candidates([title], words) for words in ROLE_WORDS.values())
    return is_role or is_axis(*name_and_unit(title))
