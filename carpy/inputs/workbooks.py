"""From an Excel workbook to rows of cells."""

from __future__ import annotations

import datetime
import io
import warnings
import zipfile
from contextlib import closing
from pathlib import Path
from typing import Any

from ..errors import InputError, first_few, suggestion
from .delimited import MAX_BYTES, MAX_CELLS, Row, require_within


def read_sheet(path: Path, sheet: str | None) -> list[Row]:
    """Numbers stay numbers. Dates become ISO text, and an empty cell is ''."""
    try:
        with zipfile.ZipFile(path) as archive, warnings.catch_warnings():
            unpacked = sum(member.file_size for member in archive.infolist())
            require_within(unpacked, MAX_BYTES, "bytes once unpacked")
            if "xl/workbook.xml" not in archive.namelist():
                raise InputError("It is an archive, but not an .xlsx file. Save it as one.")
            warnings.simplefilter("ignore")  # openpyxl lists the styling that it skips
            return _read(path.read_bytes(), sheet)
    except InputError:
        raise
    except Exception as error:  # the archive, XML and workbook layers each have their own
        raise InputError(f"The workbook is damaged ({error}). Save it again.") from None


def _read(content: bytes, sheet: str | None) -> list[Row]:
    import openpyxl

    def opened(values: bool) -> Any:
        return closing(openpyxl.load_workbook(io.BytesIO(content), True, data_only=values))

    with opened(values=True) as book:
        name = _choose(book, sheet)
        grid = _grid(book[name])
    if any(None in cells for cells in grid):
        with opened(values=False) as book:
            _refuse_uncomputed(book[name], grid)
    width = max(map(len, grid), default=0)
    require_within(width * len(grid), MAX_CELLS, "cells")
    return [
        Row(line, [_plain(value) for value in cells] + [""] * (width - len(cells)))
        for line, cells in enumerate(grid, 1)
    ]


def _choose(book: Any, sheet: str | None) -> str:
    names = [page.title for page in book.worksheets]
    if sheet is not None:
        if sheet not in names:
            raise InputError(f"It has no sheet {sheet!r}. {suggestion(sheet, names)}")
        return sheet
    used = []
    for page in book.worksheets:
        page.reset_dimensions()
        filled = (len(cells) - cells.count(None) for cells in page.values)
        if page.sheet_state == "visible" and any(count > 1 for count in filled):  # not just notes
            used.append(page.title)
    if len(used) > 1:
        raise InputError(
            f"It has tables on several sheets: {first_few(map(repr, used), 12)}. Name one "
            "with sheet= (--sheet)."
        )
    return str((used or names)[0])


def _grid(page: Any) -> list[tuple[Any, ...]]:
    page.reset_dimensions()  # some writers declare a wrong size, which would cut the table short
    grid, n_cells = [], 0
    for cells in page.values:
        n_cells += len(cells)
        require_within(n_cells, MAX_CELLS, "cells")
        grid.append(tuple(cells))
    return grid


def _refuse_uncomputed(page: Any, grid: list[tuple[Any, ...]]) -> None:
    """A formula that no spreadsheet program has run has no value, and would pass for a blank."""
    page.reset_dimensions()
    formulas = [
        (cell.coordinate, value)
        for cells, values in zip(page.iter_rows(), grid, strict=True)
        for cell, value in zip(cells, values, strict=True)
        if cell.data_type == "f"
    ]
    # A formula may also give empty text, but then the sheet was computed and others have values.
    if formulas and all(value is None for _, value in formulas):
        raise InputError(
            f"These cells hold formulas with no value: {first_few(at for at, _ in formulas)}. "
            "Open the workbook in a spreadsheet program and save it, or export it as CSV."
        )


def _plain(value: Any) -> Any:
    if value is None:
        return ""
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, datetime.datetime):
        return value.isoformat(" ").removesuffix(" 00:00:00")
    return value if isinstance(value, int | float) else str(value)
