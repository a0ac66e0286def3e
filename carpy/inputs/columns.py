"""Deciding what each column of a file holds, and reading its numbers."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ..errors import InputError, first_few, warn


def _number_pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?P<gap>[{thousands} '])\d{{3}}(?:(?P=gap)\d{{3}})*"
    digits = rf"(?:(?:\d+|{grouped})(?:[{decimal}]\d*)?|[{decimal}]\d+)"
    return re.compile(rf"[+-]?(?:{digits}(?:e[+-]?\d+)?|inf|infinity)", re.IGNORECASE | re.ASCII)


_NUMBER = {".": _number_pattern(".", ","), ",": _number_pattern(",", ".")}
_NOT_AVAILABLE = {"", "na", "n/a", "nan", "null", "none", "#n/a", "<na>"}
# What statistical offices print for a withheld value, and spreadsheets for a failed one.
_WITHHELD = re.compile(
    r"[<>≤≥]=? ?\d+([.,]\d+)?|[*.:~†‡\-\u2013\u2014]+|\[\w{1,3}\]|\([a-z]\)|[cx]|#[a-z/0]+[!?]"
    r"|sup(p|pressed)?\.?|withheld|masked|redacted|missing|unreliable|n\.[ad]\.|not available",
    re.IGNORECASE,
)
_DECORATED = re.compile(r"[$£€] ?-?[\d.,]+|-?[\d.,]+( ?[%‰$£€]| [^\W\d]\S{0,7})")
_TRUTH = {"true": True, "false": False}


def _ascii(text: str) -> str:
    """Full-width digits, typographic signs and no-break spaces, as their plain forms."""
    if text.isascii() or re.search("[²³¹⁰-⁹]", text):  # a footnote's mark is not a digit
        return text
    return unicodedata.normalize("NFKC", text).replace("\u2212", "-").replace("\u2019", "'")


def _parse(cell: Any, decimal: str) -> float | None:
    if not isinstance(cell, str):
        return float(cell)
    text = _ascii(cell)
    number = _NUMBER[decimal].fullmatch(text)
    if not number:
        return None
    if number["gap"]:
        text = text.replace(number["gap"], "")
    return float(text.replace(",", "."))


def is_number(cell: Any) -> bool:
    return _parse(cell, ".") is not None or _parse(cell, ",") is not None


def is_marker(cell: Any) -> bool:
    """Whether the cell says that there is no value."""
    if not isinstance(cell, str):
        return False
    return cell.casefold() in _NOT_AVAILABLE or bool(_WITHHELD.fullmatch(cell))


class Column:
    """One column's cells. All the work is done on its distinct values."""

    def __init__(
        self,
        name: str,
        cells: Sequence[Any],
        lines: Sequence[int],
        replace: Mapping[str, float],
        as_quantity: bool = False,
    ) -> None:
        """Digits with leading zeros are codes, unless the column is wanted `as_quantity`."""
        self.name, self.lines = name, lines
        self.codes, distinct = pd.factorize(np.array(cells, dtype=object))
        self.cells = list(distinct)
        self.values: list[Any] = [replace.get(cell, cell) for cell in self.cells]
        self.readings = {mark: [_parse(value, mark) for value in self.values] for mark in ".,"}
        pairs = zip(*self.readings.values(), strict=True)
        self.numbers = [i for i, pair in enumerate(pairs) if pair != (None, None)]
        others = sorted(set(range(len(self.values))) - set(self.numbers))
        self.markers = [i for i in others if is_marker(self.values[i])]
        self.words = sorted(set(others) - set(self.markers))
        texts = [str(self.values[i]) for i in self.numbers]
        self.padded = [i for i in self.numbers if re.match(r"0\d", str(self.values[i]))]
        is_padded = bool(self.padded) and all(map(str.isdecimal, texts)) and not as_quantity
        is_month = all(re.fullmatch(r"(0\d|1[0-2])\.(19|20)\d\d", text) for text in texts)
        is_long = any(len(text) > 15 and text.isdecimal() for text in texts)  # beyond a float
        self.is_code = bool(texts) and (is_padded or is_month or is_long)
        self.is_ragged = is_padded and len(set(map(len, texts))) > 1
        blank = all(str(value).casefold() in _NOT_AVAILABLE for value in self.values)
        self.is_numeric = blank or bool(self.numbers and not self.words and not self.is_code)

    def example(self, positions: Sequence[int]) -> str:
        row = int(np.flatnonzero(np.isin(self.codes, positions))[0])
        return f"{self.cells[self.codes[row]]!r} on line {self.lines[row]}"

    def count(self, positions: Sequence[int]) -> int:
        return int(np.isin(self.codes, positions).sum())

    def unreadable(self, decimal: str) -> list[int]:
        reading = self.readings[decimal]
        return [i for i in self.numbers if reading[i] is None]

    @cached_property
    def decimal_marks(self) -> list[str]:
        """Those under which every number can be read."""
        return [mark for mark in ".," if not self.unreadable(mark)]

    @property
    def doubtful(self) -> list[int]:
        """The values, such as 1.234, that depend on the decimal mark."""
        return [i for i in self.numbers if self.readings["."][i] != self.readings[","][i]]

    def as_numbers(self, decimal: str) -> np.ndarray:
        if self.unreadable(decimal):
            raise InputError(
                f"The column {self.name!r} has {self.example(self.unreadable(decimal))}, which is "
                f"not a number if the decimal mark is {decimal!r}. Write all its numbers one way."
            )
        withheld = [i for i in self.markers if self.values[i].casefold() not in _NOT_AVAILABLE]
        if withheld:
            shown = sorted(self.values[i] for i in withheld)
            warn(
                f"In the column {self.name!r}, {self.count(withheld)} of {len(self.codes)} values "
                f"are withheld ({first_few(map(repr, shown))}; first {self.example(withheld)}) "
                "and were read as missing. If they are withheld because they are small, the "
                "estimated risks will be too high. To give them a value, use "
                f"replace={{{shown[0]!r}: ...}} (--replace)."
            )
        values = np.array(self.readings[decimal], dtype=float)
        whole = (np.abs(values) < 2**53).all() and (values == np.round(values)).all()
        return (values.astype(np.int64) if whole else values)[self.codes]

    def as_text(self, verbatim: bool) -> pd.Series:
        texts: list[Any] = [str(cell) for cell in self.cells]
        if not verbatim and {text.casefold() for text in texts} <= set(_TRUTH):
            return pd.Series(np.array([_TRUTH[text.casefold()] for text in texts])[self.codes])
        missing = {""}
        if not verbatim:
            missing |= {"NA", "N/A", "n/a", "NaN", "NULL", "#N/A", "<NA>"}
            letters = [text for text in texts if text not in missing]
            codes = letters and all(re.fullmatch("[A-Z]{1,2}", text) for text in letters)
            if "NA" in texts and codes and max(map(len, letters)) == 2:
                missing.remove("NA")  # Navarra, Naples or Namibia
                warn(f"In the column {self.name!r}, 'NA' was kept as a code like the others.")
        kept = np.array([np.nan if text in missing else text for text in texts], dtype=object)
        return pd.Series(kept[self.codes]).infer_objects()

    def why_not_numbers(self) -> str | None:
        """For a column that was meant to be numeric: a model would take its text for classes."""
        culprits = self.padded if self.is_ragged else [] if self.is_code else self.words
        if not culprits:
            return None
        decorated = all(_DECORATED.fullmatch(self.values[i]) for i in self.words)
        if not decorated and self.count(self.numbers) < self.count(self.words):
            return None
        return (
            f"The column {self.name!r} is text, not numbers, because of "
            f"{self.example(culprits)}. Correct that, or if the column holds labels, list it in "
            "text= (--text)."
        )


def decimal_mark(column: Column, all_numeric: Sequence[Column], separator: str | None) -> str:
    """From the column's own values, or else from the rest of the file."""
    marks = column.decimal_marks
    if len(marks) < 2 or not column.doubtful:
        return (marks or ["."])[0]
    evidence = {other.decimal_marks[0] for other in all_numeric if len(other.decimal_marks) == 1}
    if len(evidence) == 1:
        return evidence.pop()
    found = f"The column {column.name!r} has {column.example(column.doubtful)}"
    only_points = not any("," in column.values[i] for i in column.doubtful)
    if only_points and not evidence and separator != ";":
        if separator != ",":
            warn(f"{found}, read with a decimal point. If it marks thousands, give decimal=','.")
        return "."
    raise InputError(
        f"{found}, where the mark could separate either decimals or thousands. Give decimal='.' "
        "or decimal=',' (--decimal)."
    )
