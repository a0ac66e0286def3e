"""Matching area IDs that were typed, stored or exported in different ways."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

_WHOLE_NUMBER = re.compile(r"0*(\d+)(?:\.0)?")


def plain_form(identifier: Any) -> str:
    """The ID without its type, stray spaces, letter case, leading zeros or a trailing '.0'."""
    text = " ".join(unicodedata.normalize("NFC", str(identifier)).split()).casefold()
    number = _WHOLE_NUMBER.fullmatch(text)
    return number[1] if number else text


def locate(wanted: Iterable[Any], ids: pd.Index) -> np.ndarray:
    """The position in `ids` of each wanted ID, or -1.

    An ID with no exact match is matched in plain form, if just one of `ids` has that form.
    """
    # Iterating over a column of text is ten times slower.
    listed = wanted.tolist() if isinstance(wanted, pd.Series | pd.Index) else list(wanted)
    codes, distinct = pd.factorize(pd.Series(listed, dtype=object))
    positions = ids.astype(object).get_indexer(distinct)
    if (positions < 0).any():
        plain = pd.Series(np.arange(len(ids)), index=[plain_form(item) for item in ids])
        unambiguous = plain[~plain.index.duplicated(keep=False)].to_dict()
        for i in np.flatnonzero(positions < 0):
            positions[i] = unambiguous.get(plain_form(distinct[i]), -1)
    return np.append(positions, -1)[codes]


def holds_ids(labels: pd.Index, ids: pd.Index) -> bool:
    """Whether `labels` name areas, as opposed to just numbering rows.

    pandas keeps consecutive whole numbers as a range, whether they are IDs or row numbers. A range
    counts as IDs if it is not the default one, and has all of `ids`.
    """
    if not isinstance(labels, pd.RangeIndex):
        return True
    return not labels.equals(pd.RangeIndex(len(labels))) and bool((locate(ids, labels) >= 0).all())
