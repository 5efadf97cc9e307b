"""Minutes of each activity in each day."""

from collections.abc import Sequence
from datetime import datetime, time, timedelta

import numpy as np

from harjax.reading.track import Clock
from harjax.reading.zones import zone_of

_DAY_S = 86400


def minutes_by_day(
    edges_s: np.ndarray, labels: np.ndarray, classes: int, clock: Clock, origin_s: float
) -> dict[str | int, np.ndarray]:
    """(class,) minutes for each day that some bouts touch. A bout is divided at local midnight.

    Without dates, days are numbered from 1 and last 24 hours from `origin_s`.
    """
    days: Sequence[str | int]
    if clock.is_date:
        zone = zone_of(clock)
        first, last = (datetime.fromtimestamp(each, zone).date() for each in edges_s[[0, -1]])
        dates = [first + timedelta(days) for days in range((last - first).days + 2)]
        midnights_s = np.array([datetime.combine(each, time(), zone).timestamp() for each in dates])
        days = [each.isoformat() for each in dates[:-1]]
    else:
        low, high = ((edges_s[[0, -1]] - origin_s) // _DAY_S).astype(int)
        midnights_s, days = origin_s + _DAY_S * np.arange(low, high + 2), range(low + 1, high + 2)
    spent_s = np.zeros((classes, len(edges_s)))
    spent_s[labels, np.arange(1, len(edges_s))] = np.diff(edges_s)
    so_far_s = np.array([np.interp(midnights_s, edges_s, each) for each in spent_s.cumsum(axis=1)])
    minutes = np.diff(so_far_s).T / 60
    return {days[index]: own for index, own in enumerate(minutes) if own.sum() > 1e-6}
