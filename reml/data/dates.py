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
    """The rank of each text as a date: none if they are not dates, two if day or month first matters."""
    readings = (day_numbers(texts, day_first) for day_first in (True, False))
    ranks: list[Ints] = [np.unique(days, return_inverse=True)[1] for days in readings if days]
    return ranks[:1] if ranks and np.array_equal(ranks[0], ranks[-1]) else ranks
