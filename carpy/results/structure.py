"""A model's clusters and boundaries, with their shapes."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ..errors import InputError
from ..graph.geometry import shared_borders

if TYPE_CHECKING:
    from .fit import Fit


def _stored(fit: Fit, name: str) -> pd.DataFrame:
    if name not in fit.tables:
        raise InputError(f"{fit.name} does not estimate {name}. Choose a model that does.")
    return fit.tables[name].copy()


def cluster_table(fit: Fit) -> pd.DataFrame:
    table = _stored(fit, "clusters")
    if fit.graph is None or fit.graph.geometry is None:
        return table
    import geopandas

    shapes = fit.graph.geometry.array[fit.graph.ids.get_indexer(table["area"])]
    return geopandas.GeoDataFrame(table, geometry=shapes)


def boundary_table(fit: Fit) -> pd.DataFrame:
    table = _stored(fit, "boundaries")
    if fit.graph is None or fit.graph.geometry is None:
        return table
    import geopandas

    ends = np.array([fit.graph.ids.get_indexer(table[end]) for end in ("area1", "area2")])
    pairs, pair_of_row = np.unique(ends, axis=1, return_inverse=True)
    lines = shared_borders(fit.graph.geometry, *pairs)[np.ravel(pair_of_row)]
    return geopandas.GeoDataFrame(table, geometry=lines, crs=fit.graph.geometry.crs)
