"""Dates as people type them."""

import re
from collections.abc import Iterable
from contextlib import suppress
from datetime import date, datetime

import numpy as np

from reml._core.arrays import Array
from reml.errors import ConfigError
from reml.spec.expressions.operands import RowError

_TIME = re.compile(r"[ T]\d\d?:\d\d(:\d\d(\.\d+)?)?( ?[AaPp][Mm])?(Z|[-+]\d\d:?\d\d)?$")
_FIELD = re.compile(r"[0-9]+|[^\W\d]+")
_SHAPE = re.compile(r"[\w\s,./-]{1,40}")
_MONTHS = "january february march april may june july august september october november december"
_MONTH = {spelling: n for n, name in enumerate(_MONTHS.split(), 1) for spelling in (name, name[:3])}
_MONTH["sept"] = 9


def read_dates(texts: Array, layout: str | None) -> Array:
    """The cells as datetime64 days, NaT where missing. `layout` is a strptime format."""
    distinct = [text for text in dict.fromkeys(texts) if text is not None]
    if layout is None:
        readings = [{text: _guess(text, day_first) for text in distinct} for day_first in (True, False)]
    else:
        _check_layout(layout)
        readings = [{text: _follow(text, layout) for text in distinct}]
    dates = _only_reading(readings, texts, layout)
    code = {text: number for number, text in enumerate(dates)}
    days = np.array([*dates.values(), None], dtype="datetime64[D]")
    return days[np.array([code.get(text, -1) for text in texts], dtype=np.int64)]


def day_numbers(texts: Iterable[str], day_first: bool) -> list[int] | None:
    """For sorting, where the century of a two-digit year hardly matters. None unless all are dates."""
    days = []
    for text in texts:
        if (day := _guess(text, day_first, short_years=True)) is None:
            return None
        days.append(day.toordinal())
    return days


def _only_reading(
    readings: list[dict[str, date | None]], texts: Array, layout: str | None
) -> dict[str, date | None]:
    """Day first or month first is settled by the whole column, or not at all."""
    complete = [reading for reading in readings if all(reading.values())]
    if not complete:
        best = max(readings, key=lambda reading: sum(map(bool, reading.values())))
        text = next(text for text, day in best.items() if day is None)
        problem = (
            f'is not a date of the form "{layout}"' if layout else "cannot be read as a date like the others"
        )
    elif complete[0] != complete[-1]:
        text = next(text for text, day in complete[0].items() if day != complete[-1][text])
        problem = "may have the day or the month first"
    else:
        return complete[0]
    advice = "" if layout else ' Give the format, as in days(born, "%d/%m/%Y").'
    raise RowError(f"'{text}' {problem}.{advice}", list(texts).index(text))


def _check_layout(layout: str) -> None:
    codes = re.findall("%(.?)", layout)
    known = set(codes) <= set("YymdbBjHMS") and len(set(codes)) == len(codes)
    if not known or not {"Y", "y"} & set(codes):
        raise ConfigError(
            f'"{layout}" is not a date format. It needs a year (%Y or %y), '
            "and may have one each of %m, %b, %B, %d, %j, %H, %M and %S."
        )


def _follow(text: str, layout: str) -> date | None:
    with suppress(ValueError):
        return datetime.strptime(text.strip(), layout).date()
    return None


def _guess(text: str, day_first: bool, short_years: bool = False) -> date | None:
    text = _TIME.sub("", text.strip()).lower()
    fields = _FIELD.findall(text) if _SHAPE.fullmatch(text) else []
    if len(fields) == 1 and len(text) == 8 and text[:2] in ("18", "19", "20"):
        fields = [text[:4], text[4:6], text[6:]]
    if len(fields) != 3:
        return None
    if len(fields[0]) == 4 and fields[0].isdigit():
        year, month, day = fields
    elif fields[1] in _MONTH or (day_first and fields[0] not in _MONTH):
        day, month, year = fields
    else:
        month, day, year = fields
    with suppress(ValueError, OverflowError):
        if short_years and len(year) == 2:
            year = ("19" if int(year) >= 69 else "20") + year  # as strptime has it
        return date(int(year), _MONTH.get(month) or int(month), int(day)) if len(year) == 4 else None
    return None
