"""Risk classes for a model that has none of its own."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from ..errors import InputError
from ..inputs import checks
from .draws import PREDICTOR, column_chunks
from .fit import Fit
from .patches import label_patches
from .risk import risk_draws

_STARTS = 3
_LEAST_VARIANCE = 1e-3  # of a component, as a share of the surface's


def median_risks(fit: Fit) -> np.ndarray:
    """Each cell's posterior median risk, in the order of `fit.risk()`."""
    chunks = column_chunks(fit.blocks[PREDICTOR].values)
    return np.concatenate([np.median(risk_draws(fit, cells), axis=0) for cells in chunks])


def classify_risk(fit: Fit, G: int = 5) -> Fit:
    """The same fit with `clusters()`: a Gaussian mixture fitted to its posterior median risks.

    BIC chooses the number of classes, from 1 to `G`. They share one variance, so that a higher
    class always means a higher risk. `probability` is the mixture's, and ignores the uncertainty
    of the risks. A smooth surface gets cut into classes whether or not it has any steps, so to
    learn whether there are clusters use `ST.CARcluster`.
    """
    from sklearn.mixture import GaussianMixture

    if not isinstance(fit, Fit):
        raise InputError(f"classify_risk takes a fitted model, not a {type(fit).__name__}.")
    G = checks.whole_number("G", G, 1, 100)
    if "clusters" in fit.tables:
        raise InputError(f"This {fit.name} fit has classes already. Call its clusters().")
    cells = fit.observations.cells
    if fit.graph is None or not cells.is_grid:
        raise InputError(
            "classify_risk needs a map with one risk for each area and period, which "
            f"{fit.name} does not give. Fit a model such as S.CARleroux or ST.CARar."
        )
    risks = median_risks(fit)
    known = np.isfinite(risks)
    values = risks[known, None]
    values = (values - values.mean()) / (values.std() or 1.0)
    probabilities = np.ones((len(values), 1))
    if values.any():
        options = {"covariance_type": "tied", "reg_covar": _LEAST_VARIANCE, "n_init": _STARTS}
        mixtures = [
            GaussianMixture(count, random_state=fit.seed % 2**32, **options).fit(values)
            for count in range(1, min(G, len(np.unique(values))) + 1)
        ]
        best = min(mixtures, key=lambda mixture: mixture.bic(values))
        probabilities = best.predict_proba(values)[:, np.argsort(best.means_.ravel())]

    classes, probability = np.zeros(len(cells), dtype=int), np.full(len(cells), np.nan)
    classes[known], probability[known] = probabilities.argmax(axis=1) + 1, probabilities.max(axis=1)
    table = cells.table().assign(
        cluster=classes, probability=probability, patch=label_patches(fit.graph, classes)
    )
    if not known.all():
        for name in ("cluster", "patch"):
            table[name] = table[name].astype(pd.Int64Dtype()).where(known)
    note = f"Classes - {probabilities.shape[1]}, from a mixture fitted to the median risks"
    return replace(fit, tables=fit.tables | {"clusters": table}, notes=[*fit.notes, note])
