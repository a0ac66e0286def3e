"""Reading a table from a file."""

from __future__ import annotations

import os
from collections import Counter
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from decimal import Decimal
from pathlib import Path
from typing import Any

import pandas as pd

from ..errors import InputError, first_few, suggestion, warn
from . import checks
from .columns import Column, decimal_mark
from .delimited import MAX_CELLS, Row, read_text, require_within, split_rows
from .layout import find_table, name_key, tidy_text
from .workbooks import read_sheet

_PARQUET = b"PAR1"
_ARCHIVE = b"PK\x03\x04"
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"


def read_table(
    path: str | os.PathLike[str],
    *,
    sheet: str | None = None,
    header: int | None = None,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    text: str | Collection[str] = (),
    expect: str | Collection[str] = (),
    replace: Mapping[str, float] | None = None,
) -> pd.DataFrame:
    """Read a CSV, TSV, Excel (.xlsx) or Parquet file, as people and spreadsheets write them.

    The format, encoding, separator, decimal mark and header are found from the content. Where
    the content leaves one in doubt, an error or a warning names the line and the option to give.

    Parameters
    ----------
    sheet : str, optional
        Needed if a workbook has several sheets in use.
    header : int, optional
        The line of the column names, counting from 1.
    encoding, separator : str, optional
    decimal : {".", ","}, optional
    text : str or list of str
        Columns to keep exactly as written. Codes with leading zeros are kept so anyway.
    expect : str or list of str
        Names that you will use. A header that differs from one only in letter case, or in spaces
        for underscores, takes your spelling; and a stray word among its numbers is an error.
    replace : dict, optional
        Numbers for markers, such as ``{"-": 0}``. Otherwise "<5", "*" and the like are missing.
    """
    if decimal is not None:
        checks.choice("decimal", decimal, (".", ","))
    if header is not None:
        header = checks.whole_number("header", header, 1)
    if replace is not None and not isinstance(replace, Mapping):
        raise InputError(f"replace must be a dict, such as {{'-': 0}}; got {replace!r}.")
    numbers = {
        marker: float(checks.numbers("replace", value, 1, f"to stand for {marker!r}")[0])
        for marker, value in (replace or {}).items()
    }
    text, expect = ([names] if isinstance(names, str) else list(names) for names in (text, expect))
    with reading(path) as file:
        if starts_with(file, _PARQUET):
            stored = read_parquet(file)
            names = [" ".join(str(name).split()) for name in stored.columns]
            stored.columns = _spelled(names, text, expect)
            columns = {
                name: Column(name, cells, range(1, len(stored) + 1), numbers, name in expect)
                for name in stored.columns
                if (cells := _text_cells(stored[name], name in text)) is not None
            }
            return stored.assign(**_typed(columns, text, expect, decimal, ","))
        rows, separator = read_rows(file, sheet=sheet, encoding=encoding, separator=separator)
        names, body = find_table(rows, header, [*text, *expect])
        lines = [row.line for row in body]
        by_column = zip(*(row.cells for row in body), strict=True)
        used = [
            (name or f"column_{j + 1}", cells)
            for j, (name, cells) in enumerate(zip(names, by_column, strict=True))
            if name or cells.count("") < len(cells)
        ]
        names = _spelled([name for name, _ in used], text, expect)
        columns = {
            name: Column(name, cells, lines, numbers, name in expect)
            for name, (_, cells) in zip(names, used, strict=True)
        }
        return pd.DataFrame(_typed(columns, text, expect, decimal, separator))


@contextmanager
def reading(path: Any) -> Iterator[Path]:
    """Checks that the file exists, and names it in any error."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"Give the path of a file, not a {type(path).__name__}.")
    file = Path(path).expanduser()
    try:
        if not file.exists():
            raise InputError("It does not exist.")
        yield file
    except InputError as error:
        raise InputError(f"Cannot read {os.fspath(path)!r}. {error}") from None
    except OSError as error:
        raise InputError(f"Cannot read {os.fspath(path)!r}: {error.strerror or error}.") from None


def starts_with(file: Path, signature: bytes) -> bool:
    if not file.is_file():
        raise InputError("It is a folder or a device, not a file.")
    with file.open("rb") as stream:
        return stream.read(len(signature)) == signature


def read_rows(
    file: Path,
    *,
    sheet: str | None = None,
    encoding: str | None = None,
    separator: str | None = None,
) -> tuple[list[Row], str | None]:
    """The rows of a workbook or a text file, and the latter's separator."""
    if starts_with(file, _ARCHIVE):
        return read_sheet(file, sheet), None
    if starts_with(file, _OLD_EXCEL):
        raise InputError(
            "It is an old (.xls) or a password-protected workbook. Save it as a plain .xlsx or CSV."
        )
    if sheet is not None:
        raise InputError("It is not a workbook, so it has no sheets. Leave the sheet out.")
    return split_rows(read_text(file, encoding), separator)


def read_parquet(file: Path) -> pd.DataFrame:
    import pyarrow
    import pyarrow.parquet

    try:
        with pyarrow.parquet.ParquetFile(file) as source:
            size = source.metadata.num_rows * source.metadata.num_columns
            require_within(size, MAX_CELLS, "cells")
            table = source.read().to_pandas()
    except InputError:
        raise
    except (pyarrow.ArrowException, ValueError, KeyError, TypeError) as error:
        raise InputError(f"The Parquet file is damaged ({error}). Write it again.") from None
    if not len(table):
        raise InputError("It has no rows of data.")
    named = [name for name in table.index.names if name and name not in table.columns]
    return (table.reset_index(named) if named else table).reset_index(drop=True)


def _text_cells(values: pd.Series, verbatim: bool) -> list[Any] | None:
    """A Parquet column's cells if it holds text or decimals; None if its type says it all."""
    if isinstance(values.dtype, pd.CategoricalDtype) or not (values.dtype.kind == "O" or verbatim):
        return None
    cells = values.astype(object).where(values.notna(), "").tolist()
    if not verbatim and not all(isinstance(cell, str | Decimal) for cell in cells):
        return None
    return [float(cell) if isinstance(cell, Decimal) else tidy_text(str(cell)) for cell in cells]


def _spelled(names: list[str], text: list[str], expect: list[str]) -> list[str]:
    repeated = [name for name, count in Counter(names).items() if count > 1]
    if repeated:
        raise InputError(
            f"More than one column is called {first_few(map(repr, repeated))}. Rename all but "
            "one, or give the line of the names with header= (--header)."
        )
    wanted = [*text, *expect]
    for name in wanted:
        alike = [other for other in names if name_key(other) == name_key(name)]
        if name not in names and len(alike) == 1 and alike[0] not in wanted:
            names[names.index(alike[0])] = name
    for name in text:
        if name not in names:
            raise InputError(f"It has no column {name!r}. {suggestion(name, names)}")
    return names


def _typed(
    columns: dict[str, Column],
    text: list[str],
    expect: list[str],
    decimal: str | None,
    separator: str | None,
) -> dict[str, Any]:
    numeric = [c for name, c in columns.items() if c.is_numeric and name not in text]
    typed: dict[str, Any] = {}
    for name, column in columns.items():
        if column in numeric:
            typed[name] = column.as_numbers(decimal or decimal_mark(column, numeric, separator))
            continue
        reason = None if name in text else column.why_not_numbers()
        if reason and name in expect:
            raise InputError(reason)
        if reason and not expect:
            warn(reason)
        typed[name] = column.as_text(verbatim=name in text)
    return typed
