"""S.CARmultilevel"""

from __future__ import annotations

from typing import Any, Unpack

import numpy as np
import pandas as pd

from ..errors import InputError, first_few
from ..graph.graph import as_graph
from ..inputs import checks
from ..inputs.cells import complete_column, locate_areas
from ..inputs.observations import as_table
from ..results.fit import Fit
from .arguments import Common, model_function
from .leroux import fit_leroux
from .problem import STANDARD_FAMILIES, observe, pose
from .rows import rows_as_cells


@model_function
def CARmultilevel(
    formula: str,
    *,
    W: Any,
    ind_area: Any = None,
    rho: float | None = None,
    prior_tau2: Any = None,
    **common: Unpack[Common],
) -> Fit:
    """A model for individuals within areas, which share their area's Leroux effect.

    Row i has the linear predictor x'beta + offset + phi[its area]. An area may have any number of
    rows, or none. Say where each row belongs with `area` or with `ind_area`.

    Parameters
    ----------
    W : Graph, GeoDataFrame, matrix or libpysal graph
    ind_area : array or str, optional
        As in R: each row's area as a position in W, counted from 1; or a column that holds it.
    rho : float, optional
        Fixes the spatial dependence, in [0, 1]. By default it is estimated.
    prior_tau2 : (shape, scale), default (1, 0.01)
        The inverse-gamma prior of tau2.
    """
    rho = checks.dependence("rho", rho)
    prior = checks.variance_prior("prior_tau2", prior_tau2)
    data, area = as_table(common["data"]), common.get("area")
    graph = as_graph(W, area)
    if (area is None) == (ind_area is None):
        raise InputError(
            "Say which area each row belongs to in one way: area=, the column of IDs, or "
            "ind_area=, positions in W counted from 1."
        )
    if area is None:
        area_of_row = _positions(ind_area, data, len(graph))
    else:
        area_of_row = locate_areas(complete_column("area", area, data), graph.ids)
    cells = rows_as_cells(data, graph.ids, area_of_row)
    likelihood = observe(formula, common, data, cells, STANDARD_FAMILIES, reserved=[ind_area])
    return fit_leroux("S.CARmultilevel", pose(likelihood, graph, common), rho, prior)


def _positions(ind_area: Any, data: pd.DataFrame, n_areas: int) -> np.ndarray:
    numbers = checks.per_row("ind_area", ind_area, data)
    bad = ~np.isin(numbers, np.arange(1, n_areas + 1))
    if bad.any():
        raise InputError(
            f"ind_area must be a whole number from 1 to {n_areas}, a position in W, but is not in "
            f"rows {first_few(data.index[bad])}. To match by ID, use area= instead."
        )
    return numbers.astype(np.intp) - 1
