"""From a text file's bytes to rows of fields."""

from __future__ import annotations

import codecs
import csv
import gzip
import io
import itertools
import re
import zlib
from collections import Counter
from pathlib import Path
from typing import Any, NamedTuple

from ..errors import InputError, warn

MAX_BYTES = 250_000_000
MAX_CELLS = 20_000_000

_MARKS = (  # UTF-32's mark begins with UTF-16's, so it comes first
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_SEPARATORS = ("\t", ";", "|", ",")  # a tie goes to the one that is rarest inside values
_SAMPLE_ROWS = 200
_SAMPLE_CHARACTERS = 1_000_000
_ASK_FOR_ENCODING = (
    "Give encoding= (--encoding), such as 'cp1251' or 'shift_jis', or save the file as UTF-8."
)


class Row(NamedTuple):
    line: int  # as an editor or a spreadsheet numbers it
    cells: list[Any]


def require_within(amount: int, limit: int, unit: str) -> None:
    if amount > limit:
        raise InputError(
            f"It has more than {limit:,} {unit}, which is the limit. Keep only the rows and "
            "columns that you need, or load it yourself and pass the result."
        )


def read_text(path: Path, encoding: str | None = None) -> str:
    """The file's text, from a gzip archive if it is one."""
    require_within(path.stat().st_size, MAX_BYTES, "bytes")
    content = path.read_bytes()
    if content.startswith(b"\x1f\x8b"):
        try:
            with gzip.open(io.BytesIO(content)) as archive:
                content = archive.read(MAX_BYTES + 1)
        except (OSError, EOFError, zlib.error) as error:
            raise InputError(f"Its compression is damaged ({error}). Copy it again.") from None
        require_within(len(content), MAX_BYTES, "bytes once unpacked")
    text = _decode(content, encoding).removeprefix("\ufeff").removesuffix("\x1a")
    return text.replace("\0", "")  # fixed-width exports pad with NUL


def _decode(content: bytes, encoding: str | None) -> str:
    marked = next((name for mark, name in _MARKS if content.startswith(mark)), None)
    named = marked or encoding or _unmarked_utf16(content)
    if not named and re.search(rb"[\x01-\x08\x0e-\x19]", content[:4096]):
        raise InputError("It holds binary data, not text. Export it as CSV.")
    try:
        return content.decode(named or "utf-8")
    except (LookupError, TypeError):
        raise InputError(f"There is no text encoding called {encoding!r}.") from None
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        problem = f"Line {line} is not valid {named or 'UTF-8'} text"
        start = error.start
    if named:
        raise InputError(f"{problem}. {_ASK_FOR_ENCODING}")
    # Western text has its accented letters singly or in pairs; other scripts have long runs.
    western = not re.search(rb"[\x80-\xff]{4}|[\x81\x8d\x8f\x90\x9d]", content)
    if not western:
        raise InputError(f"{problem}, and the code page is unclear. {_ASK_FOR_ENCODING}")
    if re.search(rb"[\xc2-\xc5][\x80-\xbf]", content):
        raise InputError(f"{problem}, though other lines are. Retype the accented letters there.")
    text = content.decode("cp1252")
    word = re.split(r"[,;\t\r\n]", text[max(start - 20, 0) : start])[-1]
    word += re.split(r"[,;\t\r\n]", text[start : start + 20])[0]
    warn(
        f"{problem}, so the file was read as Windows-1252, which gives {word!r}. If that is "
        "wrong, give encoding= (--encoding), such as 'cp1250'."
    )
    return text


def _unmarked_utf16(content: bytes) -> str | None:
    """Latin letters and digits leave every other byte zero."""
    even, odd = content[0:2000:2], content[1:2000:2]
    for name, high, low in (("utf-16-le", odd, even), ("utf-16-be", even, odd)):
        if high.count(0) > len(high) / 2 and low.count(0) < len(low) / 10:
            return name
    return None


def split_rows(text: str, separator: str | None = None) -> tuple[list[Row], str]:
    """The rows, and the separator that was given, declared by a `sep=` line, or found."""
    declared = re.match(r'"?sep=(.)"?[ \t]*(?=[\r\n])', text, re.IGNORECASE)
    if declared:
        text, separator = text[declared.end() :], separator or declared[1]
    if separator is None:
        separator = _find_separator(text[:_SAMPLE_CHARACTERS])
    elif not isinstance(separator, str) or len(separator) != 1 or separator in '"\r\n':
        raise InputError(f"separator must be one character, such as ';'; got {separator!r}.")
    lines = max(text.count("\n"), text.count("\r"))
    require_within(text.count(separator) + lines, MAX_CELLS, "cells")
    reader, rows, line = _reader(text, separator), [], 1
    try:
        for cells in reader:
            rows.append(Row(line, cells))
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(
            f"Line {line} cannot be split into fields ({error}). Look for a stray quotation mark."
        ) from None
    return rows, separator


def _reader(text: str, separator: str) -> Any:
    lines: Any = io.StringIO(text, newline="")
    if separator == " ":
        lines = (line.strip() for line in lines)
    return csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=True)


def _find_separator(sample: str) -> str:
    """The one that gives most rows the same number of fields."""

    def widths(separator: str) -> list[int]:
        found = []
        try:
            for cells in itertools.islice(_reader(sample, separator), _SAMPLE_ROWS):
                if "".join(cells).strip():
                    found.append(len(cells))
        except csv.Error:
            pass  # the rows before the fault still count; it is reported on the full reading
        return found

    def agreement(separator: str) -> int:
        return max(Counter(n for n in widths(separator) if n > 1).values(), default=0)

    best = max(_SEPARATORS, key=agreement)
    best = best if agreement(best) else ","
    return " " if 2 * agreement(best) < len(widths(" ")) < 2 * agreement(" ") else best
