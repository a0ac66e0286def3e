"""Putting periods in time order."""

from __future__ import annotations

import datetime
import itertools
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..errors import InputError, first_few, warn

_NUMBER = re.compile(r"\d+")
_MONTHS = (
    *("january", "february", "march", "april", "may", "june"),
    *("july", "august", "september", "october", "november", "december"),
)
_PARTS_OF_YEAR = {"q": 4, "t": 4, "quarter": 4, "qtr": 4, "h": 2, "s": 2, "m": 12, "month": 12}
_WEEK = ("w", "wk", "week")
_UNEVEN = 1.25  # months and years differ in length by less than this

# A reading gives each label its place on a time line.
Reading = list[float]


def order_periods(values: pd.Series) -> tuple[np.ndarray, pd.Index]:
    """Each row's period as a position, and the distinct periods in time order."""
    name = str(values.name)
    if isinstance(values.dtype, pd.CategoricalDtype) and values.cat.ordered:
        used = values.cat.remove_unused_categories()
        places = values.cat.categories.get_indexer(used.cat.categories)
        _warn_of_gaps(used.cat.categories, np.diff(places) > 1, name)
        return used.cat.codes.to_numpy(dtype=np.intp), pd.Index(used.cat.categories)
    values = values.astype(object).infer_objects()
    try:
        labels = pd.Index(values.unique()).sort_values()
    except TypeError:
        raise InputError(
            f"The periods in {name!r} mix types: {first_few(map(repr, values.unique()))}. Write "
            "them all in one way."
        ) from None
    readings = _readings(labels, name)
    places = np.unique(readings[0])
    if (
        places[0] >= 0
        and 90 <= places[-1] <= 99
        and np.diff(places).max(initial=0) > 50 > places[0]
    ):
        raise InputError(
            f"The periods in {name!r} ({first_few(labels)}) look like two-digit years on either "
            "side of 2000. Write the years in full."
        )
    # Two spellings of one period, such as 2020Q1 and 2020 q1, become one.
    _, first, position = np.unique(readings[0], return_index=True, return_inverse=True)
    if any((np.unique(other, return_inverse=True)[1] != position).any() for other in readings):
        raise InputError(
            f"The dates in {name!r} ({first_few(labels)}) come in a different order if the day or "
            "the month is first. Write them with the year first, as in 2024-01-31."
        )
    periods = labels[first]
    gaps = min((_gaps(np.array(reading, float)[first]) for reading in readings), key=np.sum)
    _warn_of_gaps(periods, gaps, name)
    return position[labels.get_indexer(pd.Index(values))], periods


def _warn_of_gaps(periods: pd.Index, gaps: np.ndarray, name: str) -> None:
    if gaps.any():
        warn(
            f"The periods in {name!r} are unevenly spaced after {first_few(periods[:-1][gaps])}, "
            "but the model treats them as consecutive. To keep a gap, add a row for it with a "
            "missing response."
        )


def _gaps(places: np.ndarray) -> np.ndarray:
    steps = np.diff(places)
    return steps > _UNEVEN * steps.min(initial=np.inf)


def _readings(labels: pd.Index, name: str) -> list[Reading]:
    """All the ways in which the sorted labels can be read."""
    if len(labels) == 1:
        return [[0.0]]
    if isinstance(labels, pd.PeriodIndex):
        return [list(labels.asi8)]
    if all(isinstance(label, datetime.date) for label in labels):
        return [[(label - labels[0]).total_seconds() for label in labels]]
    if pd.api.types.is_numeric_dtype(labels):
        if not np.isfinite(labels.to_numpy(dtype=float)).all():
            raise InputError(f"A period in {name!r} is infinite. Correct it.")
        return [list(labels), *_packed_dates([f"{label:.15g}" for label in labels])]
    if not all(isinstance(label, str) for label in labels):
        return [list(range(len(labels)))]
    texts = [" ".join(label.casefold().split()) for label in labels]
    for read in (_decimals, _spans, _parts_of_years, _dates, _numbered):
        if readings := read(texts):
            return readings
    raise InputError(
        f"The time order of the periods in {name!r} is unclear: {first_few(labels)}. Write them "
        "all in one way, as numbers, quarters (2024Q1), months (2024-01) or dates (2024-01-31), "
        "or make the column an ordered pandas Categorical."
    )


def _decimals(texts: Sequence[str]) -> list[Reading]:
    """2019, or 0.5; but 03.2020 and 2020.03 are months."""
    if not all(re.fullmatch(r"-?\d+(\.\d)?", text) for text in texts):
        return []
    return [[float(text) for text in texts], *_packed_dates(texts)]


def _packed_dates(texts: Sequence[str]) -> list[Reading]:
    """20241, 202401 and 20240131 sort as numbers, but jump at the end of each year."""
    found = [re.fullmatch(r"((?:19|20)\d\d)\.?(\d\d?)(\d\d)?", text) for text in texts]
    if not all(found) or len(set(map(len, texts))) > 1:
        return []
    parts = [[int(part) for part in match.groups() if part] for match in found if match]
    return _calendar(parts, "ymd") if len(parts[0]) == 3 else _within_years(parts)


def _within_years(parts: Sequence[Sequence[int]]) -> list[Reading]:
    """(year, n), where n might count halves, quarters, months or weeks."""
    return [reading for count in (2, 4, 12, 53) for reading in _counted(parts, count)]


def _counted(parts: Sequence[Sequence[int]], per_year: int) -> list[Reading]:
    if not all(1 <= part <= per_year for _, part in parts):
        return []
    if per_year != 53:
        return [[year * per_year + part for year, part in parts]]
    # Calendars disagree about which years have a 53rd week, so the labels decide.
    long_years = {year for year, week in parts if week == 53}
    return [[52 * year + sum(y < year for y in long_years) + week for year, week in parts]]


def _spans(texts: Sequence[str]) -> list[Reading]:
    """1979-84, 2010/11 or 2001 to 2005."""
    pattern = r"(?:fy ?)?(\d{4}) ?(?:[-/_\u2013]|to) ?(\d{4}|\d\d)"
    spans = []
    for text in texts:
        match = re.fullmatch(pattern, text)
        if not match:
            return []
        start, end = int(match[1]), int(match[2])
        spans.append((start, end if end > 99 else start + (end - start) % 100))
    starts = sorted({start for start, _ in spans})
    if len(starts) < len(set(spans)) or any(not 0 < end - start <= 25 for start, end in spans):
        return []
    readings: list[Reading] = [[start for start, _ in spans]]
    ends = dict(spans)
    if {later - ends[start] for start, later in itertools.pairwise(starts)} in ({0}, {1}):
        readings.append([starts.index(start) for start, _ in spans])  # unequal, but end to end
    return readings


def _parts_of_years(texts: Sequence[str]) -> list[Reading]:
    """2024Q1, Q1 2024, 1T2024, 2024-W05, 2024M01, 2024-01 or 01/2024."""
    parts, units = [], set()
    for text in texts:
        numbers = sorted(_NUMBER.findall(text), key=len, reverse=True)
        if len(numbers) != 2 or len(numbers[0]) != 4 or len(numbers[1]) > 2:
            return []
        parts.append([int(number) for number in numbers])
        units.add(" ".join(re.findall(r"[^\W\d_]+", text)))
    unit = units.pop()
    if units:
        return []
    if unit in _WEEK:
        return _counted(parts, 53)
    if unit in _PARTS_OF_YEAR:
        return _counted(parts, _PARTS_OF_YEAR[unit])
    return [] if unit else _within_years(parts)


def _dates(texts: Sequence[str]) -> list[Reading]:
    """2024-01-31, 31/01/2024, 1/31/24, 31 Jan 2024, January 2024 or Jan-24."""
    rows, shapes = [], set()
    for text in texts:
        day_only = re.sub(r"[ t]00:00(:00)?z?$|(?<=\d)(st|nd|rd|th)\b", "", text)
        words = re.findall(r"\d+|[^\W\d_]+", day_only)
        rows.append([_date_part(word) for word in words])
        shapes.add("".join("m" if w.isalpha() else "y" if len(w) == 4 else "?" for w in words))
    shape = shapes.pop()
    if shapes or any(None in row for row in rows):
        return []
    orders = ["ymd", "dmy", "mdy"] if len(shape) == 3 else ["my", "ym"] if "m" in shape else []
    fitting = [order for order in orders if re.fullmatch(shape.replace("?", "."), order)]
    if shape == "?m?":
        fitting = ["dmy"]  # how spreadsheets show a date: 31-Jan-24
    if shape in ("m?", "?m"):
        return _months_of_short_years(rows, shape.replace("?", "y"), texts)
    return [reading for order in fitting for reading in _calendar(rows, order)]


def _months_of_short_years(rows: list[Any], order: str, texts: Sequence[str]) -> list[Reading]:
    """Jan-24 could be a day. It is a year only if that makes a monthly or quarterly series."""
    if not all(re.search(r"\d\d", text) for text in texts):
        return []
    readings = _calendar(rows, order)
    return [r for r in readings if np.median(np.diff(np.unique(r)).tolist() or [0]) <= 92]


def _date_part(word: str) -> int | None:
    if word.isdecimal():
        return int(word) if len(word) in (1, 2, 4) else None
    months = (n for n, month in enumerate(_MONTHS, 1) if len(word) > 2 and month.startswith(word))
    return next(months, None)


def _calendar(rows: Sequence[Sequence[Any]], order: str) -> list[Reading]:
    fields = [dict(zip(order, row, strict=True)) for row in rows]
    years = [field["y"] for field in fields]
    if max(years) < 100:  # 98, 99, 00, 01 run over the turn of a century
        turns = max(years) - min(years) > 50
        years = [year + (1900 if turns and year >= 50 else 2000) for year in years]
    try:
        dates = [
            datetime.date(year, field["m"], field.get("d", 1))
            for year, field in zip(years, fields, strict=True)
        ]
    except ValueError:
        return []
    return [[date.toordinal() for date in dates]]


def _numbered(texts: Sequence[str]) -> list[Reading]:
    """Labels that differ only in their numbers, the largest unit first: t2, wave 10, 2024 p3."""
    numbers = [_NUMBER.findall(text) for text in texts]
    if len({_NUMBER.sub("0", text) for text in texts}) > 1 or not numbers[0]:
        return []
    if len(numbers[0]) == 1:
        signed = re.search(r"(^| |\()-\d", texts[0])
        return [[float(found[0]) * (-1 if signed else 1) for found in numbers]]
    if any(len(found[0]) != 4 for found in numbers):
        return []
    keys = [tuple(map(int, found)) for found in numbers]
    rank = {key: i for i, key in enumerate(sorted(set(keys)))}
    return [[rank[key] for key in keys]]
