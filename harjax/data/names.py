"""When two names mean the same class or person."""

import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from functools import lru_cache

from harjax.errors import HarjaxError, suggest

_WHOLE_NUMBER = re.compile(r"([+-]?\d{1,18})(?:[.,]0*)?")


def tidy(name: object) -> str:
    """The spelling to show: trimmed, with `01` and `1.0` written as `1`."""
    text = " ".join(unicodedata.normalize("NFC", str(name)).split())
    number = _WHOLE_NUMBER.fullmatch(text)
    return str(int(number[1])) if number else text


def identity(name: object) -> str:
    """Equal for names that differ only in case, spacing or how a number is written.

    Example:
        >>> identity(" Walk ") == identity("walk"), identity("01") == identity(1.0)
        (True, True)
    """
    return _identity(str(name))


@lru_cache(maxsize=4096)
def _identity(name: str) -> str:
    return tidy(unicodedata.normalize("NFKC", name)).casefold()


def renamed(
    names: Iterable[str], changes: Mapping[str, str | None], protected: str | None = None
) -> tuple[dict[str, str], list[str]]:
    """Applies `data.labels` to class names.

    A key that is one of the names stands for that name alone. In any other, `*` stands for any
    text; the longest such key wins, and none matches a name that is already a new one.

    Args:
        names: The old names.
        changes: New names by old name or wildcard; None drops a class.
        protected: A further name that no wildcard matches.

    Returns:
        The new name of each old one, "" if it is dropped; and the keys that matched nothing.

    Example:
        >>> renamed(["F01", "F02", "D01"], {"F*": "fall", "F02": None, "x": "y"})
        ({'F01': 'fall', 'F02': '', 'D01': 'D01'}, ['x'])
    """
    names = list(names)
    exact, present = {identity(key): key for key in changes}, set(map(identity, names))
    wildcards = {
        key: re.compile(".*".join(map(re.escape, identity(key).split("*"))))
        for key in sorted(changes, key=len, reverse=True)
        if "*" in key and identity(key) not in present
    }
    final = {identity(name) for name in (*changes.values(), protected) if name}
    result, used = {}, set()
    for name in names:
        key = exact.get(identity(name))
        if key is None and identity(name) not in final:
            key = next((k for k, rule in wildcards.items() if rule.fullmatch(identity(name))), None)
        result[name] = name if key is None else changes[key] or ""
        used.add(key)
    return result, [key for key in changes if key not in used and identity(key) not in present]


def class_named(name: str, classes: Sequence[str], key: str) -> str:
    """The class that the setting `key` names, in the spelling of `classes`."""
    for each in classes:
        if identity(each) == identity(name):
            return each
    raise HarjaxError(key, f"there is no class {name}", suggest(name, classes))


def in_set(name: str, person: str) -> str:
    """A person's name, prefixed by that of their dataset."""
    return f"{name}/{person}"


def set_and_person(person: str) -> tuple[str, str]:
    """Undoes `in_set`. The dataset is "" if there is no prefix."""
    name, mark, rest = person.partition("/")
    return (name, rest) if mark else ("", person)


def natural(names: Iterable[str]) -> tuple[str, ...]:
    """Distinct names, sorted with `2` before `10`.

    Example:
        >>> natural(["s10", "s2", "s2"])
        ('s2', 's10')
    """

    def key(name: str) -> tuple[list[str | int], str]:
        parts = re.split(r"(\d{1,18})", name.casefold())
        return [int(part) if index % 2 else part for index, part in enumerate(parts)], name

    return tuple(sorted(set(names), key=key))


def unify(names: Iterable[str], kind: str) -> tuple[dict[str, str], list[str]]:
    """Maps each spelling to one shared spelling; also returns a note if any are merged."""
    groups: dict[str, list[str]] = {}
    for name in dict.fromkeys(names):
        groups.setdefault(identity(name), []).append(name)
    shared, notes = {}, []
    for spellings in groups.values():
        chosen = max(map(tidy, spellings))  # Lower case wins, whichever file came first.
        shared.update(dict.fromkeys(spellings, chosen))
        if len(spellings) > 1:
            notes.append(f"{', '.join(map(repr, spellings))} are read as one {kind}, {chosen!r}")
    if len(notes) > 1:
        notes = [f"{notes[0]} (and {len(notes) - 1} more such)"]
    return shared, notes
