"""Reading a table from a file."""

from __future__ import annotations

import os

import pandas as pd

from ..errors import InputError


def read_table(path: str | os.PathLike[str]) -> pd.DataFrame:
    """Read a comma-separated file. A column of IDs with leading zeros stays text."""
    try:
        table = pd.read_csv(path, dtype=str, encoding="utf-8-sig")
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot read {os.fspath(path)!r} as a UTF-8 CSV file: {error}") from None
    for name in table.columns:
        numbers = pd.to_numeric(table[name], errors="coerce")
        padded = table[name].str.match(r"0\d", na=False).any()
        if not padded and numbers.notna().equals(table[name].notna()):
            table[name] = numbers
    return table
