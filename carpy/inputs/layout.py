"""Finding the table among a file's rows: its header, its body, and what surrounds them."""

from __future__ import annotations

import re
import unicodedata
from collections import Counter
from collections.abc import Collection
from typing import Any

from ..errors import InputError, first_few, warn
from .columns import is_marker, is_number
from .delimited import Row

_TOTAL = re.compile(r"(grand )?totals?|totale|totaal|sum|summe|gesamt|insgesamt", re.IGNORECASE)
_YEAR = re.compile(r"(18|19|20|21)\d\d")
_INVISIBLE = " \t\r\n\u00a0\u202f\u200b\ufeff"
_SAMPLE_ROWS = 200


def tidy_text(value: Any) -> Any:
    """Text without outer spaces, and with each accented letter as one character."""
    if not isinstance(value, str):
        return value
    value = value.strip(_INVISIBLE)
    return value if value.isascii() else unicodedata.normalize("NFC", value)


def name_key(name: object) -> str:
    """What is left of a column's name without its letter case and its way of joining words."""
    return re.sub(r"[\s_.]+", "_", str(name).strip().casefold())


def filled_rows(rows: list[Row]) -> list[Row]:
    """Tidies the cells in place, because the rows may be many."""
    for row in rows:
        row.cells[:] = map(tidy_text, row.cells)
    return [row for row in rows if row.cells.count("") < len(row.cells)]


def find_table(
    rows: list[Row], header: int | None, expect: Collection[str]
) -> tuple[list[str], list[Row]]:
    """The columns' names and the data rows, all of one width. An unnamed column's name is ''."""
    rows = filled_rows(rows)
    if not rows:
        raise InputError("It is empty.")
    at = _header_position(rows, header, expect)
    top = rows[at]
    names = [" ".join(str(cell).split()) for cell in top.cells]
    while names and not names[-1]:
        names.pop()
    body = _without_notes([row for row in rows[at + 1 :] if row.cells != top.cells], len(names))
    if not body:
        raise InputError(f"It has column names on line {top.line}, but no rows of data.")
    for row in body:
        if len(row.cells) == len(names):
            continue
        if len(row.cells) < len(names) or any(cell != "" for cell in row.cells[len(names) :]):
            raise InputError(
                f"Line {row.line} has {len(row.cells)} fields, but line {top.line} names "
                f"{len(names)} columns. Name every column, put quotation marks around a value "
                "that holds the separator, and check that the file is complete."
            )
        del row.cells[len(names) :]
    _refuse_second_header(body)
    return names, _without_total(body)


def _filled(row: Row) -> set[int]:
    return {j for j, cell in enumerate(row.cells) if cell != ""}


def _header_position(rows: list[Row], header: int | None, expect: Collection[str]) -> int:
    if header is not None:
        lines = [row.line for row in rows]
        if header not in lines:
            raise InputError(f"header={header} is a blank line, or lies beyond the end.")
        return lines.index(header)
    sample = rows[:_SAMPLE_ROWS]
    wanted = set(map(name_key, expect))
    matches = [len(wanted & set(map(name_key, row.cells))) for row in sample]
    if max(matches) > 1:
        return matches.index(max(matches))

    # The header is the first row to cover the columns that most rows fill. Only the first
    # column may lack a name: R and pandas put their row labels there.
    wide = [row for row in sample if len(_filled(row)) > 1] or sample
    counts = Counter(j for row in wide for j in _filled(row))
    usual = {j for j, count in counts.items() if 2 * count > len(wide)} - {0}
    at = next((i for i, row in enumerate(sample) if usual <= _filled(row) and row in wide), 0)
    numbers = [cell for cell in rows[at].cells if is_number(cell)]
    if not all(_YEAR.fullmatch(str(cell)) for cell in numbers):
        raise InputError(
            f"Line {rows[at].line} is the first to fill the table's columns, but it holds numbers "
            f"({first_few(numbers, 3)}), not names. Name every column, or give the line of the "
            "names with header= (--header)."
        )
    if any(len(_filled(row)) > 1 for row in rows[:at]):
        warn(
            f"The column names were taken from line {rows[at].line}, and the lines above it were "
            "skipped. If that is wrong, give header= (--header)."
        )
    return at


def _without_notes(body: list[Row], width: int) -> list[Row]:
    """Footnotes are words in the first cell alone. A lone ID is a row with missing values."""
    end = len(body)
    while end and width > 1 and _filled(body[end - 1]) == {0}:
        end -= 1
    for i in range(max(end, 1), len(body)):
        text = str(body[i].cells[0])
        if body[i].line > body[i - 1].line + 1 or re.search(r"^\W|:|\S+ \S+ \S+ \S", text):
            warn(f"Line {body[i].line} ({text[:40]!r}) and any below it were skipped as notes.")
            return body[:i]
    return body


def _refuse_second_header(body: list[Row]) -> None:
    first, rest = body[0], body[1:_SAMPLE_ROWS]
    numeric = [
        cell
        for j, cell in enumerate(first.cells)
        if any(is_number(row.cells[j]) for row in rest)
        and all(is_number(row.cells[j]) or is_marker(row.cells[j]) for row in rest)
    ]
    words = [cell for cell in numeric if not is_marker(cell)]
    if words and len(numeric) > 1 and not any(map(is_number, numeric)):
        raise InputError(
            f"Line {first.line} has words ({first_few(map(repr, words), 3)}) where the rows below "
            "have numbers. If it gives units, delete it; if it holds the column names, give "
            f"header={first.line} (--header)."
        )


def _without_total(body: list[Row]) -> list[Row]:
    """'Total' on the last row alone. On several rows it is a category, such as both sexes."""
    last = body[-1]
    for j, cell in enumerate(last.cells):
        labelled = isinstance(cell, str) and _TOTAL.fullmatch(cell.rstrip(":"))
        if labelled and len(body) > 2 and all(row.cells[j] != cell for row in body[:-1]):
            warn(f"Line {last.line} ({cell!r}) was skipped as a row of totals.")
            return body[:-1]
    return body
