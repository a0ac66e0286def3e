"""to_r and write_r: a carpy fit as the list that CARBayes or CARBayesST would return."""

from __future__ import annotations

import gzip
import math
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from carpy.errors import InputError
from carpy.results.draws import Block
from carpy.results.fit import Fit

from .catalogue import FUNCTIONS
from .formulas import RFormula
from .serialise import dumps
from .session import as_raw, r_function
from .values import Value, as_value, frame, listing, matrix, text

_SUMMARY_DECIMALS = {
    "Mean": 4,
    "2.5%": 4,
    "97.5%": 4,
    "n.sample": 0,
    "% accept": 1,
    "n.effective": 1,
    "Rhat": 3,
}
# Loading a namespace registers its methods for print, fitted and the rest.
_REVIVE = """
function(bytes) {
  fit <- unserialize(bytes)
  for (package in c("coda", class(fit)[1]))
    suppressMessages(requireNamespace(package, quietly = TRUE))
  fit
}
"""


def to_r(fit: Fit) -> Any:
    """The fit as an rpy2 list of class CARBayes or CARBayesST, with coda's `mcmc` samples.

    Fitted values, residuals, `X` and `samples$fitted` follow the rows of the data. Random effects
    follow the map, period by period, and their columns are named.
    """
    revived = r_function(_REVIVE)(as_raw(fit_as_value(fit)))
    from rpy2 import robjects

    return robjects.ListVector(revived)


def write_r(fit: Fit, path: str | os.PathLike[str]) -> None:
    """Write the object of `to_r` to an .rds file, for R's `readRDS`. This needs no R."""
    contents = gzip.compress(dumps(fit_as_value(fit)), compresslevel=1, mtime=0)
    try:
        Path(path).write_bytes(contents)
    except OSError as error:
        raise InputError(f"Cannot write {os.fspath(path)!r}: {error.strerror}.") from None


def fit_as_value(fit: Fit) -> Value:
    if not isinstance(fit, Fit):
        raise InputError(f"Expected a carpy fit with posterior draws, not a {type(fit).__name__}.")
    fit.require_draws("samples to give to R")
    design = fit.X
    likelihood, structure = fit.model[:2]
    members = {
        "summary.results": _summary(fit),
        "samples": _samples(fit),
        "fitted.values": _by_row(fit.fitted_values),
        "residuals": _residuals(fit.residuals),
        "modelfit": fit.modelfit,
        "accept": fit.accept,
        "localised.structure": _structure(fit),
        "formula": _formula(fit),
        "model": text([likelihood, f"\n{structure}\n"]),
        "mcmc.info": fit.mcmc_info,
        "X": matrix(design.to_numpy(), None, design.columns) if design.shape[1] else None,
    }
    package = "CARBayesST" if fit.name.startswith(("ST.", "MVST.")) else "CARBayes"
    return as_value(members).with_attributes({"class": package})


def _by_row(values: pd.Series | pd.DataFrame) -> Value:
    return matrix(values.to_numpy(), None, getattr(values, "columns", None))


def _residuals(table: pd.DataFrame) -> Value:
    """A data frame, or with several responses a list of matrices."""
    kinds = {kind: _by_row(table[kind]) for kind in ("response", "pearson")}
    return frame(kinds, len(table)) if table.columns.nlevels == 1 else as_value(kinds)


def _formula(fit: Fit) -> Value:
    """For the zip family, a list of both."""
    texts = filter(None, [fit.formula, getattr(fit.likelihood, "omega_formula", None)])
    # The columns that a `.` stood for are no longer known, so it stays a dot.
    trees = [RFormula(text, ["."], for_display=True).tree for text in texts]
    return listing(trees) if len(trees) > 1 else trees[0]


def _summary(fit: Fit) -> Value:
    """R's seven columns, with R-hat as the diagnostic."""
    table = fit.summary_results[list(_SUMMARY_DECIMALS)].round(_SUMMARY_DECIMALS)
    if "alpha.min" in fit.tables.get("alpha", ()):
        table["alpha.min"] = fit.tables["alpha"]["alpha.min"].round(4)
    return matrix(table.to_numpy(), table.index, table.columns)


def _samples(fit: Fit) -> dict[str, Value]:
    cells, n_chains = fit.observations.cells, fit.mcmc_info["n.chains"]
    missing = ~fit.observations.observed
    # R has a column of Y for each row of data with a missing response.
    in_rows = cells.cell_of_row.ravel()
    columns = {"fitted": in_rows, "Y": (np.cumsum(missing) - 1)[in_rows][missing[in_rows]]}
    samples = {}
    for name in fit.samples:
        draws = fit.samples[name]
        draws = draws.reshape(len(draws), draws[0].size)[:, columns.get(name, slice(None))]
        labels = _column_names(fit, fit.blocks[name]) if name in fit.blocks else None
        if name == "Sigma":  # plain arrays, as in R
            shape = (-1, *[math.isqrt(draws.shape[1])] * 2)
            chains = [as_value(chain.reshape(shape)) for chain in np.split(draws, n_chains)]
            several = listing(chains)
        else:
            chains = [_mcmc(chain, labels) for chain in np.split(draws, n_chains)]
            several = listing(chains).with_attributes({"class": "mcmc.list"})
        samples[name] = several if n_chains > 1 else chains[0]
    return samples


def _column_names(fit: Fit, block: Block) -> list[str] | None:
    cells = fit.observations.cells
    if block.labels is not None:
        return block.labels
    axes = {"area": cells.area_ids, "time": cells.periods, **getattr(fit, "dimension_labels", {})}
    if not block.dims or any(axes.get(dim) is None for dim in block.dims):
        return None
    grid = pd.MultiIndex.from_product([axes[dim] for dim in block.dims])
    return [":".join(map(str, reversed(position))) for position in grid]


def _mcmc(draws: np.ndarray, labels: list[str] | None) -> Value:
    """A block with no columns becomes R's placeholder, a single NA."""
    values = matrix(draws, None, labels) if draws.size else as_value(np.nan)
    return values.with_attributes({"mcpar": [1, values.shape[0], 1], "class": "mcmc"})


def _structure(fit: Fit) -> Any:
    """R's print methods know only their own models' structures."""
    structure = fit.localised_structure
    return _plain(structure) if fit.name in FUNCTIONS and structure is not None else None


def _plain(item: Any) -> Any:
    if isinstance(item, Mapping):
        return {str(name).replace("_", "."): _plain(value) for name, value in item.items()}
    if isinstance(item, pd.DataFrame):
        return matrix(item.to_numpy(), item.index, item.columns)
    if sparse.issparse(item):  # a value for each edge; R has NA between other areas
        entries, dense = item.tocoo(), np.full(item.shape, np.nan)
        dense[entries.row, entries.col] = entries.data
        return dense
    return np.nan if item is None else item
