"""Giving a track's rows the labels of the intervals that are meant for it."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import PurePosixPath

import numpy as np

from harjax.data.names import identity
from harjax.data.recording import UNLABELLED
from harjax.errors import HarjaxError, listed
from harjax.reading.config import DataConfig
from harjax.reading.tables.intervals import Interval, Intervals
from harjax.reading.track import Note, Track
from harjax.reading.zones import on_clock_of

# So that a time which is rounded in one of the two files still matches.
_GRACE_S = 5e-4


class Labeller:
    """Labels one track after another, and keeps count of what has landed."""

    def __init__(self, files: Sequence[Intervals], config: DataConfig) -> None:
        self.files, self.config = files, config
        self.rows = [(each.place, row) for each in files for row in each.rows]
        self.classes = list(dict.fromkeys(row.label for _, row in self.rows if row.label))
        merged = {identity(old): identity(new or "") for old, new in config.labels.items()}
        self.keys = [merged.get(key := identity(row.label), key) for _, row in self.rows]
        self.landed = np.zeros(len(self.rows))
        self.uses = np.zeros(len(self.rows), int)
        self.rows_seen = self.rows_labelled = 0

    def __call__(self, track: Track) -> Track:
        owner, time_s, first = np.full(len(track), UNLABELLED, np.int32), track.time_s, 0
        order = np.argsort(time_s, kind="stable")[: np.isfinite(time_s).sum()]
        names, people = _names_of(track), np.array([identity(each) for each in track.people])
        for intervals in self.files:
            by_person: dict[str, list[int]] = {}
            for index, row in enumerate(intervals.rows):
                if (person := _whose(row, names, people)) is not None:
                    by_person.setdefault(person, []).append(index)
            for person, own in by_person.items():
                rows = order
                if person and track.person_of_row is not None:
                    rows = order[(people == person)[track.person_of_row[order]]]
                if len(rows):
                    chosen = intervals._replace(bounds=intervals.bounds[own])
                    bounds, notes = on_clock_of(track, time_s[rows], chosen, self.config.timezone)
                    track = track.noting(*notes)
                    bounds = bounds + self.config.intervals_offset_s
                    self._place(track, owner, rows, time_s[rows], bounds, np.add(own, first))
            first += len(intervals.rows)
        return self._labelled(track, owner)

    def _place(
        self,
        track: Track,
        owner: np.ndarray,
        rows: np.ndarray,
        time_s: np.ndarray,
        bounds: np.ndarray,
        indices: np.ndarray,
    ) -> None:
        spans = np.searchsorted(time_s, bounds - _GRACE_S)
        for index, (start, stop), length_s in zip(
            indices, spans, np.diff(bounds)[:, 0], strict=True
        ):
            if start == stop:
                continue
            covered_s = time_s[min(stop, len(time_s) - 1)] - time_s[start]
            self.landed[index] = max(self.landed[index], min(covered_s / length_s, 1))
            self.uses[index] += 1
            own = rows[start:stop]
            for other in np.unique(owner[own]):
                if other == UNLABELLED or self.keys[other] in ("", self.keys[index]):
                    continue
                if self.keys[index]:
                    raise self._overlap(track, other, index)
                own = own[owner[own] != other]
            owner[own] = index

    def _overlap(self, track: Track, first: int, second: int) -> HarjaxError:
        (place, one), (_, other) = self.rows[first], self.rows[second]
        return HarjaxError(
            f"{place}, lines {one.line} and {other.line}",
            f"they give the same samples of {track.name} two labels ({one.label}, {other.label})",
            "Remove the overlap, add a subject or file column, or drop a label with "
            "data.labels={LABEL: null}.",
        )

    def _labelled(self, track: Track, owner: np.ndarray) -> Track:
        code = {label: index for index, label in enumerate(self.classes)}
        codes = [code.get(row.label, UNLABELLED) for _, row in self.rows]
        track = replace(
            track,
            labels=np.array([*codes, UNLABELLED], np.int16)[owner],
            classes=tuple(self.classes),
            sources=track.sources | {"label": listed((each.place for each in self.files), 3)},
        )
        self.rows_seen += len(owner)
        self.rows_labelled += int((owner != UNLABELLED).sum())
        named = {self.rows[index][1].person for index in np.unique(owner) if index != UNLABELLED}
        if not named:
            return track.noting(f"no interval of {self.config.intervals} falls within it")
        if track.people == ("",) and len(named) == 1:
            return replace(track, people=tuple(named))
        return track

    def notes(self) -> list[Note]:
        """What is to be said once every track has been labelled."""
        notes = [Note(each.place, text) for each in self.files for text in each.notes]
        labelled = np.array([bool(row.label) for _, row in self.rows])
        landed, share = self.landed[labelled], self.rows_labelled / max(self.rows_seen, 1)
        unused = [row for (_, row), uses in zip(self.rows, self.uses, strict=True) if not uses]
        missed, texts = {n: 0 for row in unused for n in (row.person, *row.files[-1:]) if n}, []
        if len(landed) and (landed.mean() <= 0.5 or share < 0.02):
            texts.append(
                f"{'few' if share else 'none'} of its labels land on the data. "
                f"{np.count_nonzero(landed)} of {len(landed)} intervals touch it, and label "
                f"{share:.1%} of its rows. Check their unit, data.timezone, and the people and "
                "files that they name" + f": {listed(missed, 5)}" * bool(missed)
            )
        if any(
            uses > 1 and not row.files and not row.person
            for uses, (_, row) in zip(self.uses, self.rows, strict=True)
        ):
            texts.append("it names no file or subject, so the same intervals label several files")
        return notes + [Note(str(self.config.intervals), text) for text in texts]


def _names_of(track: Track) -> set[str]:
    path = PurePosixPath(track.name)
    stems = (path.stem, path.name.partition(".")[0], path.with_suffix(""))
    return {identity(name) for name in (path, path.name, *stems, path.parent)}


def _whose(row: Interval, names: set[str], people: np.ndarray) -> str | None:
    """The person of a track that an interval is for: "" for anyone, and None if it is for none."""
    files = {identity(file.replace("\\", "/")) for file in row.files}
    if not row.label or (files and not files & names):
        return None
    if (person := identity(row.person)) in people:
        return person
    is_nameless = "" in people and (bool(files) or person in names)
    return "" if not person or is_nameless else None
