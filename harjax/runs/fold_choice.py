"""Which fold of a cross-validated run labels a person, and whether it was fitted on them."""

import logging
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any

from pydantic import BeforeValidator

from harjax.data.names import identity, natural
from harjax.data.recording import Recording, people_of
from harjax.errors import HarjaxError, listed
from harjax.reading.track import Note
from harjax.runs.manifest import FoldRecord

log = logging.getLogger(__name__)

HELD_OUT = "held_out"


def _number_or_held_out(value: Any) -> Any:
    if re.fullmatch(r"\d+(\.0*)?", text := str(value).strip()):
        return int(float(text))
    if value is None or text == HELD_OUT or text.startswith(f"{HELD_OUT}:"):
        return value
    raise ValueError(f"it should be a fold's number from 0, {HELD_OUT} or {HELD_OUT}:PERSON")


FoldChoice = Annotated[int | str | None, BeforeValidator(_number_or_held_out)]
"""A fold's number; `held_out:PERSON` for the one that tested that person; None for the first.
`predict` and `personalise` also take `held_out`, and find out who each person is."""


def fold_number(run: Path, folds: Sequence[FoldRecord], choice: FoldChoice) -> int:
    """Resolves a `FoldChoice` to a number, and logs the fold if the user gave no number."""
    if choice is None:
        if len(folds) > 1:
            log.info(
                f"{run} has {len(folds)} folds; using fold 0, which held out person "
                f"{listed(folds[0].test)}. Choose with fold=N or fold={HELD_OUT}:PERSON, or in "
                f"`predict` with fold={HELD_OUT} for each person's own; split.final=true trains "
                "one model on everyone"
            )
        return 0
    if not isinstance(choice, str):
        return choice
    kind, _, person = choice.partition(":")
    if kind != HELD_OUT or not person:
        cause = f"{choice} names no single fold, and only one model is used here"
        raise HarjaxError("fold", cause, f"Give fold=N or fold={HELD_OUT}:PERSON.")
    for number, fold in enumerate(folds):
        if _is_among(person, fold.test):
            log.info(f"using fold {number}, which held out person {person}")
            return number
    tested = natural(each for fold in folds for each in fold.test)
    remedy = f"Choose from {listed(tested, 40)}." if tested else "Leave `fold` out."
    raise HarjaxError(run, f"no fold held out person {person}", remedy)


def held_out_fold(folds: Sequence[FoldRecord], recordings: Sequence[Recording]) -> int | None:
    """For one person's recordings, a fold that was not fitted on them; None if all were.

    It is the one that tested them, or for someone new the first.
    """
    unfitted = [number for number, fitted in enumerate(_fitted(folds, recordings)) if not fitted]
    tested = [number for number in unfitted if _is_among(recordings[0].person, folds[number].test)]
    return next(iter(tested or unfitted), None)


def is_known(folds: Sequence[FoldRecord], recordings: Sequence[Recording]) -> bool:
    """Whether the run has this one person, on any side of any fold."""
    is_tested = any(_is_among(recordings[0].person, fold.test) for fold in folds)
    return is_tested or any(_fitted(folds, recordings))


def fitted_notes(
    folds: Sequence[FoldRecord], number: int, recordings: Sequence[Recording], recommended: str
) -> list[Note]:
    """A warning for each person whom this fold, of several, was trained or validated on.

    Args:
        recommended: The value of `fold` to recommend.
    """
    if len(folds) < 2:
        return []
    notes = []
    for person in people_of(recordings):
        group = [each for each in recordings if each.person == person]
        if not _fitted(folds, group)[number]:
            continue
        if held_out_fold(folds, group) is None:
            advice = "no fold held them out"
        else:
            advice = f"fold={recommended} uses the fold that held them out"
        text = (
            f"fold {number} was trained or validated on these people, so its labels for them are "
            f"better than new people would get ({advice}): {person or group[0].name}"
        )
        notes.append(Note(group[0].name, text))
    return notes


def _fitted(folds: Sequence[FoldRecord], recordings: Sequence[Recording]) -> list[bool]:
    """For each fold, whether it was fitted on this one person.

    People are identified by the digest of a recording that the run has seen, or else by their id.
    """
    digests = {each.digest for each in recordings}
    by_signal = [not digests.isdisjoint(fold.seen) for fold in folds]
    if any(by_signal):
        return by_signal
    return [_is_among(recordings[0].person, fold.train + fold.val) for fold in folds]


def _is_among(person: str, people: Sequence[str]) -> bool:
    return bool(person) and identity(person) in map(identity, people)
