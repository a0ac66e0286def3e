"""Moran's I, with a permutation test."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ..errors import InputError
from ..graph.graph import Graph, as_graph
from ..inputs import checks
from ..inputs.cells import locate_areas, match_rows
from ..inputs.identifiers import holds_ids
from ..inputs.observations import as_table
from ..results.fit import Fit

_BATCH_VALUES = 1 << 20
_TIE = 1e-12


def moran(
    values: Any,
    W: Any = None,
    *,
    data: Any = None,
    area: str | None = None,
    time: str | None = None,
    permutations: int = 9999,
    alternative: str = "greater",
    seed: int | None = None,
) -> pd.Series | pd.DataFrame:
    """Test whether neighbouring areas have similar values (Moran 1950).

    Parameters
    ----------
    values : Fit, str, Series or array
        A fit, for its Pearson residuals; a column of `data`, matched by `area` and `time`; a
        Series indexed by area ID; or an array in the map's order. Missing values are left out.
    W : Graph, GeoDataFrame, matrix or libpysal graph
        By default, the fit's. Its weights are used as they are, not row-standardised.
    alternative : {"greater", "less", "two-sided"}

    Returns
    -------
    Series, or with periods or outcomes a DataFrame with a row for each
        `statistic`, its `expected` value with no autocorrelation, `p_value` and `n_areas`.
    """
    permutations = checks.whole_number("permutations", permutations, 1, 10**7)
    checks.choice("alternative", alternative, ("greater", "less", "two-sided"))
    rng = np.random.default_rng(None if seed is None else checks.whole_number("seed", seed, 0))
    if W is None:
        W = values.graph if isinstance(values, Fit) else None
    if W is None:
        raise InputError("moran needs W, the map or its graph.")
    graph = as_graph(W, area)
    table = _by_area(values, graph, data, area, time)
    if np.isinf(table["value"]).any():
        raise InputError("values has infinite entries. Use NaN for those to leave out.")
    weights = graph.to_sparse()

    def test(rows: pd.DataFrame) -> dict[str, float]:
        known = rows.dropna(subset="value").sort_values("position")
        if known["position"].duplicated().any():
            raise InputError("An area has several values. Give one for each, such as their mean.")
        at = known["position"].to_numpy()
        x = known["value"].to_numpy()
        return _test(x, weights[at][:, at], permutations, alternative, rng)

    layers = [name for name in table.columns if name not in ("area", "position", "value")]
    if layers:
        groups = table.groupby(layers if len(layers) > 1 else layers[0], sort=False, observed=True)
        result = pd.DataFrame({label: test(rows) for label, rows in groups}).T.rename_axis(layers)
    else:
        result = pd.Series(test(table), name="Moran's I")
    if np.isnan(result["statistic"]).all():
        raise InputError(
            "Moran's I needs values that vary, in at least three areas of which two are neighbours."
        )
    return result


def _by_area(
    values: Any, graph: Graph, data: Any, area: str | None, time: str | None
) -> pd.DataFrame:
    """Each `value`, its area's `position` in the graph, and its period or outcome if any."""
    if isinstance(values, Fit):
        cells = values.observations.cells
        table = cells.table().assign(value=values.cell_residuals)
        if len(cells.area_ids) == len(graph) and not holds_ids(cells.area_ids, graph.ids):
            return table.assign(position=cells.area)  # the fit matched its rows by position
        return table.assign(position=locate_areas(table["area"], graph.ids))
    if data is None and (isinstance(values, str) or area or time):
        raise InputError("Give data= too: the table whose columns these names refer to.")
    if data is None:
        try:
            series = pd.Series(values)
        except (TypeError, ValueError):
            raise InputError(
                "values must be a fit, a column's name or one number per area."
            ) from None
        labelled = not series.index.equals(pd.RangeIndex(len(series)))
        data = pd.DataFrame({"ID": series.index, "value": series.to_numpy()})
        values, area = "value", "ID" if labelled else None
    data = as_table(data)
    cells = match_rows(data, graph.ids, area, time, temporal=time is not None)
    numbers = cells.from_rows(checks.per_row("values", values, data))
    return cells.table().assign(value=numbers, position=cells.area)


def _test(
    x: np.ndarray,
    weights: sparse.csr_array,
    permutations: int,
    alternative: str,
    rng: np.random.Generator,
) -> dict[str, float]:
    n = len(x)
    if n < 3 or weights.nnz == 0 or np.ptp(x) == 0:
        return {"statistic": np.nan, "expected": np.nan, "p_value": np.nan, "n_areas": n}
    z = (x - x.mean()) / np.ptp(x)
    z *= np.sqrt(n / (weights.sum() * (z @ z)))  # so that I = z'Wz
    statistic = float(z @ (weights @ z))
    above = below = 1  # the observed arrangement is one of the permutations
    batch = max(_BATCH_VALUES // n, 1)
    for done in range(0, permutations, batch):
        shuffled = rng.permuted(np.tile(z, (min(batch, permutations - done), 1)), axis=1).T
        null = np.einsum("ij,ij->j", shuffled, weights @ shuffled)
        above += int((null >= statistic - _TIE).sum())
        below += int((null <= statistic + _TIE).sum())
    count = {"greater": above, "less": below, "two-sided": 2 * min(above, below)}[alternative]
    p_value = min(count / (permutations + 1), 1.0)
    return {"statistic": statistic, "expected": -1 / (n - 1), "p_value": p_value, "n_areas": n}
