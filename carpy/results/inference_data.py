"""A fit in the layout that ArviZ reads."""

from __future__ import annotations

from importlib import metadata
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray

from .._version import __version__
from ..sampling.storage import require_memory
from .criteria import unit_log_likelihood
from .draws import PREDICTOR
from .replicates import generator

if TYPE_CHECKING:
    from .fit import Fit


def inference_data(fit: Fit) -> Any:
    fit.require_draws("posterior draws")
    observations, predictor = fit.observations, fit.blocks[PREDICTOR]
    require_memory(40.0 * predictor.values.size, "to_arviz()", "Use fit.posterior or fit.loo().")
    posterior = fit.posterior
    size = observations.unit_size
    cells = np.flatnonzero(np.repeat(observations.observed_units, size))
    labels = observations.cells.table().iloc[cells[::size]]
    labels = labels.drop(columns=["outcome"] if size > 1 else [])
    coords = {f"observation_{name}": ("observation", labels[name].to_numpy()) for name in labels}
    dims = ("observation",) if size == 1 else ("observation", "outcome")
    shape = (-1,) if size == 1 else (-1, size)

    def of_draws(values: np.ndarray, dims: tuple[str, ...]) -> xarray.Dataset:
        values = values.reshape(*predictor.values.shape[:2], *shape[: len(dims)])
        variable = {"y": (("chain", "draw", *dims), values)}
        return xarray.Dataset(
            variable, {**coords, "chain": posterior.chain, "draw": posterior.draw}
        )

    replicates = fit.likelihood.simulate(
        predictor.stacked(cells).astype(float),
        fit.likelihood.parameters(fit.family_draws, cells),
        generator(fit, None),
    )
    observed = observations.response[cells].reshape(shape)
    groups = {
        "posterior": posterior,
        "log_likelihood": of_draws(unit_log_likelihood(fit), dims[:1]),
        "posterior_predictive": of_draws(replicates, dims),
        "observed_data": xarray.Dataset({"y": (dims, observed)}, coords),
    }
    origin = {"inference_library": "carpy", "inference_library_version": __version__}
    groups = {name: group.assign_attrs(origin) for name, group in groups.items()}
    if not _arviz_predates_trees():
        return xarray.DataTree.from_dict(groups)
    import arviz

    return arviz.InferenceData(**groups)


def _arviz_predates_trees() -> bool:
    try:
        return metadata.version("arviz").startswith("0.")
    except metadata.PackageNotFoundError:
        return False
