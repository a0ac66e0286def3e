"""Files that list neighbours: GAL, INLA's graph format, edge lists and labelled matrices."""

from __future__ import annotations

import re
import shlex
from collections import Counter, defaultdict
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ..errors import InputError, first_few, warn
from ..inputs.columns import Column, decimal_mark, is_number
from ..inputs.delimited import Row
from ..inputs.identifiers import plain_form
from ..inputs.layout import filled_rows
from .graph import Graph

_END_NAME = re.compile(
    r"(from|to|source|target|origin|destination|focal|neighbou?r|nb|area|id|node|region|zone|code"
    r"|i|j|v|var|row|col|x)([\W_]*(id|code|[012ij]|from|to))?",
    re.IGNORECASE,
)
_WEIGHT_NAME = re.compile(r"w|weights?|w_?ij|value|x|v3", re.IGNORECASE)


def read_neighbour_lists(text: str) -> Graph:
    """GAL and INLA: the number of areas, then each one's ID, count of neighbours, and their IDs."""
    lines = [line for line in text.splitlines() if line.strip() and not line.startswith("#")]
    opening = lines[0].split() if lines else [""]
    if len(opening) > 1 and opening[0] == "0":  # GAL's longer header: 0, n, map, ID column
        lines[0] = opening[1]
    body = " ".join(lines)
    try:
        words = shlex.split(body) if '"' in body else body.split()
    except ValueError:
        raise InputError("It has a quotation mark that is never closed.") from None
    declared = _count(words, 0, "the number of areas at the start")
    lists: list[tuple[str, list[str]]] = []
    at = 1
    while at < len(words):
        count = _count(words, at + 1, f"the number of neighbours of area {words[at]}")
        if at + 2 + count > len(words):
            raise InputError(f"It ends within the neighbours of area {words[at]}. Copy it again.")
        lists.append((words[at], words[at + 2 : at + 2 + count]))
        at += 2 + count
    if len(lists) != declared or not lists:
        raise InputError(
            f"It declares {declared} areas but lists {len(lists)}. Check that it is complete, and "
            "that each count matches the neighbours that follow it."
        )
    spelling = _spellings([word for area, others in lists for word in (area, *others)])
    ids = sorted(spelling[area] for area, _ in lists)
    position = {area: i for i, area in enumerate(ids)}
    unknown = sorted(set(spelling.values()) - set(position))
    if unknown:
        raise InputError(f"These neighbours have no entry of their own: {first_few(unknown)}.")
    pairs = {(position[spelling[a]], position[spelling[b]]) for a, others in lists for b in others}
    ends = np.array(sorted(pairs), dtype=int).reshape(-1, 2).T
    return Graph(sparse.csr_array((np.ones(len(pairs)), tuple(ends)), (declared, declared)), ids)


def _count(words: list[str], at: int, meaning: str) -> int:
    if at >= len(words) or not re.fullmatch(r"[0-9]{1,9}", words[at]):
        found = repr(words[at][:30]) if at < len(words) else "the end of the file"
        raise InputError(f"Expected {meaning}, but found {found}.")
    return int(words[at])


def _spellings(mentions: list[Any]) -> dict[Any, Any]:
    """One ID for each way of writing it. IDs are integers if they all are written as such."""
    counts = Counter(mentions)
    alike = defaultdict(list)
    for word in sorted(counts, key=lambda word: (-counts[word], -len(str(word)), str(word))):
        alike[plain_form(word)].append(word)
    merged = sorted(" = ".join(map(str, words)) for words in alike.values() if len(words) > 1)
    if merged:
        warn(f"These IDs were taken to be the same area: {first_few(merged)}.")
    chosen = {word: str(words[0]) for words in alike.values() for word in words}
    if all(re.fullmatch(r"0|[1-9][0-9]{0,14}", word) for word in chosen.values()):
        return {word: int(spelled) for word, spelled in chosen.items()}
    return chosen


def read_pairs(rows: list[Row], separator: str | None) -> Graph:
    """Two columns of IDs and perhaps one of weights; an ID alone on a row is an island."""
    rows = [Row(row.line, _trimmed(row.cells)) for row in filled_rows(rows)]
    rows = [row for row in rows if not str(row.cells[0]).startswith("#")]
    start = next((i for i, row in enumerate(rows) if len(row.cells) > 1), None)
    if start is None:
        raise InputError("It lists no pairs of neighbours: each row should have two area IDs.")
    if _is_matrix(rows[start:]):
        return _read_matrix(rows[start:], separator)
    if rows[start].cells[0] == "":  # R's and pandas' row labels
        rows, start = [Row(row.line, row.cells[1:] or [""]) for row in rows[start:]], 0
    if _is_header(rows[start], rows[:start] + rows[start + 1 :]):
        names, rows = rows[start].cells, rows[start + 1 :]
        if len(names) == 3 and not _WEIGHT_NAME.fullmatch(str(names[2])):
            raise InputError(
                f"Its third column is {names[2]!r}. Call it 'weight' if it holds the strength of "
                "each link; otherwise delete it."
            )
    pairs = [row for row in rows if len(row.cells) > 1]
    for row in rows:
        uneven = len(row.cells) > 1 and len(row.cells) != len(pairs[0].cells)
        if len(row.cells) > 3 or "" in row.cells or uneven:
            raise InputError(
                f"Line {row.line} has {first_few(map(repr, row.cells))}. In a list of neighbours "
                "each row has two area IDs, and either all rows or none have a weight."
            )
    spelling = _spellings([cell for row in rows for cell in row.cells[:2]])
    edges = pd.DataFrame([[spelling[cell] for cell in row.cells[:2]] for row in pairs])
    if pairs and len(pairs[0].cells) == 3:
        edges[2] = _weights([row.cells[2] for row in pairs], [r.line for r in pairs], separator)
        edges = edges[(edges[0] != edges[1]) | (edges[2] != 0)]  # libpysal's mark of an island
    return Graph.from_edges(edges, ids=sorted(set(spelling.values())))


def _trimmed(cells: list[Any]) -> list[Any]:
    return cells[: max(j for j, cell in enumerate(cells) if cell != "") + 1]


def _is_header(first: Row, rest: list[Row]) -> bool:
    ids = {plain_form(cell) for row in rest for cell in row.cells[:2]}
    ends = [plain_form(cell) for cell in first.cells[:2]]
    if len(first.cells) > 2:
        return not is_number(first.cells[2])
    if ids & set(ends) or all(map(is_number, ends)):
        return False
    shapes = {re.sub(r"\d+", "0", text) for text in ids}
    if all(re.sub(r"\d+", "0", end) in shapes for end in ends):
        return False
    if all(map(_END_NAME.fullmatch, ends)) or (len(shapes) == 1 and "0" in min(shapes)):
        return True
    if not rest:
        return False
    if max(map(len, ends)) == 1 < max(map(len, ids)):  # such as a,b or u,v
        return True
    raise InputError(
        f"Line {first.line} ({first_few(first.cells)}) could be column names or a pair of areas. "
        "Make the first line 'area1,area2'."
    )


def _weights(cells: list[Any], lines: list[int], separator: str | None) -> np.ndarray:
    column = Column("weight", cells, lines, {})
    if column.words or column.markers:
        raise InputError(
            f"The weight {column.example(column.words + column.markers)} is no number."
        )
    return column.as_numbers(decimal_mark(column, [], separator))


def _is_matrix(rows: list[Row]) -> bool:
    """Its top row repeats the IDs in its first column."""
    top, body = rows[0].cells, rows[1:]
    if len(body) < 3 or any(len(row.cells) != len(body) + 1 for row in body):
        return False
    return {plain_form(row.cells[0]) for row in body} == set(map(plain_form, top[-len(body) :]))


def _read_matrix(rows: list[Row], separator: str | None) -> Graph:
    top, body = rows[0].cells[1 - len(rows) :], rows[1:]
    spelling = _spellings([*top, *(row.cells[0] for row in body)])
    lines = [row.line for row in body for _ in top]
    weights = _weights([cell for row in body for cell in row.cells[1:]], lines, separator)
    matrix = pd.DataFrame(
        weights.reshape(len(top), -1),
        index=[spelling[row.cells[0]] for row in body],
        columns=[spelling[cell] for cell in top],
    )
    return Graph.from_matrix(matrix.sort_index())
