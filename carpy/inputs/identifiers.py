"""Matching area IDs that were typed, stored or exported in different ways."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd


def _plain(identifier: Any) -> str:
    """The ID without its type, outer spaces, letter case or leading zeros."""
    if isinstance(identifier, float) and identifier.is_integer():
        identifier = int(identifier)
    text = str(identifier).strip().casefold()
    return (text.lstrip("0") or "0") if text.isdecimal() else text


def locate(wanted: Iterable[Any], ids: pd.Index) -> np.ndarray:
    """The position in `ids` of each wanted ID, or -1.

    An ID with no exact match is matched in plain form, if just one of `ids` has that form.
    """
    codes, distinct = pd.factorize(pd.Series(list(wanted), dtype=object))
    positions = ids.astype(object).get_indexer(distinct)
    if (positions < 0).any():
        plain = pd.Series(np.arange(len(ids)), index=[_plain(item) for item in ids])
        unambiguous = plain[~plain.index.duplicated(keep=False)].to_dict()
        for i in np.flatnonzero(positions < 0):
            positions[i] = unambiguous.get(_plain(distinct[i]), -1)
    return np.append(positions, -1)[codes]
