"""Labels the rows of tracks from intervals with a start and an end."""

import difflib
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import chain
from pathlib import PurePosixPath

import numpy as np

from harjax.data.names import identity, renamed
from harjax.data.recording import UNLABELLED
from harjax.errors import HarjaxError, listed
from harjax.reading.config import DataConfig
from harjax.reading.tables.intervals import LABEL_FROM_PATH, Intervals
from harjax.reading.tables.ticks import UNIX_YEARS_S
from harjax.reading.track import Note, Track
from harjax.reading.zones import bounds_on_track_clock

# So that a time which is rounded in one of the two files still matches.
_TOLERANCE_S = 5e-4
_MAX_UTC_OFFSET_S = 15 * 3600


class Labeller:
    """Labels tracks one at a time, and records which intervals matched any data.

    The intervals of all files share one numbering and are indexed by file and person, so the cost
    of a track depends only on its own intervals.

    Args:
        files: The intervals of each label file.
        config: The `data` settings.
    """

    def __init__(self, files: Sequence[Intervals], config: DataConfig) -> None:
        self.files, self.config = files, config
        self.rows = [row for each in files for row in each.rows]
        self.firsts = np.cumsum([0, *(len(each.rows) for each in files)])
        self.classes = list(dict.fromkeys(row.label for row in self.rows))
        code = {label: index for index, label in enumerate(self.classes)}
        self.codes = np.array([*(code[row.label] for row in self.rows), UNLABELLED], np.int16)
        merged, _ = renamed(self.classes, config.labels, config.background)
        self.keys = [identity(merged[label]) for label in self.classes]
        self._index()
        self.dates_s = np.concatenate([_dates_of(each) for each in files], axis=1)
        self.coverage = np.zeros(len(self.rows))
        self.uses = np.zeros(len(self.rows), int)
        self.is_matched = np.zeros(len(self.rows), bool)
        self.names_seen: dict[str, str] = {}
        self.shared_files: list[str] = []
        self.rows_seen = 0
        self.rows_labelled = 0

    def _index(self) -> None:
        """Indexes the intervals by file name and then by person. "" matches any."""
        by_file: dict[str, dict[str, list[int]]] = defaultdict(lambda: defaultdict(list))
        by_alias: dict[str, dict[str, list[int]]] = defaultdict(lambda: defaultdict(list))
        for index, row in enumerate(self.rows):
            person = identity(row.person)
            for file in {identity(each.replace("\\", "/")) for each in row.files} or {""}:
                by_file[file][person].append(index)
            for alias in set(map(identity, row.aliases)):
                by_alias[alias][person].append(index)
        self.by_file = {name: _as_arrays(people) for name, people in by_file.items()}
        self.by_alias = {name: _as_arrays(people) for name, people in by_alias.items()}

    def __call__(self, track: Track) -> Track:
        """Returns the track with a label for each row that lies in an interval."""
        interval_of_row, time_s = np.full(len(track), UNLABELLED, np.int32), track.time_s
        rows_of: dict[str, list[np.ndarray]] = defaultdict(list)
        for person, rows in zip(track.people, track.rows_by_person(), strict=True):
            rows_of[identity(person)].append(rows)
        stem = PurePosixPath(track.name).name.partition(".")[0]
        self.names_seen |= {identity(name): name for name in (stem, *track.people) if name}
        matching = self._intervals_for(track)
        for person, indices in matching.items():
            self.is_matched[indices] = True
            rows = np.concatenate(rows_of[person]) if person else np.arange(len(track))
            rows = rows[np.isfinite(time_s[rows])]
            rows = rows[np.argsort(time_s[rows], kind="stable")]
            if not len(rows):
                continue
            indices = self._near(track, time_s[rows], indices)
            files = np.searchsorted(self.firsts, indices, side="right") - 1
            for file in np.unique(files):
                notes = self._place(
                    track, interval_of_row, rows, time_s[rows], file, indices[files == file]
                )
                track = track.with_notes(*notes)
        return self._labelled(track, interval_of_row, self._is_rest_background(matching.values()))

    def _is_rest_background(self, matching: Iterable[np.ndarray]) -> bool:
        """Whether a track's time outside these intervals gets `data.background`.

        It does not where its label files state the background; or if it has none, where any does.
        """
        indices = np.concatenate([np.empty(0, int), *matching])
        numbers = np.unique(np.searchsorted(self.firsts, indices, side="right") - 1)
        files = [self.files[number] for number in numbers] or self.files
        return not any(each.states_background for each in files)

    def _intervals_for(self, track: Track) -> dict[str, np.ndarray]:
        """Interval indices for each person of a track. Those under "" apply to all rows."""
        names, people = _names_of(track), set(map(identity, track.people))
        file_intervals = [self.by_file[name] for name in names if name in self.by_file]
        sources = [*file_intervals, self.by_file.get("", {})]
        by_person = {
            person: [each[person] for each in sources if person in each]
            for person in sorted(people | {""})
        }
        if "" in people:  # The track names no person, so its file name must identify one.
            by_person[""] += self._person_intervals(track, names, file_intervals, people)
        return {
            person: arrays[0] if len(arrays) == 1 else np.unique(np.concatenate(arrays))
            for person, arrays in by_person.items()
            if arrays
        }

    def _person_intervals(
        self,
        track: Track,
        names: set[str],
        file_intervals: list[dict[str, np.ndarray]],
        people: set[str],
    ) -> list[np.ndarray]:
        """The intervals that name a person, for a track that does not."""
        of_any_file = self.by_file.get("", {})
        by_person: dict[str, list[np.ndarray]] = defaultdict(list)
        for name in names & of_any_file.keys():
            by_person[name].append(of_any_file[name])
        for each in (
            *file_intervals,
            *(self.by_alias[name] for name in names & self.by_alias.keys()),
        ):
            for person, indices in each.items():
                by_person[person].append(indices)
        candidates = by_person.keys() - people
        if len(candidates) > 1:
            wanted = set(map(identity, self.config.people or ()))
            candidates = (candidates & names) or (candidates & wanted) or candidates
        if len(candidates) > 1:
            self._handle_several_people(
                track, sorted(int(by_person[each][0][0]) for each in candidates)
            )
        return list(chain.from_iterable(by_person[each] for each in candidates))

    def _handle_several_people(self, track: Track, examples: Sequence[int]) -> None:
        """Handles a file that is annotated for several people.

        With dated intervals, one device may have passed between them. With times from a video, they
        were recorded side by side, and the user must choose.
        """
        intervals, people = (
            self._file_of(examples[0]),
            [self.rows[index].person for index in examples],
        )
        if intervals.kind != "elapsed":
            self.shared_files.append(track.name)
            return
        raise HarjaxError(
            intervals.place,
            f"it has {len(people)} subjects ({listed(people)}) for {track.name}, which does not "
            "say whose recording it is",
            f"Say so with a column subject or {{person}} in data.pattern; or if all recordings are "
            f"one subject's, as in data.people={people[0]}.",
        )

    def _near(self, track: Track, time_s: np.ndarray, indices: np.ndarray) -> np.ndarray:
        """Drops the dated intervals that miss the track in every time zone."""
        if not (track.clock.is_date or time_s[0] > UNIX_YEARS_S[0]):
            return indices
        first_s, last_s = time_s[[0, -1]] - self.config.intervals_offset_s
        starts_s, ends_s = self.dates_s
        indices = indices[starts_s[indices] < last_s + _MAX_UTC_OFFSET_S]
        return indices[ends_s[indices] > first_s - _MAX_UTC_OFFSET_S]

    def _file_of(self, index: int) -> Intervals:
        return self.files[int(np.searchsorted(self.firsts, index, side="right")) - 1]

    def _place(
        self,
        track: Track,
        interval_of_row: np.ndarray,
        rows: np.ndarray,
        time_s: np.ndarray,
        file: int,
        indices: np.ndarray,
    ) -> list[str]:
        """Writes into `interval_of_row` the index of the interval that contains each of `rows`."""
        intervals, shift_s = self.files[file], self.config.intervals_offset_s
        selected = intervals.only(indices - self.firsts[file])
        bounds, notes = bounds_on_track_clock(track, time_s, selected, self.config.timezone)
        spans = np.searchsorted(time_s, bounds + shift_s - _TOLERANCE_S)
        has_rows = spans[:, 0] < spans[:, 1]
        indices, bounds, spans = indices[has_rows], bounds[has_rows], spans[has_rows]
        covered_s = time_s[spans[:, 1].clip(max=len(time_s) - 1)] - time_s[spans[:, 0]]
        lengths_s = bounds[:, 1] - bounds[:, 0]
        share = np.where(np.isinf(lengths_s), 1, np.minimum(covered_s / lengths_s, 1))
        self.coverage[indices] = np.maximum(self.coverage[indices], share)
        self.uses[indices] += 1
        for index, (start, stop) in zip(indices.tolist(), spans.tolist(), strict=True):
            covered = rows[start:stop]
            if interval_of_row[covered].max() != UNLABELLED:
                covered = self._without_overlap(track, interval_of_row, covered, index)
            interval_of_row[covered] = index
        return notes

    def _without_overlap(
        self, track: Track, interval_of_row: np.ndarray, rows: np.ndarray, index: int
    ) -> np.ndarray:
        """Intervals may overlap if they are one class, or if `data.labels` drops one of them."""
        key = self.keys[self.codes[index]]
        for other in np.unique(interval_of_row[rows]):
            if other == UNLABELLED or self.keys[self.codes[other]] in ("", key):
                continue
            if key:
                first, second = self.rows[other], self.rows[index]
                raise HarjaxError(
                    f"{self._file_of(other).place}, lines {first.line} and {second.line}",
                    f"they give the same samples of {track.name} two labels ({first.label}, "
                    f"{second.label})",
                    "Remove the overlap, add a subject or file column, or drop a label with "
                    "data.labels={LABEL: null}.",
                )
            rows = rows[interval_of_row[rows] != other]
        return rows

    def _labelled(self, track: Track, interval_of_row: np.ndarray, fills: bool) -> Track:
        classes, codes, background = list(self.classes), self.codes, self.config.background
        if background:
            codes = np.r_[codes[:-1], np.int16(len(classes) if fills else UNLABELLED)]
            classes.append(background)
        if LABEL_FROM_PATH in classes and track.sources.get("label") == "the path":
            index = classes.index(LABEL_FROM_PATH)
            # A recording with no interval must not add the label in its path to the classes.
            is_used = (self.codes[interval_of_row] == index).any()
            classes[index] = track.classes[0] if is_used or not background else background
        track = replace(
            track,
            labels=codes[interval_of_row],
            classes=tuple(classes),
            sources=track.sources | {"label": listed((each.place for each in self.files), 3)},
        )
        self.rows_seen += len(interval_of_row)
        self.rows_labelled += int((interval_of_row != UNLABELLED).sum())
        named = {
            self.rows[index].person for index in np.unique(interval_of_row) if index != UNLABELLED
        }
        if not named:
            note = f"no interval of {self.config.intervals} falls within it"
            if background and fills:
                note += f", so all of it is {background}"
            return track.with_notes(note)
        if track.people == ("",) and len(named) == 1:
            return replace(track, people=tuple(named))
        return track

    def notes(self) -> list[Note]:
        """Reports intervals that matched no data. Call it after every track has been labelled."""
        losses, texts = [], []
        share = self.rows_labelled / max(self.rows_seen, 1)
        # Events may well be that rare, and so may the stretches that `review` picks.
        may_be_rare = self.config.background or any(each.states_background for each in self.files)
        is_sparse = share < 0.02 and not may_be_rare
        if self.coverage.mean() <= 0.5 or is_sparse:
            losses.append(
                f"{'few' if share else 'none'} of its labels land on the data. "
                f"{np.count_nonzero(self.coverage)} of {len(self.rows)} intervals touch it, and "
                f"label {share:.1%} of its rows. Check their unit, data.timezone, and the people "
                "and files that they name"
            )
        unmatched = np.flatnonzero(~self.is_matched)
        if len(unmatched):
            losses.append(
                f"{len(unmatched)} interval(s) name a person or file that is not in the data: "
                + self._with_nearest(unmatched)
            )
        outside = np.flatnonzero(self.is_matched & (self.uses == 0))
        if len(outside):
            lines = listed((f"line {self.rows[index].line}" for index in outside), 3)
            losses.append(f"{len(outside)} interval(s) hold no sample of their recording: {lines}")
        if any(
            not (self.rows[i].files or self.rows[i].person) for i in np.flatnonzero(self.uses > 1)
        ):
            texts.append("it names no file or subject, so the same intervals label several files")
        if self.shared_files:
            texts.append(
                "it gives several subjects for files that have no column subject, so their "
                f"person is unknown: {listed(self.shared_files, 3)}"
            )
        place = str(self.config.intervals)
        return [
            *(Note(place, text, is_data_loss=True) for text in losses),
            *(Note(each.place, text) for each in self.files for text in each.notes),
            *(Note(place, text) for text in texts),
        ]

    def _with_nearest(self, unmatched: np.ndarray) -> str:
        """Lists the unmatched names, each with the closest name in the data."""
        names: dict[str, None] = {}
        for row in (self.rows[index] for index in unmatched):
            is_file_known = any(identity(file) in self.names_seen for file in row.files)
            is_person_known = not row.person or identity(row.person) in self.names_seen
            if row.files and (is_person_known or not is_file_known):
                names[row.files[-1]] = None
            if not is_person_known or not row.files:
                names[row.person] = None
        texts = list(names)
        for position, name in enumerate(texts[:5]):
            for nearest in difflib.get_close_matches(identity(name), self.names_seen, 1, 0.5):
                texts[position] = f"{name} (the nearest is {self.names_seen[nearest]})"
        return listed(texts, 5)


def _as_arrays(indices: dict[str, list[int]]) -> dict[str, np.ndarray]:
    return {person: np.array(numbers) for person, numbers in indices.items()}


def _dates_of(intervals: Intervals) -> np.ndarray:
    """(2, interval) starts and ends in Unix seconds; infinite if the times are not dates."""
    if intervals.kind not in ("instant", "naive"):
        return np.broadcast_to([[-np.inf], [np.inf]], (2, len(intervals.rows)))
    starts_s, ends_s = intervals.bounds.T
    return np.stack([starts_s, ends_s if intervals.extra_s is None else ends_s + intervals.extra_s])


def _names_of(track: Track) -> set[str]:
    path = PurePosixPath(track.name)
    stems = (path.stem, path.name.partition(".")[0], path.with_suffix(""))
    names = (path, path.name, *stems, path.parent, path.parent.name)
    return {identity(name) for name in names} - {""}
