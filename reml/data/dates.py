"""Dates as labels. They keep their spelling, but their levels are in the order of the calendar."""

from collections.abc import Sequence
from datetime import date, datetime, time

import numpy as np

from reml._core.arrays import Ints
from reml.spec.expressions.dates import day_numbers


def spell_date(value: date) -> str:
    """ISO 8601, without a time of midnight."""
    if isinstance(value, datetime):
        return value.date().isoformat() if value.time() == time() else value.isoformat(" ")
    return value.isoformat()


def calendar_ranks(texts: Sequence[str]) -> list[Ints]:
    """The rank of each text as a date: once for each different order that a likely reading gives."""
    readings = [days for day_first in (True, False) if (days := day_numbers(texts, day_first))]
    # 23-12-30 and 24-01-05 are a week apart with the year first, and 25 years apart with the day first.
    year_first = day_numbers((f"20{text}" for text in texts), day_first=False) if readings else None
    if year_first and np.ptp(year_first) < min(map(np.ptp, readings)):
        readings.append(year_first)
    found: list[Ints] = []
    for days in readings:
        ranks = np.unique(days, return_inverse=True)[1]
        if not any(np.array_equal(ranks, other) for other in found):
            found.append(ranks)
    return found
