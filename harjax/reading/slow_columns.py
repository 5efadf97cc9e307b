"""Columns that have a value only now and then, such as heart rate beside acceleration."""

from dataclasses import replace

import numpy as np

from harjax.data.channels import is_motion, triples_of
from harjax.errors import listed
from harjax.reading.track import Track


def with_slow_columns_held(track: Track, max_gap_s: float, may_drop: bool) -> Track:
    """Carries each value of a slow column to the next, where a hole is too long to interpolate.

    With `may_drop`, a column that somebody has no value in goes; one that measures motion, only if
    all three axes are empty.
    """
    if not len(track) or not np.isnan(track.values.min()):
        return track
    present = ~np.isnan(track.values)
    counts, time_s = present.sum(axis=0), track.time_s
    group = np.zeros(len(track), int) if track.person_of_row is None else track.person_of_row
    triples = triples_of(track.channels).values()
    values, held, dropped = track.values.copy(), [], []
    for channel in np.flatnonzero(counts < 0.5 * counts.max()):
        name, own = track.channels[channel], present[:, channel]
        moves = is_motion(name, track.units[channel])
        is_off = any(channel in axes and not counts[axes].any() for axes in triples)
        if may_drop and (is_off or (not moves and set(group[own]) != set(np.unique(group)))):
            dropped.append(name)
        elif own.any() and 2 * (own[1:] & own[:-1]).sum() <= own.sum():  # Its values come singly.
            for rows in (np.flatnonzero(group == each) for each in np.unique(group[own])):
                column = _held(values[rows, channel], time_s[rows], max_gap_s, moves)
                held += [name] * bool(np.isfinite(column).sum() > own[rows].sum())
                values[rows, channel] = column
    track = replace(track, values=values)
    if held:
        track = track.noting(
            f"slow columns were held between values: {listed(dict.fromkeys(held))}"
        )
    if dropped:
        track = track.select([name for name in track.channels if name not in dropped])
        track = track.noting(f"empty columns were left out (see data.channels): {listed(dropped)}")
    return track


def _held(column: np.ndarray, time_s: np.ndarray, max_gap_s: float, moves: bool) -> np.ndarray:
    """Motion is never held for much longer than it usually is."""
    known = np.flatnonzero(~np.isnan(column))
    edges = np.r_[0, known, len(column) - 1]
    holes_s = np.abs(np.diff(time_s[edges]))
    patience_s = 3 * np.median(holes_s) if moves else np.inf
    hole = np.cumsum(~np.isnan(column))
    is_held = ((holes_s > 0.9 * max_gap_s) & (holes_s <= patience_s))[hole]
    return np.where(is_held, column[known[(hole - 1).clip(0)]], column)
