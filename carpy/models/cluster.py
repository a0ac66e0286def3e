"""ST.CARcluster"""

from __future__ import annotations

from typing import Any, Unpack

import numpy as np
import pandas as pd

from ..errors import InputError
from ..graph.estimate import refuse_values_by_row
from ..inputs import checks
from ..inputs.observations import as_table
from ..results.classes import ClassFit
from ..sampling.storage import require_memory
from .arguments import Common, model_function
from .class_chains import ClusterModel
from .classes import (
    ClassPrior,
    ClassProblem,
    check_class_count,
    check_level_limits,
    check_penalty_bounds,
    fit_classes,
    prepare_classes,
)

SMOOTHING = {
    "none": "no smoothing",
    "ar": "an autoregressive CAR field",
    "car": "a CAR field in each period",
    "convolution": "a kernel convolution in each period",
}
_VAGUE_VARIANCE = (0.001, 0.001)
_WIDEST_KERNEL = 100.0


@model_function
def CARcluster(
    formula: str,
    *,
    W: Any,
    G: int = 5,
    smoothing: str = "none",
    time: str | None = None,
    coords: Any = None,
    prior_sigma2: Any = None,
    prior_tau2: Any = None,
    prior_delta: float | None = None,
    prior_lambda: float | None = None,
    min_gap: float = 0.0,
    prior_rho: float | None = None,
    **common: Unpack[Common],
) -> ClassFit:
    """Risk classes whose members and levels both change over time (Lee and Lawson 2014).

    The linear predictor is x'beta + offset + lambda[t, Z] + phi. The G ordered levels take the
    intercept's place, and follow random walks with variance sigma2. Each area's classes Z are a
    Markov chain, in which alpha penalises change and delta penalises distance from the middle.

    Parameters
    ----------
    W : Graph, GeoDataFrame, matrix or libpysal graph
    G : int, default 5
        The largest number of classes. Use an odd number, so that one class is the middle.
    smoothing : {"none", "ar", "car", "convolution"}, default "none"
        What phi is: zero, the field of `ST.CARar`, a Leroux field in each period, or noise under a
        Gaussian kernel. "none" finds clusters best; a field estimates risks better.
    time : str, optional
        The column of periods, to go with `area`. Without them, rows run period by period.
    coords : (areas, 2) array or DataFrame, optional
        Planar positions for "convolution"; by default the centroids of the map's shapes.
    prior_sigma2, prior_tau2 : (shape, scale), default (0.001, 0.001)
        The inverse-gamma priors of the levels' steps and of the field.
    prior_delta : float, default 10
        alpha and delta are uniform from 0 to this.
    prior_lambda : float, default 100
        How far a level may start from the middle class's. The larger it is, the more evidence a
        class needs to open. For the Gaussian family the default is in SDs of the response.
    min_gap : float, default 0
        The least step between successive levels, on the scale of the linear predictor. At 0, as
        published, two classes can share one level, so a passing cluster keeps its class in every
        period; 0.25 keeps risks at least 28% apart, and 0.5 at least 65%.
    prior_rho : float, default 100
        The kernel's variance rho is uniform from 0 to this. The unit of distance is the mean
        distance from an area to the nearest other.
    """
    G = check_class_count(G)
    checks.choice("smoothing", smoothing, SMOOTHING)
    unused = {} if smoothing == "convolution" else {"coords": coords, "prior_rho": prior_rho}
    unused |= {"prior_tau2": prior_tau2} if smoothing == "none" else {}
    for name, value in unused.items():
        if value is not None:
            raise InputError(f"{name} has no part in smoothing={smoothing!r}. Leave it out.")
    bounds = check_penalty_bounds(prior_delta, 0.0)
    step_prior, field_prior = (
        _VAGUE_VARIANCE if given is None else checks.variance_prior(name, given)
        for name, given in (("prior_sigma2", prior_sigma2), ("prior_tau2", prior_tau2))
    )
    widest = _WIDEST_KERNEL
    if prior_rho is not None:
        widest = checks.numbers("prior_rho", prior_rho, 1, "the upper limit of rho")[0]
        if widest < 1e-6:
            raise InputError(f"prior_rho must be at least 1e-6; got {prior_rho!r}.")
    problem = prepare_classes(formula, common, W, time=time, temporal=True)
    if isinstance(coords, pd.DataFrame):
        data = as_table(common["data"])
        for _, column in coords.items():
            refuse_values_by_row("coords", column, problem.cells, data, strict=False)
    limits = check_level_limits(prior_lambda, min_gap, 100.0, G, problem)
    prior = ClassPrior(G, (G + 1) / 2, bounds, *limits, step_prior)
    kernel = (_excess_distances(problem, coords), widest) if smoothing == "convolution" else None
    model = ClusterModel(problem, prior, smoothing, field_prior, kernel)
    rows = ("sigma2", "alpha", "delta", *(() if smoothing == "none" else ("tau2", "rho")))
    structure = f"Risk classes with {SMOOTHING[smoothing]}"
    return fit_classes(
        "ST.CARcluster", structure, problem, prior, model.assemble, ("lambda", "Z", *rows), rows
    )


def _excess_distances(problem: ClassProblem, coords: Any) -> np.ndarray:
    """Squared distances in the chains' order, less each area's least, so that no row underflows."""
    from scipy.spatial.distance import cdist

    assert problem.graph is not None
    points = problem.graph.coordinates(coords)
    n_areas = len(problem.graph)
    if len(points) != n_areas:
        raise InputError("Some areas have empty shapes. Give coords=, an x and y for each area.")
    require_memory(
        8 * n_areas**2 * (2 + 2 * problem.settings.n_chains),
        f"Kernels between all pairs of {n_areas:,} areas",
        "Use smoothing='car', which is sparse.",
    )
    points = points[problem.lattice.order] / (np.abs(points).max() or 1.0)
    squares = cdist(points, points, "sqeuclidean")
    np.fill_diagonal(squares, np.inf)
    nearest = squares.min(axis=0)
    spacing = np.sqrt(nearest).mean()
    if not 0 < spacing < np.inf:
        raise InputError("smoothing='convolution' needs areas at distinct positions. Check coords.")
    squares -= nearest
    squares /= spacing**2
    return squares
