"""The draws as labelled arrays."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray

from .draws import PREDICTOR

if TYPE_CHECKING:
    from .fit import Fit


def posterior_dataset(fit: Fit) -> xarray.Dataset:
    cells = fit.observations.cells
    blocks = dict(fit.blocks)
    predictor = blocks.pop(PREDICTOR)
    fitted = fit.samples["fitted"].reshape(predictor.values.shape)
    blocks["fitted"] = replace(predictor, values=fitted)
    n_chains, n_draws = predictor.values.shape[:2]
    known = {"area": cells.area_ids, "time": cells.periods}
    known |= getattr(fit, "dimension_labels", {})  # those of a model's own dimensions
    coords: dict[str, Any] = {"chain": np.arange(n_chains), "draw": np.arange(n_draws)}
    variables = {}
    for name, block in blocks.items():
        if block.values.shape[2] == 0:
            continue
        if block.labels == [name]:
            variables[name] = (("chain", "draw"), block.values[:, :, 0])
            continue
        for dim in block.dims:
            labels = known.get(dim, block.labels)
            if labels is not None:
                coords[dim] = np.asarray(labels)
        shape = [len(coords[dim]) if dim in coords else -1 for dim in block.dims]
        values = block.values.reshape(n_chains, n_draws, *shape)
        variables[name] = (("chain", "draw", *block.dims), values)  # type: ignore[assignment]
    return xarray.Dataset(variables, coords)
